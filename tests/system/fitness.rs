//! Real etcd members that look healthy to a ping, and must not lead.

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::cgroup::Cgroup;
use crate::common::*;
use crate::etcd_members::member_command;
use crate::wan::{Wan, ipv4};

const PEER_PORT: u16 = 2380;
/// The site with the clients. It is 40 ms from the rest, which are 70 ms from each other, so a write
/// takes 40 ms if it leads and 110 ms if not.
const CENTRE: usize = 0;

struct Star {
    wan: Wan,
    cluster: Cluster,
    data: TempDir,
    addresses: Vec<String>,
}

impl Star {
    fn new(names: &[&str]) -> Self {
        let wan =
            Wan::new(names.len(), |a, b| if a == CENTRE || b == CENTRE { 40.0 } else { 70.0 });
        let settings = format!(
            "cluster = {{ replicas = {names:?}, leader = 'unset' }}
             replica.preset = 'etcd'
             workload.clients.centre = 1
             advice.protocols = []"
        );
        let cluster = wan.cluster(names, &settings);
        let addresses = (0..names.len()).map(ipv4).collect();
        Self { wan, cluster, data: TempDir::new_in("/dev/shm").unwrap(), addresses }
    }

    /// Waits for a member to serve this line among its metrics.
    #[track_caller]
    fn member_says(&self, site: usize, line: &str) {
        let url = format!("http://{}:2379/metrics", self.addresses[site]);
        until(line, || get(&url, None).is_some_and(|text| text.lines().any(|said| said == line)));
    }

    /// etcd refuses a change of members until they have all been connected for five seconds.
    fn change_members(&self, arguments: &[&str]) {
        let mut etcdctl =
            command(["etcdctl", "--endpoints", &format!("{}:2379", self.addresses[1])]);
        etcdctl.env("ETCDCTL_API", "3").arg("member").args(arguments);
        until("etcd to accept the change", || outcome(&mut etcdctl).code == 0);
    }

    /// Waits for the centre to be named as unfit, and checks that for a whole window it is not advised.
    #[track_caller]
    fn assert_barred(&self, alert: &str, why: &str) {
        let is_named = |problem: &Value| {
            problem["alert"] == alert && problem["site"] == "centre" && problem["firing"] == true
        };
        let status = self.cluster.status_when("the centre to be unfit", |status| {
            list(&status["problems"]).iter().any(is_named) && status["current"].is_object()
        });
        let problem = list(&status["problems"]).iter().find(|problem| is_named(problem)).unwrap();
        assert_says(problem["summary"].as_str().unwrap(), why);
        for _ in 0..EVALUATIONS_IN_A_WINDOW {
            self.cluster.evaluations(1);
            let status = self.cluster.status();
            for advice in list(&status["recommendations"]) {
                assert_ne!(advice["leader"], "centre", "{advice}");
            }
        }
    }

    fn episodes(&self) -> Vec<Value> {
        list(&self.cluster.json(&["history"])["episodes"]).to_vec()
    }
}

#[test]
fn a_member_cut_off_from_its_peers_is_named_and_not_offered_the_lead() {
    let star = Star::new(&["centre", "b", "c"]);
    let Star { wan, cluster, data, addresses } = &star;
    let start = |site| Process::start(&mut member_command(wan, site, data, addresses, site));
    // The centre joins once another leads.
    let _others = [start(1), start(2)];
    star.member_says(1, "etcd_server_has_leader 1");
    let _centre = start(CENTRE);
    star.member_says(CENTRE, "etcd_server_has_leader 1");
    let _agents = wan.agents(cluster);
    let _controller = cluster.controller();
    assert_eq!(cluster.firing("leader")["leader"], "centre");

    for other in [1, 2] {
        wan.change_both(CENTRE, other, |path| path.drops_tcp_port = Some(PEER_PORT));
    }
    until("the agent to export it", || {
        metric(&cluster.agent_metrics(CENTRE), "replica_has_leader", &[]) == Some(0.0)
    });
    cluster.resolved("leader");
    star.assert_barred("ReplicaUnfit", "no leader");
    let status = cluster.status();
    let ruled_out = list(&option(&status, "leader")["ruled_out"]);
    let is_centre = |option: &Value| option["leader"] == "centre" && option["standing"] == "barred";
    assert!(ruled_out.iter().any(is_centre), "{ruled_out:?}");
    assert_eq!(link(&status, "b", "centre")["loss_ratio"], 0.0);
    let endings: Vec<Value> =
        star.episodes().iter().map(|episode| episode["ending"].clone()).collect();
    assert_eq!(endings, ["withdrawn"]);
}

#[test]
fn a_member_under_a_cpu_quota_is_named_and_not_offered_the_lead() {
    let cgroup = Cgroup::new();
    let mut star = Star::new(&["centre", "b", "c"]);
    star.cluster.set(&format!("sites.centre.replica.cgroup = '{}'", cgroup.name));
    let Star { wan, cluster, data, addresses } = &star;
    let start = |site| Process::start(&mut member_command(wan, site, data, addresses, site));
    let _others = [start(1), start(2)];
    star.member_says(1, "etcd_server_has_leader 1");
    let centre = start(CENTRE);
    star.member_says(CENTRE, "etcd_server_has_leader 1");
    cgroup.add(centre.id());
    let _agents = [0, 1, 2].map(|site| wan.agent_with_cgroups(cluster, site));
    let _controller = cluster.controller();
    assert_eq!(cluster.firing("leader")["leader"], "centre");
    assert_eq!(cluster.status()["current"]["is_lower_bound"], false);

    cgroup.limit(Some(1));
    cluster.problem("ReplicaStarved");
    cluster.resolved("leader");
    star.assert_barred("ReplicaStarved", "starved of CPU, being throttled");
    let text = output(&mut cluster.command(&["status"]));
    assert_says(text.lines().next().unwrap(), "The replica at centre is starved of CPU");
    assert_says(&text, "Today: at least ");
    assert_eq!(cluster.metric("current_is_lower_bound", &[]), Some(1.0));

    cgroup.limit(None);
    cluster.status_when("the centre to recover", |status| {
        !problems(status).contains(&"ReplicaStarved")
            && status["current"]["is_lower_bound"] == false
    });
}

#[test]
fn a_learner_is_named_and_not_offered_the_lead_until_it_is_promoted() {
    let star = Star::new(&["centre", "b", "c", "d"]);
    let Star { wan, cluster, data, addresses } = &star;
    let voters = &addresses[1..];
    let start = |site| Process::start(&mut member_command(wan, site, data, voters, site - 1));
    let _voters = [1, 2, 3].map(start);
    let peer_url = format!("http://{}:{PEER_PORT}", addresses[CENTRE]);
    star.change_members(&["add", "s3", "--learner", "--peer-urls", &peer_url]);
    let members = [voters, &addresses[..1]].concat();
    let mut learner = member_command(wan, CENTRE, data, &members, 3);
    let _learner = Process::start(learner.args(["--initial-cluster-state", "existing"]));
    star.member_says(CENTRE, "etcd_server_is_learner 1");
    let _agents = wan.agents(cluster);
    let _controller = cluster.controller();
    star.assert_barred("ReplicaUnfit", "learner");
    assert_eq!(cluster.status()["current"]["replicas"], json!(["b", "c", "d"]), "it has no vote");
    assert!(star.episodes().is_empty(), "{:?}", star.episodes());

    let metrics = cluster.agent_metrics(CENTRE);
    // Three voters and the learner were each added by an entry in the log.
    assert!(metric(&metrics, "replica_applied_index", &[]) >= Some(4.0), "{metrics}");
    let id = metrics.split("member_id=\"").nth(1).and_then(|rest| rest.split('"').next()).unwrap();
    star.change_members(&["promote", id]);
    assert_eq!(cluster.firing("leader")["leader"], "centre");
}
