//! Writes the configuration of a cluster that has been surveyed.

use std::net::IpAddr;

use anyhow::Result;
use indexmap::IndexMap;
use toml::Value;

use super::site::{Site, key, quote};
use super::survey::{Cluster, Survey};
use crate::config::{Endpoint, Replica};
use crate::measure::record::MAX_NAME;
use crate::model::{Protocol, Role, name_key};
use crate::systems::Listed;
use crate::util::error::bad;

/// A site, and the members on its host.
struct Host<'a> {
    site: Site,
    members: Vec<&'a Listed>,
}

/// Keys of `[replica]`, with their values.
type Keys = IndexMap<&'static str, Value>;

/// The configuration of a discovered cluster. `given` are the sites on the command line: each names
/// a member's host, or else has only clients.
pub fn compose(
    cluster: &Cluster,
    survey: &Survey,
    given: &[Site],
    alertmanagers: &[String],
) -> Result<String> {
    let hosts = hosts(&survey.members, given)?;
    let each = hosts.iter().flat_map(|host| host.members.iter().map(move |one| (host, one)));
    let common =
        commonest(each.map(|(host, member)| keys(cluster, host, member)).collect(), cluster);

    let mut lines = vec![
        format!(
            "# Discovered from the {} at {}.",
            cluster.system.escape_debug(),
            cluster.addresses[0].socket()
        ),
        "# The same file goes on every host. `quorumscope check` finds mistakes in it.".into(),
    ];
    lines.extend(group(cluster, survey, &hosts));
    lines.extend(workload(&cluster.preset, &hosts));
    lines.push("\n# Add a site, with an agent, for each place that has only clients or might get a replica.".into());
    for host in &hosts {
        lines.extend(site(cluster, host, &common));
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

fn hosts<'a>(members: &'a [Listed], given: &[Site]) -> Result<Vec<Host<'a>>> {
    let mut members: Vec<&Listed> = members.iter().collect();
    members.sort_by_key(|member| (member.name.is_none(), &member.name, &member.address));
    let mut hosts: Vec<Host> = Vec::new();
    for member in members {
        let has_its_name =
            |site: &&Site| member.name.as_deref().map(name_key) == Some(name_key(&site.name));
        let has_its_address = |site: &&Site| member.address.as_ref() == Some(&site.address);
        let named = given.iter().find(has_its_name).or_else(|| given.iter().find(has_its_address));
        let is_its_host = |host: &&mut Host| match named {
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
                Site { name, address: address.clone(), port: None }
            }
            (None, None) => {
                let name = member.peer().label();
                return Err(bad!("the cluster does not say where {name} is; add {name}=ADDRESS"));
            }
        };
        hosts.push(Host { site, members: vec![member] });
    }
    for site in given {
        if hosts.iter().all(|host| host.site.name != site.name) {
            hosts.push(Host { site: site.clone(), members: Vec::new() });
        }
    }
    Ok(hosts)
}

/// The member's own name, unless that is not a valid and unused site name.
fn site_name(member: &Listed, address: &str, taken: Vec<String>) -> String {
    let is_free = |name: &String| {
        let key = name_key(name);
        name.len() <= MAX_NAME && !name.contains(',') && !key.is_empty() && !taken.contains(&key)
    };
    let numbered = (taken.len()..).map(|number| format!("site{number}"));
    let names = member.name.clone().into_iter().chain([address.into()]);
    names.chain(numbered).find(is_free).unwrap_or_default()
}

fn group(cluster: &Cluster, survey: &Survey, hosts: &[Host]) -> Vec<String> {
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
    lines.extend(survey.commit.iter().map(|commit| format!("commit = {}", rule(commit))));
    let weight = |host: &Host| {
        let votes =
            host.members.iter().find_map(|member| member.votes).filter(|&votes| votes != 1)?;
        Some(format!("{} = {votes}", key(&host.site.name)))
    };
    let weights: Vec<String> = hosts.iter().filter_map(weight).collect();
    if !weights.is_empty() {
        lines.push(format!("votes = {{ {} }}", weights.join(", ")));
    }
    lines.extend(survey.election_timeout_ms.map(|ms| format!("election_timeout = \"{ms:.0}ms\"")));
    lines
}

fn workload(preset: &Replica, hosts: &[Host]) -> Vec<String> {
    let weights: Vec<_> =
        hosts.iter().map(|host| format!("{} = 1", key(&host.site.name))).collect();
    let by_hand = format!("# clients = {{ {} }}", weights.join(", ").replace('\n', " "));
    let first = if preset.client_ports.is_some() {
        "# Agents count each site's traffic. Give a site `networks` if it has clients on other hosts.\n\
         clients = \"observed\"\n\
         # Behind a proxy or NAT, give weights instead:"
    } else {
        "# Advice is only as good as these weights. Without them, every site is an equal client."
    };
    vec!["\n[workload]".into(), first.into(), by_hand]
}

fn site(cluster: &Cluster, host: &Host, common: &Keys) -> Vec<String> {
    let Site { name, address, port } = &host.site;
    let mut lines = vec![format!("[sites.{}]\naddress = {}", key(name), quote(address))];
    lines.extend(port.map(|port| format!("port = {port}")));
    let region = host.members.iter().find_map(|member| member.region.as_ref());
    lines.extend(region.map(|region| format!("region = {}", quote(region))));
    // A member is found by its address or its name, so one with neither of the site's needs an alias.
    let alias = |member: &&Listed| {
        let has_its_name = member.name.as_deref().map(name_key) == Some(name_key(name));
        let other = member.address.clone().or(member.name.clone());
        other.filter(|other| other != address && !has_its_name)
    };
    let aliases: Vec<String> = host.members.iter().filter_map(alias).collect();
    if !aliases.is_empty() {
        lines.push(format!("aliases = {}", Value::from(aliases)));
    }
    for member in &host.members {
        let own = differences(&keys(cluster, host, member), common);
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
fn keys(cluster: &Cluster, host: &Host, member: &Listed) -> Keys {
    let is_loopback =
        |host: &str| host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
    let parse = |url: &Option<String>| Endpoint::of_server(url.as_ref()?).ok();
    let own = &host.site.address;
    // A replica that was asked on loopback may listen nowhere else.
    let asked = &cluster.addresses[0];
    let like_the_first = || match asked.on_host(own) {
        Some(there) if is_loopback(own) || !is_loopback(&asked.host()) => there,
        _ => asked.clone(),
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

fn preset_keys(preset: &Replica) -> Keys {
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
fn commonest(all: Vec<Keys>, cluster: &Cluster) -> Keys {
    let count = |keys: &&Keys| all.iter().filter(|other| other == keys).count();
    all.iter().rev().max_by_key(count).cloned().unwrap_or_else(|| preset_keys(&cluster.preset))
}

fn differences(own: &Keys, general: &Keys) -> Vec<String> {
    let differing = own.iter().filter(|(key, value)| general.get(*key) != Some(value));
    differing.map(|(key, value)| format!("{key} = {value}")).collect()
}
