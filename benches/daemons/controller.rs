use std::time::{Duration, Instant};

use crate::Usage;
use crate::common::*;

const SECONDS: u64 = 120;
/// A long search is run once in a window.
const WINDOW_SECONDS: u64 = 300;
/// Only today's placement is allowed, which leaves nothing to search.
const NO_SEARCH: &str = "advice = { protocols = [], max_moves = 0 }";

/// A controller with a full window, fed one noisy probe a second for each link by stand-in agents.
fn start(sites: usize) -> (Cluster, FakeAgents, Process) {
    let cluster = Cluster::of_size(sites, NO_SEARCH);
    let agents = FakeAgents::paced(&cluster, (2000, 2), scattered);
    agents.add_noise();
    agents.age(300_000);
    let controller = cluster.controller();
    cluster.status_when("a full window", |status| {
        list(&status["links"]).iter().filter(|link| link["samples"].as_u64() > Some(280)).count()
            == sites * (sites - 1)
    });
    (cluster, agents, controller)
}

fn scrape_ms(cluster: &Cluster) -> f64 {
    let started = Instant::now();
    assert!(!cluster.metrics().is_empty());
    started.elapsed().as_secs_f64() * 1e3
}

/// What controllers use while they are scraped every 15 s.
fn while_scraped<const N: usize>(
    seconds: u64,
    clusters: [&Cluster; N],
    controllers: [&Process; N],
) -> [Usage; N] {
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for _ in 0..seconds / 15 {
                for cluster in clusters {
                    scrape_ms(cluster);
                }
                std::thread::sleep(Duration::from_secs(15));
            }
        });
        Usage::over(seconds, controllers)
    })
}

pub fn run() {
    let (small, _small_agents, small_controller) = start(10);
    let (mut cluster, _agents, controller) = start(100);
    let usages = while_scraped(SECONDS, [&small, &cluster], [&small_controller, &controller]);
    println!("| sites | links | cores | memory, MB |");
    for (sites, usage) in [10, 100].into_iter().zip(usages) {
        println!(
            "| {sites} | {} | {:.4} | {:.0} |",
            sites * (sites - 1),
            usage.cpu_seconds / SECONDS as f64,
            usage.resident_mb
        );
    }
    let backlog = cluster.metric("pull_backlog_records", &[]).unwrap();
    println!(
        "110 times the links: {:.0} times the CPU, and a backlog of {backlog}",
        usages[1].cpu_seconds / usages[0].cpu_seconds
    );

    let quiet = median((0..20).map(|_| scrape_ms(&cluster)).collect());
    cluster.set("advice = { protocols = 'unset', max_moves = 'unset' }");
    controller.reload();
    let [usage] = while_scraped(WINDOW_SECONDS, [&cluster], [&controller]);
    println!(
        "searching as by default: {:.4} cores and {:.0} MB",
        usage.cpu_seconds / WINDOW_SECONDS as f64,
        usage.resident_mb
    );

    cluster.set("advice.replicas = 9");
    let evaluations = cluster.metric("evaluations_total", &[]);
    controller.reload();
    let mut during: Vec<f64> = Vec::new();
    while cluster.metric("evaluations_total", &[]) == evaluations {
        during.push(scrape_ms(&cluster));
    }
    let (longest, took) = (
        during.iter().copied().fold(0.0, f64::max),
        cluster.metric("evaluation_duration_seconds", &[]).unwrap(),
    );
    println!(
        "/metrics takes {quiet:.0} ms; during a search of {took:.1} s, {:.0} ms and at most {longest:.0} ms",
        median(during)
    );
}
