//! The built-in presets.

use std::path::Path;

use crate::formats::{names, text};
use crate::model::name_key;

const BUILT_IN: &[(&str, &str)] = &[
    ("cassandra-accord", include_str!("../../config/presets/cassandra-accord.toml")),
    ("consul", include_str!("../../config/presets/consul.toml")),
    ("domino-client", include_str!("../../config/presets/domino-client.toml")),
    ("domino-epaxos", include_str!("../../config/presets/domino-epaxos.toml")),
    ("domino-fastpaxos", include_str!("../../config/presets/domino-fastpaxos.toml")),
    ("efficient-epaxos", include_str!("../../config/presets/efficient-epaxos.toml")),
    ("etcd", include_str!("../../config/presets/etcd.toml")),
    ("nats", include_str!("../../config/presets/nats.toml")),
    ("otrack-epaxos", include_str!("../../config/presets/otrack-epaxos.toml")),
    ("patroni", include_str!("../../config/presets/patroni.toml")),
    ("swiftpaxos-client", include_str!("../../config/presets/swiftpaxos-client.toml")),
    ("vault", include_str!("../../config/presets/vault.toml")),
    ("xline", include_str!("../../config/presets/xline.toml")),
    ("zookeeper", include_str!("../../config/presets/zookeeper.toml")),
];

/// A built-in preset by name, or the user's own by its path from `folder`.
pub fn preset_text(name: &str, folder: &Path) -> Result<String, String> {
    match BUILT_IN.iter().find(|(known, _)| name_key(known) == name_key(name)) {
        Some((_, text)) => Ok((*text).to_owned()),
        None if name.contains(['.', '/']) => {
            text::read(&folder.join(name), text::MIB).map_err(|error| error.to_string())
        }
        None => {
            let known = names::list(BUILT_IN.iter().map(|(name, _)| name));
            Err(format!(
                "unknown preset {name:?}; the presets are {known}, or give the path of a .toml file"
            ))
        }
    }
}
