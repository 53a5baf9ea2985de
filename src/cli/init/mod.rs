//! `init`: a first configuration, from a list of sites or from a running cluster.

mod discovered;
mod site;
mod survey;

use std::fs::OpenOptions;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use toml::Value;

use crate::cluster::Layout;
use crate::config::{Config, Replica};
use crate::model::{Entry, Protocol};
use crate::render::print;
use crate::util::error::bad;

use site::{Site, key, quote};
use survey::Cluster;

/// Write a configuration and a token for a list of sites, or from a running cluster
#[derive(clap::Args)]
pub struct Args {
    /// Every place with a replica, with clients, or that might get a replica. PORT is the agent's, 7470 by default
    #[arg(value_name = "NAME=ADDRESS[:PORT]", required_unless_present = "discover", value_delimiter = ',', value_parser = site::parse)]
    sites: Vec<Site>,
    /// Ask a running member for the rest, as in etcd=192.0.2.1:2379. SYSTEM is a preset, and several addresses may follow, with commas
    #[arg(long, value_name = "SYSTEM=ADDRESS", conflicts_with_all = ["replicas", "leader", "protocol", "preset"])]
    discover: Option<String>,
    /// With --discover: a file with a read-only token for the system's own API
    #[arg(long, value_name = "FILE", requires = "discover")]
    token_file: Option<PathBuf>,
    /// With --discover: the CA that signed the system's certificates
    #[arg(long, value_name = "FILE", requires = "discover")]
    tls_ca: Option<PathBuf>,
    /// The sites that hold a replica [default: all]
    #[arg(long, value_name = "SITES", value_delimiter = ',')]
    replicas: Vec<String>,
    /// The leader [default: discovered if the preset can, or else the first replica]
    #[arg(long, value_name = "SITE")]
    leader: Option<String>,
    /// The protocol that runs [default: the preset's, or multipaxos]
    #[arg(long)]
    protocol: Option<Protocol>,
    /// What the replicas are, such as etcd
    #[arg(long, value_name = "NAME")]
    preset: Option<String>,
    /// An Alertmanager's URL. May be repeated
    #[arg(long = "alertmanager", value_name = "URL")]
    alertmanagers: Vec<String>,
    /// The file to write. The token goes beside it
    #[arg(long, value_name = "FILE", default_value = "quorumscope.toml")]
    config: PathBuf,
}

pub fn run(args: Args) -> Result<()> {
    let (path, token) = (&args.config, args.config.with_file_name("token"));
    let text = match &args.discover {
        Some(written) => discover(written, &args)?,
        None => compose(&args)?,
    };
    let config = Config::parse(path, &text).map_err(|mistakes| {
        let lines: Vec<String> = mistakes
            .iter()
            .map(|mistake| format!("{}: {}", mistake.key, mistake.message))
            .collect();
        bad!("{}", lines.join("\n"))
    })?;
    let mut layout = Layout::of(&config.settings().group.today, &config.matrix());
    layout.leader.clone_from(&config.cluster.leader);
    let cluster =
        if config.awaits_groups() { "each replicated stream".into() } else { layout.to_string() };
    let observes = config.sections().any(|group| group.observes_clients());
    let clients =
        if observes { "the clients that agents observe" } else { "equal clients at every site" };
    if path.exists() {
        return Err(bad!(
            "{} exists, and is left as it is; remove it, or choose another --config",
            path.display()
        ));
    }
    let folder = path.parent().unwrap_or(Path::new(""));
    std::fs::create_dir_all(folder)
        .with_context(|| format!("cannot create {}", folder.display()))?;
    let kept = token.exists();
    if !kept {
        let mut secret = [0; 32];
        getrandom::fill(&mut secret)?;
        create(&token, 0o600, &format!("{}\n", hex::encode(secret)))?;
    }
    create(path, 0o644, &text)?;
    let quoted = shlex::try_quote(&path.to_string_lossy())?.into_owned();
    print(&format!(
        "Wrote {}, and {} {}.\n\
         It describes {cluster}, with {clients}.\n\
         Correct that if need be, copy both files to every site, and run:\n  \
         quorumscope agent --config {quoted} --site NAME    (at each site)\n  \
         quorumscope controller --config {quoted}           (anywhere)\n  \
         quorumscope status --config {quoted}               (beside the controller)",
        path.display(),
        if kept { "kept" } else { "a new" },
        token.display(),
    ))
}

fn discover(written: &str, args: &Args) -> Result<String> {
    let folder = args.config.parent().unwrap_or(Path::new(""));
    let cluster =
        Cluster::named(written, folder, args.token_file.as_deref(), args.tls_ca.as_deref())?;
    let survey = super::block_on(cluster.survey())?;
    discovered::compose(&cluster, &survey, &args.sites, &args.alertmanagers)
}

fn create(path: &Path, mode: u32, text: &str) -> Result<()> {
    let file = OpenOptions::new().write(true).create_new(true).mode(mode).open(path);
    file.and_then(|mut file| file.write_all(text.as_bytes()))
        .with_context(|| format!("cannot write {}", path.display()))
}

fn compose(args: &Args) -> Result<String> {
    let folder = args.config.parent().unwrap_or(Path::new(""));
    let preset = args
        .preset
        .as_ref()
        .map(|name| Replica::preset(name, folder))
        .transpose()
        .map_err(|why| bad!("--preset: {why}"))?;
    let preset = preset.unwrap_or_default();
    let replicas_port = preset.server().and_then(|url| url.reveal().port());
    if let Some(site) =
        args.sites.iter().find(|site| site.port.is_some() && site.port == replicas_port)
    {
        return Err(bad!(
            "{}: that is the replica's port, and the agent needs its own; leave it out",
            site.name
        ));
    }
    let protocol = args
        .protocol
        .or(preset.implies.as_ref().and_then(|implied| implied.protocol))
        .unwrap_or(Protocol::MultiPaxos);
    let all = args.sites.iter().map(|site| site.name.clone());
    let replicas: Vec<String> =
        if args.replicas.is_empty() { all.collect() } else { args.replicas.clone() };
    let first = replicas.first().filter(|_| protocol.has_leader() && !preset.reports_role());

    let mut lines = vec![
        "# The same file goes on every host. `quorumscope check` finds mistakes in it.".into(),
        "\n[cluster]".into(),
    ];
    lines.push(format!("protocol = \"{protocol}\"\nreplicas = {}", Value::from(replicas.clone())));
    lines
        .extend(args.leader.as_ref().or(first).map(|leader| format!("leader = {}", quote(leader))));
    if protocol == Protocol::Raft {
        let entry =
            preset.implies.as_ref().and_then(|implied| implied.entry).unwrap_or(Entry::Leader);
        lines.push(
            "# Where clients send requests: \"leader\", \"nearest\", or \"any\" for round robin."
                .into(),
        );
        lines.push(format!("entry = {}", Value::try_from(entry)?));
    }
    lines.push("\n[workload]\n# Advice is only as good as these weights. Without them, every site is an equal client.".into());
    let weights: Vec<String> =
        args.sites.iter().map(|site| format!("{} = 1", key(&site.name))).collect();
    lines.push(format!("# clients = {{ {} }}", weights.join(", ").replace('\n', " ")));
    for Site { name, address, port } in &args.sites {
        lines.push(format!("\n[sites.{}]\naddress = {}", key(name), quote(address)));
        lines.extend(port.map(|port| format!("port = {port}")));
    }
    lines.extend(args.preset.as_ref().map(|name| format!("\n[replica]\npreset = {}", quote(name))));
    lines.extend(preset.rules.is_some().then(|| "# log = \"/var/log/replica.log\"".into()));
    lines.push(format!("\n[alerts]\nalertmanagers = {}", Value::from(args.alertmanagers.clone())));
    lines.push("\n[security]\ntoken_file = \"token\"\n".into());
    Ok(lines.join("\n"))
}
