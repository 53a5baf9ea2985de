//! What must hold of advice on random networks.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::*;
use crate::model::Protocol;

fn between(rng: &mut Rng, low: f64, high: f64) -> f64 {
    low + (high - low) * rng.f64()
}

/// Every leader and placement is as good as today's, until noise far above the threshold is added.
#[test]
fn stationary_noise_around_a_tie_fires_nothing() {
    for seed in 0..12 {
        let rng = &mut Rng::with_seed(seed);
        let (base_ms, noise_ms) = (between(rng, 20.0, 200.0), between(rng, 1.0, 15.0));
        let spike_share = between(rng, 0.0, 0.2);
        let mut scene = Scene::new(&[0.0; 4], ONE_PROTOCOL);
        let mut apparent_gains = 0;
        for step in 1..=120 {
            for rtt in scene.rtts.iter_mut().flatten() {
                let spike_ms = if rng.f64() < spike_share { 300.0 } else { 0.0 };
                *rtt = base_ms + noise_ms * rng.f64() + spike_ms;
            }
            if step % 6 == 0 {
                scene.step();
                apparent_gains += usize::from(scene.option(Kind::Placement).gain_ms > 0.0);
            } else {
                scene.step_without_report();
            }
        }
        assert!(apparent_gains > 4, "seed {seed}: the noise showed {apparent_gains} gains");
        assert_eq!(scene.episodes(), [], "seed {seed}");
    }
}

/// The constraints that vary from one scene to the next.
#[derive(Debug)]
struct Limits {
    moves: usize,
    client_ms: f64,
    failure_ms: f64,
}

fn constrained(limits: &Limits, rival: Protocol) -> Scene {
    let Limits { moves, client_ms, failure_ms } = limits;
    let settings = format!(
        "sites.d.region = 'one'
        sites.b.region = 'one'
        [advice]
        protocols = ['{rival}']
        hold = '1m'
        exclude = ['f']
        require = ['c']
        leaders = ['a', 'b', 'd']
        max_moves = {moves}
        max_client_latency_ms = {client_ms}
        max_failure_latency_ms = {failure_ms}"
    );
    Scene::new(&[0.0; 6], &settings)
}

fn broken_constraints(
    scene: &Scene,
    limits: &Limits,
    option: &Recommendation,
) -> Vec<&'static str> {
    // A cap that today's deployment breaks is eased to today's latency.
    let today = scene.report.current.as_ref().unwrap();
    let clients = today.clients.iter().map(|client| client.latency_ms);
    let client_ms = clients.fold(limits.client_ms, f64::max) + 1e-6;
    let failures = today.failures.iter().filter_map(|failure| failure.latency_ms);
    let failure_ms = failures.fold(limits.failure_ms, f64::max) + 1e-6;

    let has = |site: &str| option.layout.replicas.iter().any(|replica| replica == site);
    let moves = ["a", "b", "c"].into_iter().filter(|site| !has(site)).count();
    let leader = option.layout.leader.as_deref();
    let mut failures = option.failures.iter().map(|failure| failure.latency_ms);
    let held = [
        ("require", has("c")),
        ("exclude", !has("f")),
        ("regions", !(has("b") && has("d"))),
        ("loss", !(has("e") && scene.lost[4] > 0)),
        ("max_moves", moves <= limits.moves),
        ("leaders", leader.is_none_or(|leader| "abd".contains(leader))),
        ("client cap", option.clients.iter().all(|client| client.latency_ms <= client_ms)),
        ("failure cap", failures.all(|ms| ms.is_some_and(|ms| ms <= failure_ms))),
    ];
    held.into_iter().filter(|(_, holds)| !holds).map(|(name, _)| name).collect()
}

/// Each scene compares one other protocol. Among all ten, the same few would win every time.
#[test]
fn no_recommendation_breaks_a_constraint() {
    let rivals = Protocol::ALL.iter().filter(|&&protocol| protocol != Protocol::MultiPaxos);
    let mut checked: BTreeMap<Kind, usize> = BTreeMap::new();
    for (seed, &rival) in (0..12).zip(rivals.cycle()) {
        let rng = &mut Rng::with_seed(seed);
        let limits = Limits {
            moves: rng.usize(1..3),
            client_ms: between(rng, 150.0, 400.0),
            failure_ms: between(rng, 150.0, 500.0),
        };
        let mut scene = constrained(&limits, rival);
        scene.lost[4] = rng.u32(0..2) * 3;
        for minute in 0..16 {
            if minute % 4 == 0 {
                for (a, b) in (0..6).flat_map(|a| (0..a).map(move |b| (a, b))) {
                    scene.set(a, b, between(rng, 5.0, 155.0));
                }
            }
            scene.measure();
            scene.step();
            let options = scene.report.recommendations.iter();
            for option in options.filter(|option| !option.steps.lines().is_empty()) {
                let broken = broken_constraints(&scene, &limits, option);
                assert!(
                    broken.is_empty(),
                    "seed {seed}: {} breaks {broken:?} under {limits:?}",
                    option.action
                );
                *checked.entry(option.kind).or_default() += 1;
            }
        }
    }
    println!("options checked: {checked:?}");
    for kind in [Kind::Leader, Kind::Placement, Kind::Protocol] {
        assert!(checked.get(&kind) >= Some(&30), "too little was advised: {checked:?}");
    }
}
