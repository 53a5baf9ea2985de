//! Where the configuration and the data are.

use std::env::var_os;
use std::path::PathBuf;

use anyhow::Result;

use crate::model::name_key;
use crate::util::error::bad;

#[derive(clap::Args)]
pub struct ConfigFile {
    /// The cluster's configuration
    #[arg(
        long = "config",
        value_name = "FILE",
        env = "QUORUMSCOPE_CONFIG",
        default_value = "/etc/quorumscope/quorumscope.toml"
    )]
    pub path: PathBuf,
}

#[derive(clap::Args)]
pub struct Files {
    #[command(flatten)]
    pub config: ConfigFile,
    /// The database's folder [default: systemd's state directory, or one under ~/.local/state/quorumscope]
    #[arg(long, value_name = "DIR")]
    pub data_dir: Option<PathBuf>,
}

impl Files {
    /// The folder of a site's agent, or of the controller.
    pub fn data_dir(&self, site: Option<&str>) -> Result<PathBuf> {
        let own = site.map_or("controller".into(), |site| {
            format!("agent-{}", name_key(site).replace('/', "_"))
        });
        let state = var_os("XDG_STATE_HOME")
            .map(PathBuf::from)
            .or_else(|| Some(std::env::home_dir()?.join(".local/state")));
        let given = self.data_dir.clone().or(var_os("STATE_DIRECTORY").map(PathBuf::from));
        given
            .or(state.map(|state| state.join("quorumscope").join(own)))
            .ok_or_else(|| bad!("there is no home folder; give --data-dir"))
    }
}
