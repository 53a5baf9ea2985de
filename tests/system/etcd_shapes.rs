//! Agents and a controller against a real etcd as 2+2+1, with a learner and a site of slow disks.
//!
//! The configuration tells of neither. Each figure is measured once.

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::common::*;
use crate::etcd_members::{Member, Writer, add_learner, leader_among, move_leader_among};
use crate::measured::{Measured, SHAPES, after_loss_ms};
use crate::wan::{Wan, ipv4, rtt_table};

const NAMES: [&str; 5] = ["home", "slow", "single", "learner", "clients"];
const HOME: usize = 0;
const SLOW: usize = 1;
const SINGLE: usize = 2;
const LEARNER: usize = 3;
const CLIENTS: usize = 4;
/// The learner would be the best leader, and the nearest acknowledgement. `slow` is nearer to `home`
/// than `single` is, but its disks make it answer later.
const RTT_MS: [[f64; 5]; 5] = [
    [0., 25., 55., 20., 30.],
    [25., 0., 70., 40., 50.],
    [55., 70., 0., 40., 45.],
    [20., 40., 40., 0., 14.],
    [30., 50., 45., 14., 0.],
];
const SLOW_SYNC_MS: u32 = 55;
/// The site of each member. The last is the learner.
const SITES: [usize; 6] = [HOME, HOME, SLOW, SLOW, SINGLE, LEARNER];
const VOTERS: usize = 5;

struct Etcd<'a> {
    wan: &'a Wan,
    members: Vec<Member>,
    running: Vec<Option<Process>>,
    /// A client of a second etcd, which has no delay between its members.
    baseline: Writer,
    _undelayed: Vec<Process>,
}

impl<'a> Etcd<'a> {
    fn start(wan: &'a Wan, data: &TempDir) -> Self {
        let members = Member::at_sites(&SITES);
        let voters = &members[..VOTERS];
        let start = |(member, site): (&Member, usize)| {
            let mut command = member.command(wan, site, data, voters);
            if site == SLOW {
                command = member.with_slow_syncs(&command, SLOW_SYNC_MS);
            }
            Some(Process::start(&mut command))
        };
        let mut running: Vec<_> = voters.iter().zip(SITES).map(start).collect();
        let others = Member::at_sites(&[wan.hub(); 3]);
        let start =
            |member: &Member| Process::start(&mut member.command(wan, wan.hub(), data, &others));
        let undelayed = others.iter().map(start).collect();

        move_leader_among(voters, 0);
        add_learner(&voters[0], &members[VOTERS]);
        let mut learner = members[VOTERS].command(wan, LEARNER, data, &members);
        running.push(Some(Process::start(learner.args(["--initial-cluster-state", "existing"]))));
        let baseline = Writer::to(&others[leader_among(&others)]);
        Self { wan, members, running, baseline, _undelayed: undelayed }
    }

    fn client_of(&self, member: usize) -> Writer {
        self.wan.within(CLIENTS, || Writer::to(&self.members[member]))
    }

    fn measure(&self, request: impl Fn() -> reqwest::Result<f64>) -> Measured {
        until("a first answer", || request().is_ok());
        Measured::beside(|| request().unwrap(), || self.baseline.put().unwrap().ms)
    }

    fn writes_at(&self, member: usize) -> Measured {
        let client = self.client_of(member);
        self.measure(|| Ok(client.put()?.ms))
    }

    fn reads_at_the_learner(&self) -> Measured {
        let client = self.client_of(VOTERS);
        self.measure(|| client.serializable_read_ms())
    }
}

/// It lists the learner as one more replica, and gives no disk times.
fn configure(wan: &Wan, members: &[Member]) -> Cluster {
    let mut settings = format!(
        "cluster = {{ replicas = {:?}, leader = 'unset' }}\nreplica.preset = 'etcd'\n\
         workload.clients.clients = 1\nagent.probe_interval = '250ms'\ncontroller.window = '6s'\n\
         advice.protocols = []\n",
        SITES.map(|site| NAMES[site])
    );
    for site in [HOME, SLOW] {
        for url in members.iter().filter(|member| member.ip == ipv4(site)).map(Member::client_url) {
            settings += &format!(
                "[[sites.{}.members]]\nmetrics_url = '{url}/metrics'\nclient_url = '{url}'\n",
                NAMES[site]
            );
        }
    }
    wan.cluster(&NAMES, &settings)
}

/// Today's deployment, once the controller has seen this site lead for a few evaluations.
fn current_under(cluster: &Cluster, site: usize) -> Value {
    let leads = |status: &Value| {
        let current = &status["current"];
        current["leader"] == NAMES[site] && current["leader_source"] == "discovered"
    };
    cluster.status_when("the leader to be discovered", leads);
    cluster.evaluations(2);
    let mut status = cluster.status_when("the leader to stay", leads);
    assert_eq!(status["current"]["learners"], json!(["learner"]));
    assert_ne!(option(&status, "leader")["leader"], "learner");
    for failure in list(&status["current"]["failures"]) {
        assert!(list(&failure["successors"]).iter().all(|next| next["leader"] != "learner"));
    }
    status["current"].take()
}

/// The controller's figure, less the overhead that it learned from etcd's own timings. That would
/// otherwise make up for a wrong quorum or an unknown disk.
fn without_overhead(current: &Value, ms: f64) -> f64 {
    ms - number(&current["overhead_ms"])
}

#[track_caller]
fn assert_shown(measured: Measured, what: &str, current: &Value) {
    let shown = number(&current["clients"][0]["p50_ms"]);
    measured.assert_predicted(SHAPES, what, shown);
    let what = format!("{what}, without overhead");
    measured.assert_predicted(SHAPES, &what, without_overhead(current, shown));
}

/// For the true shape, but with no disk times.
fn estimate(flags: &str) -> Value {
    Desk::new().with("rtt.csv", rtt_table(&NAMES, |a, b| RTT_MS[a][b])).json(&format!(
        "estimate --rtt rtt.csv --protocol raft --clients clients --leader home \
         --replicas home,home,slow,slow,single --learners learner --learners-forward false {flags}"
    ))
}

#[test]
fn two_two_one_with_a_learner_is_predicted_healthy_and_after_losses() {
    let reads = estimate("--write-ratio 0 --reads local");
    let data = TempDir::new_in("/dev/shm").unwrap();
    let wan = Wan::new(NAMES.len(), |a, b| RTT_MS[a][b]);
    let mut etcd = Etcd::start(&wan, &data);
    let cluster = configure(&wan, &etcd.members);
    let mut agents = wan.agents(&cluster);
    let read = etcd.reads_at_the_learner();
    read.assert_predicted(SHAPES, "healthy, reads", number(&reads["latency_ms"]));

    // A disk time takes 30 syncs to learn.
    let client = etcd.client_of(0);
    for _ in 0..50 {
        client.put().unwrap();
    }
    let _controller = cluster.controller();
    let measured = etcd.writes_at(0);
    assert_shown(measured, "healthy", &current_under(&cluster, HOME));
    measured.assert_refutes(SHAPES, "with no disk times", number(&estimate("")["latency_ms"]));

    // By way of another site, so that the controller must find the lead anew at the second member.
    move_leader_among(&etcd.members[..VOTERS], VOTERS - 1);
    current_under(&cluster, SINGLE);
    move_leader_among(&etcd.members[..VOTERS], 1);
    let healthy = current_under(&cluster, HOME);

    etcd.running[0] = None;
    let measured = etcd.writes_at(1);
    let foreseen = after_loss_ms(&healthy, "member", "one voter at home", "home");
    measured.assert_predicted(SHAPES, "without a member, foreseen", foreseen);
    assert_shown(measured, "without a member", &current_under(&cluster, HOME));

    wan.cut_off(HOME, true);
    etcd.running[1] = None;
    drop(agents.remove(HOME));
    let next = 2 + leader_among(&etcd.members[2..VOTERS]);
    let (site, measured) = (SITES[next], etcd.writes_at(next));
    let what = format!("without home, under {}", NAMES[site]);
    let foreseen = after_loss_ms(&healthy, "site", "home", NAMES[site]);
    measured.assert_predicted(SHAPES, &format!("{what}, foreseen"), foreseen);
    assert_shown(measured, &what, &current_under(&cluster, site));
    let foreseen = after_loss_ms(&reads, "site", "home", NAMES[site]);
    etcd.reads_at_the_learner().assert_predicted(SHAPES, "without home, reads", foreseen);
}
