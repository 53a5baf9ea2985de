//! Discovery, and a controller that follows members and groups, against fake replicas.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use crate::common::*;

const SITES: [&str; 4] = ["a", "b", "c", "d"];

const PRESET: &str = r#"
pages.p = { path = '/status', token = true }
read = { name = '.p.name', leads = '.p.leads', members = '.p.members', commit = '.p.commit' }
implies.protocol = 'raft'
"#;

/// What each site's replica answers. One with no entry answers with an error.
#[derive(Clone, Default)]
struct World(Arc<Mutex<BTreeMap<&'static str, Value>>>);

impl World {
    fn set(&self, site: &'static str, page: Value) {
        self.0.lock().unwrap().insert(site, page);
    }

    fn lose(&self, site: &str) {
        self.0.lock().unwrap().remove(site);
    }

    /// The first leads. A member that is not one of the sites is only listed.
    fn members(&self, names: &[&'static str]) {
        let members: Vec<Value> = names.iter().map(|name| json!({"name": name})).collect();
        let page = |&name: &&'static str| {
            (name, json!({"name": name, "leads": name == names[0], "members": members}))
        };
        *self.0.lock().unwrap() = names.iter().map(page).collect();
    }

    fn serve(&self, cluster: &mut Cluster, preset: &str) -> [Mock; 4] {
        cluster.write("own.toml", preset);
        cluster.set(ONE_PROTOCOL);
        cluster.set("cluster.leader = 'unset'\nreplica.preset = 'own.toml'");
        SITES.map(|site| {
            let world = self.clone();
            let mock = Mock::start((cluster.host.as_str(), 0), move |_| {
                world
                    .0
                    .lock()
                    .unwrap()
                    .get(site)
                    .map_or((500, "".into()), |page| (200, page.to_string()))
            });
            cluster.set(&format!("sites.{site}.replica.address = '{}'", mock.address));
            mock
        })
    }
}

#[track_caller]
fn runs(cluster: &Cluster, replicas: Value, leader: &str) -> Value {
    cluster.status_when(&format!("{replicas} under {leader}"), |status| {
        let current = &status["current"];
        (current["replicas"] == replicas && current["leader"] == leader)
            && (current["leader_source"] == "discovered" && list(&status["problems"]).is_empty())
    })
}

#[test]
fn a_change_of_members_is_followed_remembered_and_paused_for_a_stranger() {
    let (mut cluster, world) = (Cluster::new(&SITES, ""), World::default());
    let _replicas = world.serve(&mut cluster, PRESET);
    world.members(&["a", "b", "c"]);
    let foreign = json!([{"name": "d"}, {"name": "x"}, {"name": "y"}]);
    world.set("d", json!({"name": "d", "leads": true, "members": foreign}));
    let (agents, controller) = (cluster.agents(), cluster.controller());
    runs(&cluster, json!(["a", "b", "c"]), "a");
    until("the agent to pass over another cluster's replica", || {
        cluster.ask_agent(3, "records").to_string().contains("not at this file's sites")
    });
    assert!(!cluster.agent_metrics(3).contains("replica_is_leader"));
    assert!(!agents[3].log().contains("reading the replica"));

    world.members(&["a", "b", "c", "d"]);
    let status = runs(&cluster, json!(["a", "b", "c", "d"]), "a");
    assert_eq!(list(&status["protocols"][0]["replicas"]).len(), 3, "four is only a step");
    world.members(&["d", "a", "b"]);
    runs(&cluster, json!(["a", "b", "d"]), "d");

    // No leader is left to say it again.
    for site in ["a", "b", "d"] {
        world.set(site, json!({"name": site, "leads": site == "d"}));
    }
    cluster.evaluations(2 * EVALUATIONS_IN_A_WINDOW);
    controller.stop();
    let controller = cluster.controller();
    runs(&cluster, json!(["a", "b", "d"]), "d");

    world.members(&["d", "a", "b", "node9"]);
    let status = cluster.problem("MemberUnknown");
    assert_says(&status["problems"].to_string(), "at no known site: node9");
    assert_says(status["verdict"].as_str().unwrap(), "There is no advice");
    cluster.set("sites.c.aliases = ['node9']");
    world.set("c", json!({"name": "c", "leads": false, "members": [{"name": "a"}]}));
    controller.reload();
    runs(&cluster, json!(["a", "b", "c", "d"]), "d");
}

#[test]
fn a_leader_that_joined_unseen_is_found_with_its_rule_and_its_word_on_health() {
    let (mut cluster, world) = (Cluster::new(&SITES, ""), World::default());
    let _replicas = world.serve(&mut cluster, PRESET);
    world.members(&["d", "a", "b", "c"]);
    let members = json!([
        {"name": "d"}, {"name": "a"}, {"name": "b", "healthy": false}, {"name": "c", "role": "learner"}
    ]);
    world.set("d", json!({"name": "d", "leads": true, "members": members, "commit": "all"}));
    let (_agents, _controller) = (cluster.agents(), cluster.controller());
    cluster.problem("ReplicaUnfit");
    let status = cluster.status_when("a figure", |status| status["current"].is_object());
    assert_says(&status["problems"].to_string(), "b is unfit to lead: it is unhealthy or behind");
    let current = &status["current"];
    assert_eq!(
        [&current["replicas"], &current["learners"]],
        [&json!(["a", "b", "d"]), &json!(["c"])]
    );
    assert_eq!(current["survives"]["commits"]["members"], 0, "writes wait for all");
}

#[test]
fn streams_come_and_go_and_one_that_cannot_be_seen_stays() {
    let (mut cluster, world) =
        (Cluster::new(&SITES, "cluster.replicas = 'unset'"), World::default());
    let preset = "pages.p.path = '/'\nread = { name = '.p.name', groups = '.p.streams' }\nimplies.protocol = 'raft'";
    let _servers = world.serve(&mut cluster, preset);
    let hold = |streams: &[(&str, [&str; 3])]| {
        for site in SITES {
            let here = streams.iter().filter(|(_, members)| members.contains(&site));
            let entries = here.map(|(name, members)| {
                let listed = members.map(|name| json!({"name": name}));
                (name.to_string(), json!({"leads": members[0] == site, "members": listed}))
            });
            world.set(site, json!({"name": site, "streams": serde_json::Map::from_iter(entries)}));
        }
    };
    let group = |name: &str| {
        get_json(&cluster.url(&format!("/api/v1/status?group={name}")), Some(TOKEN))
            .unwrap_or_default()
    };
    hold(&[]);
    assert_says(&output(&mut cluster.command(&["check"])), "a group for each stream");
    let (_agents, controller) = (cluster.agents(), cluster.controller());
    let status = cluster.state("ok");
    assert_says(status["verdict"].as_str().unwrap(), "no replicated stream");
    assert_eq!(status["problems"], json!([]));

    let (orders, events) = (("ORDERS", ["a", "b", "c"]), ("EVENTS", ["d", "b", "c"]));
    hold(&[orders, events]);
    until("both streams", || {
        group("ORDERS")["current"]["leader"] == "a" && group("EVENTS")["current"]["leader"] == "d"
    });
    assert_eq!(group("EVENTS")["current"]["replicas"], json!(["b", "c", "d"]));

    SITES.iter().for_each(|site| world.lose(site));
    until("an alert", || problems(&group("EVENTS")).contains(&"ReplicaUnreadable"));
    cluster.evaluations(EVALUATIONS_IN_A_WINDOW);
    controller.stop();
    let controller = cluster.controller();
    cluster.evaluations(2);
    assert!(problems(&group("EVENTS")).contains(&"ReplicaUnreadable"));

    hold(&[orders]);
    until("the stream to go", || group("EVENTS").is_null());
    controller.says("ReplicaUnreadable of group EVENTS is resolved");
    for metrics in [cluster.metrics(), cluster.agent_metrics(1)] {
        assert!(metrics.contains("ORDERS") && !metrics.contains("EVENTS"), "{metrics}");
    }
}

struct Discovery {
    /// Only for its folder and its own loopback address.
    place: Cluster,
}

impl Discovery {
    fn new() -> Self {
        let place = Cluster::new(&SITES, "");
        std::fs::remove_file(place.path("quorumscope.toml")).unwrap();
        Self { place }
    }

    fn run(&self, target: &str, more: &[&str]) -> Outcome {
        outcome(self.place.command(&["init", "--discover", target]).args(more))
    }

    /// The file that it writes, which `check` must accept.
    #[track_caller]
    fn file(&self, target: &str, more: &[&str]) -> Value {
        let Outcome { code, errors, .. } = self.run(target, more);
        assert_eq!(code, 0, "{errors}");
        let checked = output(&mut self.place.command(&["check"]));
        assert!(!checked.contains("its agent reads"), "{checked}");
        toml::from_str(&std::fs::read_to_string(self.place.path("quorumscope.toml")).unwrap())
            .unwrap()
    }
}

#[test]
fn discovery_writes_shared_hosts_roles_and_ports() {
    let discovery = Discovery::new();
    let member = |id: u64, name: &str, host: &str, port: u16| {
        let (peer, client) =
            (format!("http://{host}:{}", port + 1), format!("http://{host}:{port}"));
        json!({"ID": id.to_string(), "name": name, "peerURLs": [peer], "clientURLs": [client]})
    };
    let mut members = [
        member(1, "tokyo", "192.0.2.1", 3379),
        member(2, "ohio 1", "192.0.2.2", 3379),
        member(3, "ohio 2", "192.0.2.2", 4379),
        member(u64::MAX, "a,b\"", "[2001:db8::4]", 2379),
    ];
    members[3]["isLearner"] = true.into();
    let etcd =
        Mock::start((discovery.place.host.as_str(), 0), move |request| match &*request.path {
            "/metrics" => (200, "etcd_server_is_leader 0\n".into()),
            _ => (200, json!({"members": members}).to_string()),
        });
    let file = discovery.file(&format!("etcd={}", etcd.address), &["toronto=192.0.2.9"]);
    let cluster = json!({"protocol": "raft", "replicas": ["ohio 1", "ohio 1", "tokyo"], "learners": ["2001:db8::4"]});
    assert_eq!(file["cluster"], cluster);
    assert_eq!(file["workload"]["clients"], "observed");
    let at = |port: u16| {
        let url = format!("http://{{address}}:{port}");
        json!({"address": url, "client_url": url, "client_ports": [port]})
    };
    assert_eq!(file["replica"]["address"], at(3379)["address"]);
    assert_eq!(file["sites"]["ohio 1"]["members"], json!([{}, at(4379)]));
    assert_eq!(file["sites"]["2001:db8::4"]["replica"], at(2379));
    assert_eq!(file["sites"]["tokyo"], json!({"address": "192.0.2.1"}));
    assert_eq!(file["sites"]["toronto"], json!({"address": "192.0.2.9"}));
}

#[test]
fn discovery_says_what_is_wrong_and_takes_a_token() {
    let discovery = Discovery::new();
    let host = (discovery.place.host.as_str(), 0);
    let own = discovery.place.write("own.toml", PRESET);
    let guarded = Mock::start(host, |request| {
        let members = [1, 2, 3].map(|n| {
            json!({"name": format!("n{n}"), "address": format!("192.0.2.{n}"), "votes": n, "region": format!("r{n}")})
        });
        match request.headers.get("authorization").map(String::as_str) {
            Some("Bearer reader") => {
                (200, json!({"leads": false, "members": members, "commit": 4}).to_string())
            }
            _ => (403, String::new()),
        }
    });
    let web = Mock::start(host, |_| (200, "<html>".into()));
    let closed = Mock::hanging(host).address;
    for (target, words) in [
        (format!("etcd={closed}"), "give the address and port of a running member of etcd"),
        (format!("etcd={}", web.address), "lists no members; if it is etcd"),
        (format!("{own}={}", web.address), "answers, but cannot be read as"),
        (format!("{own}={}", guarded.address), "needs a read-only token, in --token-file"),
        (format!("etcdd={closed}"), "unknown preset"),
        ("etcd".into(), "write SYSTEM=ADDRESS"),
    ] {
        let Outcome { code, errors, .. } = discovery.run(&target, &[]);
        assert!(code != 0 && errors.contains(words), "{target}: {errors}");
    }
    let token = discovery.place.write("reader-token", "reader\n");
    let file = discovery.file(&format!("{own}={}", guarded.address), &["--token-file", &token]);
    assert_eq!(
        [&file["cluster"]["commit"], &file["cluster"]["votes"]],
        [&json!(4), &json!({"n2": 2, "n3": 3})]
    );
    assert_eq!([&file["replica"]["token_file"], &file["sites"]["n2"]["region"]], [&token, "r2"]);
}
