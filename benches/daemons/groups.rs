use std::time::{Duration, Instant};

use rustix::thread::sched_getaffinity;

use crate::Usage;
use crate::common::*;

const SITES: usize = 30;
/// Every group searches once in a window.
const SECONDS: u64 = 300;

/// No two are alike. One in five has five replicas, and each has clients at one to six sites.
fn groups(count: usize) -> String {
    let mut random = fastrand::Rng::with_seed(15);
    let mut text = String::new();
    for group in 0..count {
        let mut sites: Vec<String> = (0..SITES).map(|site| format!("s{site}")).collect();
        random.shuffle(&mut sites);
        let replicas = sites[..if group % 5 == 0 { 5 } else { 3 }].to_vec();
        text += &format!("[groups.g{group}]\nreplicas = {replicas:?}\nleader = {:?}\n", sites[0]);
        random.shuffle(&mut sites);
        for site in &sites[..random.usize(1..=6)] {
            text += &format!("clients.{site} = {}\n", random.u32(1..10));
        }
    }
    text
}

/// A controller on one core, with a full window of noisy probes.
struct Fleet {
    groups: usize,
    cluster: Cluster,
    controller: Process,
    _agents: FakeAgents,
}

impl Fleet {
    fn start(count: usize) -> Self {
        let cluster = Cluster::of_size(SITES, &format!("cluster = 'unset'\n{}", groups(count)));
        let agents = FakeAgents::paced(&cluster, (2000, 2), scattered);
        agents.add_noise();
        agents.age(300_000);
        let allowed = sched_getaffinity(None).unwrap();
        let core = (0..1024).find(|&core| allowed.is_set(core)).unwrap().to_string();
        let controller = listening(&mut cluster.controller_command(&["taskset", "-c", &core]));
        cluster.status_when("a full window", |status| {
            let is_full = |link: &&serde_json::Value| link["samples"].as_u64() > Some(280);
            list(&status["links"]).iter().filter(is_full).count() == SITES * (SITES - 1)
        });
        Self { groups: count, cluster, controller, _agents: agents }
    }

    /// Prints its row, and returns the cores that it uses while it is scraped every 15 s.
    fn measure(&self) -> f64 {
        let evaluations = || self.cluster.metric("evaluations_total", &[]).unwrap();
        // From the end of one evaluation.
        self.cluster.evaluations(1);
        let (before, made) = (Usage::of(&self.controller), evaluations());
        let started = Instant::now();
        let mut series = 0;
        let mut longest: f64 = 0.0;
        for scrape in 1..=SECONDS / 15 {
            let metrics = self.cluster.metrics();
            longest = longest.max(metric(&metrics, "evaluation_duration_seconds", &[]).unwrap());
            series = metrics.lines().filter(|line| !line.starts_with('#')).count();
            std::thread::sleep(Duration::from_secs(15 * scrape).saturating_sub(started.elapsed()));
        }
        let seconds = started.elapsed().as_secs_f64();
        let cores = (Usage::of(&self.controller).cpu_seconds - before.cpu_seconds) / seconds;
        println!(
            "| {} | {cores:.3} | {:.0} | {} | {longest:.1} | {series} |",
            self.groups,
            crate::peak_mb(&self.controller),
            evaluations() - made,
        );
        cores
    }
}

pub fn run() {
    println!("| groups | cores | peak memory, MB | evaluations | longest, s | series |");
    let [few, many] = [100, 1000].map(|count| Fleet::start(count).measure());
    println!("ten times the groups: {:.1} times the CPU", many / few);
}
