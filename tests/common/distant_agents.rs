use serde_json::Value;

use super::{Cluster, Mock, Process, Request, TOKEN, get_json, number};

/// Real agents that seem far apart. They run at an address of their own, and a relay at each site's
/// address adds to the round trips in their answers. All else that they report is theirs.
pub struct DistantAgents {
    /// Their configuration, and the folder of their logs.
    pub hosts: Cluster,
    agents: Vec<Process>,
    relays: Vec<Mock>,
}

impl DistantAgents {
    pub fn start(cluster: &Cluster, settings: &str, rtt_ms: impl Fn(usize, usize) -> f64) -> Self {
        let names: Vec<&str> = cluster.names.iter().map(String::as_str).collect();
        let hosts = Cluster::new(&names, settings);
        let agents = hosts.agents();
        let relay = |site: usize| {
            let delay = |(peer, name): (usize, &&str)| (name.to_string(), rtt_ms(site, peer));
            let relay = Relay {
                agent: hosts.agent_address(site),
                delays_ms: names.iter().enumerate().map(delay).collect(),
            };
            Mock::start(cluster.agent_address(site), move |request| match relay.answer(request) {
                Some(answer) => (200, answer.to_string()),
                None => (502, String::new()),
            })
        };
        let relays = (0..names.len()).map(relay).collect();
        Self { hosts, agents, relays }
    }

    /// Changes their configuration, and reloads them.
    pub fn set(&mut self, settings: &str) {
        self.hosts.set(settings);
        self.agents.iter().for_each(Process::reload);
    }
}

struct Relay {
    agent: String,
    /// By the peer's name.
    delays_ms: std::collections::HashMap<String, f64>,
}

impl Relay {
    fn answer(&self, request: &Request) -> Option<Value> {
        let url = format!("http://{}{}", self.agent, request.path);
        let url = url::Url::parse_with_params(&url, &request.parameters).unwrap();
        let mut answer = get_json(url.as_str(), Some(TOKEN))?;
        for record in items(&mut answer, "records") {
            for link in items(record, "links") {
                let delay_ms = self.delays_ms[link["peer"].as_str().unwrap()];
                for rtt in items(link, "rtts_us") {
                    // The loopback's own time grows with the machine's load, so it is capped.
                    *rtt = ((number(rtt).min(500.0) + delay_ms * 1e3) as u64).into();
                }
            }
        }
        Some(answer)
    }
}

fn items<'a>(object: &'a mut Value, field: &str) -> impl Iterator<Item = &'a mut Value> + use<'a> {
    object.get_mut(field).and_then(Value::as_array_mut).into_iter().flatten()
}
