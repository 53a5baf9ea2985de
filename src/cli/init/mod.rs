//! `init`: writes a first configuration, from a list of sites or from a running cluster.

mod discovery;

use std::fs::OpenOptions;
use std::io::Write;
use std::net::IpAddr;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use indexmap::IndexMap;
use toml::Value;

use crate::cluster::Layout;
use crate::config::{Config, Endpoint, Replica};
use crate::measure::record::MAX_NAME;
use crate::model::{Entry, Protocol, Role, name_key};
use crate::render::print;
use crate::systems::ReportedMember;
use crate::util::error::bad;

use discovery::{DiscoveredCluster, DiscoveryTarget};

/// Write a configuration and a token for a list of sites, or from a running cluster
#[derive(clap::Args)]
pub struct Args {
    /// Every place with a replica, with clients, or that might get a replica. PORT is the agent's, 7470 by default
    #[arg(value_name = "NAME=ADDRESS[:PORT]", required_unless_present = "discover", value_delimiter = ',', value_parser = parse_site)]
    sites: Vec<SiteArg>,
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
        None => compose_from_flags(&args)?,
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
    let cluster = if config.discovers_groups() {
        "each replicated stream".into()
    } else {
        layout.to_string()
    };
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
    let cluster = DiscoveryTarget::parse(
        written,
        folder,
        args.token_file.as_deref(),
        args.tls_ca.as_deref(),
    )?;
    let found = super::block_on(cluster.discover())?;
    compose_discovered(&cluster, &found, &args.sites, &args.alertmanagers)
}

fn create(path: &Path, mode: u32, text: &str) -> Result<()> {
    let file = OpenOptions::new().write(true).create_new(true).mode(mode).open(path);
    file.and_then(|mut file| file.write_all(text.as_bytes()))
        .with_context(|| format!("cannot write {}", path.display()))
}

fn compose_from_flags(args: &Args) -> Result<String> {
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
    lines.push(equal_weights(args.sites.iter()));
    lines.extend(args.sites.iter().map(|site| format!("\n{}", site.table())));
    lines.extend(args.preset.as_ref().map(|name| format!("\n[replica]\npreset = {}", quote(name))));
    lines.extend(preset.rules.is_some().then(|| "# log = \"/var/log/replica.log\"".into()));
    lines.push(format!("\n[alerts]\nalertmanagers = {}", Value::from(args.alertmanagers.clone())));
    lines.push("\n[security]\ntoken_file = \"token\"\n".into());
    Ok(lines.join("\n"))
}

#[derive(Clone)]
pub struct SiteArg {
    pub name: String,
    pub address: String,
    pub port: Option<u16>,
}

impl SiteArg {
    /// The first lines of the site's table.
    fn table(&self) -> String {
        let port = self.port.map(|port| format!("\nport = {port}")).unwrap_or_default();
        format!("[sites.{}]\naddress = {}{port}", key(&self.name), quote(&self.address))
    }
}

fn parse_site(text: &str) -> Result<SiteArg, String> {
    let (name, place) = text.rsplit_once('=').ok_or("write NAME=ADDRESS, as in tokyo=192.0.2.1")?;
    let with_port =
        place.rsplit_once(':').filter(|(host, _)| !host.contains(':') || host.ends_with(']'));
    let port = with_port
        .map(|(_, port)| port.parse().map_err(|_| format!("{port:?} is not a port")))
        .transpose()?;
    let address =
        with_port.map_or(place, |(host, _)| host).trim_matches(['[', ']', ' ']).to_owned();
    Ok(SiteArg { name: name.trim().into(), address, port })
}

pub fn quote(text: &str) -> String {
    Value::from(text).to_string()
}

/// A name, as a key of a table.
pub fn key(name: &str) -> String {
    let is_bare = name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
    if is_bare && !name.is_empty() {
        name.to_owned()
    } else {
        // JSON's escapes are TOML's too, and a key may not be a multi-line string.
        serde_json::Value::from(name).to_string()
    }
}

/// A site, and the members on its host.
struct DiscoveredHost<'a> {
    site: SiteArg,
    members: Vec<&'a ReportedMember>,
}

/// Keys of `[replica]`, with their values.
type ReplicaKeys = IndexMap<&'static str, Value>;

/// The configuration of a discovered cluster. `given` are the sites on the command line: each names
/// a member's host, or else has only clients.
fn compose_discovered(
    cluster: &DiscoveryTarget,
    found: &DiscoveredCluster,
    given: &[SiteArg],
    alertmanagers: &[String],
) -> Result<String> {
    let hosts = group_by_host(&found.members, given)?;
    let each = hosts.iter().flat_map(|host| host.members.iter().map(move |one| (host, one)));
    let common = most_common(
        each.map(|(host, member)| replica_keys(cluster, host, member)).collect(),
        cluster,
    );

    let mut lines = vec![
        format!(
            "# Discovered from the {} at {}.",
            cluster.system.escape_debug(),
            cluster.addresses[0].socket()
        ),
        "# The same file goes on every host. `quorumscope check` finds mistakes in it.".into(),
    ];
    lines.extend(cluster_section(cluster, found, &hosts));
    lines.extend(workload_section(&cluster.preset, &hosts));
    lines.push("\n# Add a site, with an agent, for each place that has only clients or might get a replica.".into());
    for host in &hosts {
        lines.extend(site_section(cluster, host, &common));
    }
    lines.push(format!("[replica]\npreset = {}", quote(&cluster.system)));
    lines.extend(differences(&common, &preset_keys(&cluster.preset)));
    if let Some(path) = &cluster.token_file {
        lines.push("# Put a copy at this path on each member's host.".into());
        lines.push(format!("token_file = {}", quote(&path.to_string_lossy())));
    }
    lines.push(format!("\n[alerts]\nalertmanagers = {}", Value::from(alertmanagers.to_vec())));
    lines.push("\n[security]\ntoken_file = \"token\"".into());
    lines.extend(
        cluster.tls_ca.iter().map(|ca| format!("tls_ca = {}", quote(&ca.to_string_lossy()))),
    );
    Ok(lines.join("\n") + "\n")
}

fn group_by_host<'a>(
    members: &'a [ReportedMember],
    given: &[SiteArg],
) -> Result<Vec<DiscoveredHost<'a>>> {
    let mut members: Vec<&ReportedMember> = members.iter().collect();
    members.sort_by_key(|member| (member.name.is_none(), &member.name, &member.address));
    let mut hosts: Vec<DiscoveredHost> = Vec::new();
    for member in members {
        let has_its_name =
            |site: &&SiteArg| member.name.as_deref().map(name_key) == Some(name_key(&site.name));
        let has_its_address = |site: &&SiteArg| member.address.as_ref() == Some(&site.address);
        let named = given.iter().find(has_its_name).or_else(|| given.iter().find(has_its_address));
        let is_its_host = |host: &&mut DiscoveredHost| match named {
            Some(site) => host.site.name == site.name,
            None => member.address.as_ref() == Some(&host.site.address),
        };
        if let Some(host) = hosts.iter_mut().find(is_its_host) {
            host.members.push(member);
            continue;
        }
        let site = match (named, &member.address) {
            (Some(site), _) => site.clone(),
            (None, Some(address)) => {
                let taken = hosts.iter().map(|host| &host.site).chain(given);
                let name =
                    site_name(member, address, taken.map(|site| name_key(&site.name)).collect());
                SiteArg { name, address: address.clone(), port: None }
            }
            (None, None) => {
                let name = member.peer().label();
                return Err(bad!("the cluster does not say where {name} is; add {name}=ADDRESS"));
            }
        };
        hosts.push(DiscoveredHost { site, members: vec![member] });
    }
    for site in given {
        if hosts.iter().all(|host| host.site.name != site.name) {
            hosts.push(DiscoveredHost { site: site.clone(), members: Vec::new() });
        }
    }
    Ok(hosts)
}

/// The member's own name, unless that is not a valid and unused site name.
fn site_name(member: &ReportedMember, address: &str, taken: Vec<String>) -> String {
    let is_free = |name: &String| {
        let key = name_key(name);
        name.len() <= MAX_NAME && !name.contains(',') && !key.is_empty() && !taken.contains(&key)
    };
    let numbered = (taken.len()..).map(|number| format!("site{number}"));
    let names = member.name.clone().into_iter().chain([address.into()]);
    names.chain(numbered).find(is_free).unwrap_or_default()
}

fn cluster_section(
    cluster: &DiscoveryTarget,
    found: &DiscoveredCluster,
    hosts: &[DiscoveredHost],
) -> Vec<String> {
    let sites_of = |wanted: fn(Role) -> bool| -> Vec<String> {
        let each = hosts.iter().flat_map(|host| host.members.iter().map(|one| (&host.site, *one)));
        let with_role = each.filter(|(_, member)| wanted(member.role.unwrap_or_default()));
        with_role.map(|(site, _)| site.name.clone()).collect()
    };
    let implied = cluster.preset.implies.as_ref().and_then(|implied| implied.protocol);
    let protocol = implied.unwrap_or(Protocol::MultiPaxos);
    let mut lines = vec![format!("\n[cluster]\nprotocol = \"{protocol}\"")];
    if cluster.preset.lists_groups() {
        lines.push(
            "# Each replicated stream is a group, with the members that its leader lists.".into(),
        );
    } else {
        lines.push(
            "# Agents find the leader. Later members are followed, if the leader lists them."
                .into(),
        );
        lines.push(format!("replicas = {}", Value::from(sites_of(Role::votes))));
        let others = [
            ("learners", sites_of(|role| role == Role::Learner)),
            ("witnesses", sites_of(|role| role == Role::Witness)),
        ];
        let others = others.into_iter().filter(|(_, sites)| !sites.is_empty());
        lines.extend(others.map(|(key, sites)| format!("{key} = {}", Value::from(sites))));
    }
    let rule = |text: &String| text.parse().map_or_else(|_| quote(text), |n: u32| n.to_string());
    lines.extend(found.commit.iter().map(|commit| format!("commit = {}", rule(commit))));
    let weight = |host: &DiscoveredHost| {
        let votes =
            host.members.iter().find_map(|member| member.votes).filter(|&votes| votes != 1)?;
        Some(format!("{} = {votes}", key(&host.site.name)))
    };
    let weights: Vec<String> = hosts.iter().filter_map(weight).collect();
    if !weights.is_empty() {
        lines.push(format!("votes = {{ {} }}", weights.join(", ")));
    }
    lines.extend(found.election_timeout_ms.map(|ms| format!("election_timeout = \"{ms:.0}ms\"")));
    lines
}

fn workload_section(preset: &Replica, hosts: &[DiscoveredHost]) -> Vec<String> {
    let first = if preset.client_ports.is_some() {
        "# Agents count each site's traffic. Give a site `networks` if it has clients on other hosts.\n\
         clients = \"observed\"\n\
         # Behind a proxy or NAT, give weights instead:"
    } else {
        "# Advice is only as good as these weights. Without them, every site is an equal client."
    };
    vec!["\n[workload]".into(), first.into(), equal_weights(hosts.iter().map(|host| &host.site))]
}

/// Client weights for the user to edit, commented out.
fn equal_weights<'a>(sites: impl Iterator<Item = &'a SiteArg>) -> String {
    let weights: Vec<_> = sites.map(|site| format!("{} = 1", key(&site.name))).collect();
    format!("# clients = {{ {} }}", weights.join(", ").replace('\n', " "))
}

fn site_section(
    cluster: &DiscoveryTarget,
    host: &DiscoveredHost,
    common: &ReplicaKeys,
) -> Vec<String> {
    let SiteArg { name, address, .. } = &host.site;
    let mut lines = vec![host.site.table()];
    let region = host.members.iter().find_map(|member| member.region.as_ref());
    lines.extend(region.map(|region| format!("region = {}", quote(region))));
    // A member is found by its address or its name, so one with neither of the site's needs an alias.
    let alias = |member: &&ReportedMember| {
        let has_its_name = member.name.as_deref().map(name_key) == Some(name_key(name));
        let other = member.address.clone().or(member.name.clone());
        other.filter(|other| other != address && !has_its_name)
    };
    let aliases: Vec<String> = host.members.iter().filter_map(alias).collect();
    if !aliases.is_empty() {
        lines.push(format!("aliases = {}", Value::from(aliases)));
    }
    for member in &host.members {
        let own = differences(&replica_keys(cluster, host, member), common);
        if host.members.len() > 1 {
            let label = member.peer().label();
            lines.push(format!("\n[[sites.{}.members]] # {label}", key(name)));
            lines.extend(own);
        } else {
            lines.extend(own.iter().map(|line| format!("replica.{line}")));
        }
    }
    lines.push(String::new());
    lines
}

/// How a member's agent and its clients reach it.
fn replica_keys(
    cluster: &DiscoveryTarget,
    host: &DiscoveredHost,
    member: &ReportedMember,
) -> ReplicaKeys {
    let is_loopback =
        |host: &str| host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
    let parse = |url: &Option<String>| Endpoint::of_server(url.as_ref()?).ok();
    let own = &host.site.address;
    // A replica that was asked on loopback may listen nowhere else.
    let seed = &cluster.addresses[0];
    let like_the_first = || match seed.on_host(own) {
        Some(there) if is_loopback(own) || !is_loopback(&seed.host()) => there,
        _ => seed.clone(),
    };
    let server = parse(&member.url).unwrap_or_else(like_the_first);
    let client = parse(&member.client_url);
    let spell = |url: &Endpoint| {
        let general = url.on_host("{address}").filter(|_| url.host() == *own);
        Value::from(general.as_ref().unwrap_or(url).join(""))
    };

    let mut keys = preset_keys(&cluster.preset);
    keys.insert("address", spell(&server));
    keys.extend(client.as_ref().map(|url| ("client_url", spell(url))));
    let usual = cluster.preset.client_ports.as_deref().unwrap_or_default();
    let port = |url: &Endpoint| url.reveal().port_or_known_default();
    let serves_clients =
        cluster.preset.server().and_then(|url| port(&url)).is_some_and(|own| usual.contains(&own));
    let client_port = client.as_ref().or(serves_clients.then_some(&server)).and_then(port);
    if let Some(port) = client_port.filter(|port| !usual.is_empty() && !usual.contains(port)) {
        keys.insert("client_ports", vec![i64::from(port)].into());
    }
    keys
}

fn preset_keys(preset: &Replica) -> ReplicaKeys {
    let ports = preset.client_ports.iter().flatten().map(|&port| i64::from(port));
    let keys = [
        ("address", preset.server().map(|url| url.join("").into())),
        ("client_url", preset.client_url.clone().map(Value::from)),
        ("client_ports", preset.client_ports.is_some().then(|| ports.collect::<Vec<_>>().into())),
    ];
    keys.into_iter().filter_map(|(key, value)| Some((key, value?))).collect()
}

/// The keys that most members have, for `[replica]`. They are also used to find a member that joins
/// later.
fn most_common(all: Vec<ReplicaKeys>, cluster: &DiscoveryTarget) -> ReplicaKeys {
    let count = |keys: &&ReplicaKeys| all.iter().filter(|other| other == keys).count();
    all.iter().rev().max_by_key(count).cloned().unwrap_or_else(|| preset_keys(&cluster.preset))
}

fn differences(own: &ReplicaKeys, general: &ReplicaKeys) -> Vec<String> {
    let differing = own.iter().filter(|(key, value)| general.get(*key) != Some(value));
    differing.map(|(key, value)| format!("{key} = {value}")).collect()
}
