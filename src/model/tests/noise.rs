//! Predictions on links that vary: examples worked by hand, and a naive recomputation.

use fastrand::Rng;

use crate::model::Protocol::*;
use crate::model::formula::TailLink;
use crate::model::*;

const LEADER: SiteId = 0;
const NEAR: SiteId = 1;
const FAR: SiteId = 2;
const CLIENT: SiteId = 3;

fn ms(ms: f64) -> Latency {
    Latency::from_ms(ms)
}

fn figures(mean: f64, p50: f64, p99: f64) -> Figures {
    Figures { mean: ms(mean), p50: ms(p50), p99: ms(p99) }
}

/// A write takes 10 ms to the leader and back, and 20 ms to its near follower or 30 to the far one.
fn example() -> Scenario {
    let mut matrix = RttMatrix::new(["leader", "near", "far", "client"].map(Site::new)).unwrap();
    for (a, b, trip) in
        [(0, 1, 20.), (0, 2, 30.), (1, 2, 44.), (3, 0, 10.), (3, 1, 14.), (3, 2, 50.)]
    {
        matrix.set_rtt(a, b, ms(trip));
    }
    let mut scenario = Scenario::new(matrix);
    scenario.set_clients([(CLIENT, 1.0)]).unwrap();
    scenario
}

fn three(protocol: Protocol) -> Deployment {
    Deployment::new(protocol, [LEADER, NEAR, FAR], Some(LEADER))
}

/// Of 100 time slices, the link is 200 ms late in these.
fn queue(scenario: &mut Scenario, a: SiteId, b: SiteId, late: std::ops::Range<usize>) {
    let trip = scenario.matrix.trip(a, b).unwrap();
    let sample = |slice| if late.contains(&slice) { trip + ms(200.0) } else { trip };
    scenario.matrix.set_samples(a, b, RttSamples::new((0..100).map(sample)));
}

#[test]
fn a_quorum_hides_one_bad_follower_and_not_two_at_once() {
    let mut scenario = example();
    queue(&mut scenario, LEADER, NEAR, 0..30);
    assert_eq!(scenario.figures(&three(Raft)), Ok(figures(33.0, 30.0, 40.0)));
    queue(&mut scenario, LEADER, FAR, 30..60);
    assert_eq!(scenario.figures(&three(Raft)), Ok(figures(33.0, 30.0, 40.0)));
    queue(&mut scenario, LEADER, FAR, 0..30);
    assert_eq!(scenario.figures(&three(Raft)), Ok(figures(90.0, 30.0, 230.0)));
}

#[test]
fn a_client_keeps_to_its_typically_nearest_replica() {
    let mut scenario = example();
    queue(&mut scenario, CLIENT, LEADER, 0..40);
    assert_eq!(scenario.figures(&three(Mencius)), Ok(figures(110.0, 30.0, 230.0)));
}

#[test]
fn a_percentile_is_the_least_value_that_enough_requests_keep_within() {
    let mut scenario = example();
    for (late, expected) in [
        (1, figures(32.0, 30.0, 30.0)),
        (2, figures(34.0, 30.0, 230.0)),
        (50, figures(130.0, 30.0, 230.0)),
        (51, figures(132.0, 230.0, 230.0)),
    ] {
        queue(&mut scenario, CLIENT, LEADER, 0..late);
        assert_eq!(scenario.figures(&three(Raft)), Ok(expected));
    }
}

#[test]
fn a_plain_table_has_percentiles_over_paths_reads_and_entries() {
    let mut scenario = example();
    assert_eq!(scenario.figures(&three(EPaxos)), Ok(figures(34.0, 30.0, 50.0)));
    let anywhere = three(Raft).with_entry(Entry::Any);
    let all = scenario.figures(&anywhere).unwrap();
    assert_eq!([all.p50, all.p99], [ms(54.0), ms(100.0)]);
    scenario.settings.write_ratio = 0.25;
    assert_eq!(scenario.figures(&three(Raft)), Ok(figures(15.0, 10.0, 30.0)));
    assert_eq!(scenario.distribution(&three(Raft)).unwrap().resampled(Objective::P99), []);
}

#[test]
fn clients_enter_at_a_named_replica_until_it_is_lost() {
    let mut scenario = example();
    let entered = three(Raft).entering_at(FAR);
    assert_eq!(scenario.latency(&entered), Ok(ms(50.0 + 30.0 + 20.0)));
    assert_eq!(scenario.after_losing(&[FAR]).unwrap().latency(&entered), Ok(ms(30.0)));
    assert_eq!(entered.clone().with_entry(Entry::Leader), three(Raft));
    assert_eq!(three(EPaxos).entering_at(FAR), three(EPaxos));
    let refused = scenario.latency(&three(Raft).entering_at(CLIENT)).unwrap_err();
    assert_eq!(refused.to_string(), "clients enter at client, which must hold a replica");
    scenario.settings.write_ratio = 0.0;
    scenario.settings.reads = Reads::Entry;
    assert_eq!(scenario.latency(&entered), Ok(ms(50.0)));
}

#[test]
fn setting_or_cutting_a_link_clears_its_samples() {
    let mut scenario = example();
    queue(&mut scenario, LEADER, NEAR, 0..30);
    queue(&mut scenario, FAR, CLIENT, 0..30);
    scenario.matrix.set_rtt(LEADER, NEAR, ms(20.0));
    assert_eq!(scenario.matrix.samples(NEAR, LEADER), None);
    assert_eq!(scenario.matrix.slice_count(), 100);
    scenario.matrix.cut_off(FAR);
    scenario.matrix.set_samples(FAR, CLIENT, RttSamples::new([ms(1.0)]));
    assert_eq!(scenario.matrix.slice_count(), 0);
}

#[test]
fn the_tail_is_put_down_to_a_link_that_is_waited_for() {
    let mut scenario = example();
    let named = |scenario: &Scenario| scenario.tail_link(&three(Raft));
    queue(&mut scenario, LEADER, FAR, 0..30);
    assert_eq!(named(&scenario), None, "the quorum hides it");
    queue(&mut scenario, LEADER, NEAR, 0..30);
    assert_eq!(named(&scenario), Some(TailLink { a: LEADER, b: NEAR, excess: ms(200.0) }));
    // Either link alone keeps p99 where it is.
    queue(&mut scenario, LEADER, CLIENT, 50..90);
    assert_eq!(named(&scenario), Some(TailLink { a: LEADER, b: CLIENT, excess: ms(200.0) }));
}

#[test]
fn resamples_pair_up_and_doubt_a_single_spike() {
    let mut scenario = example();
    queue(&mut scenario, CLIENT, LEADER, 40..44);
    let under =
        |protocol, objective| scenario.distribution(&three(protocol)).unwrap().resampled(objective);
    let means = under(Raft, Objective::Mean);
    let tails = under(Raft, Objective::P99);
    assert_eq!(means.len(), 64);
    assert!(tails.contains(&ms(30.0)) && tails.contains(&ms(230.0)));
    for ((&mean, &tail), other) in means.iter().zip(&tails).zip(under(EPaxos, Objective::Mean)) {
        assert_eq!(tail, ms(if mean > ms(30.0) { 230.0 } else { 30.0 }));
        assert_eq!(other - mean, ms(4.0));
    }
}

/// Seven sites with asymmetric links, and any settings. Each sample is `vary` of the typical trip.
fn random_scenario(rng: &mut Rng, vary: fn(&mut Rng, Latency) -> Latency) -> Scenario {
    let mut matrix = RttMatrix::new((0..7).map(|i| Site::new(i.to_string()))).unwrap();
    for a in 0..7 {
        for b in 0..a {
            matrix.set_rtt(a, b, ms(1.0 + rng.f64() * 200.0));
            matrix.set_rtt(b, a, ms(1.0 + rng.f64() * 200.0));
            let trip = matrix.trip(a, b).unwrap();
            matrix.set_samples(a, b, RttSamples::new((0..13).map(|_| vary(rng, trip))));
        }
    }
    let mut scenario = Scenario::new(matrix);
    scenario.set_clients((2..7).map(|site| (site, 0.1 + rng.f64()))).unwrap();
    scenario.settings.write_ratio = [1.0, 0.4][rng.usize(..2)];
    scenario.settings.reads = *rng.choice(Reads::ALL).unwrap();
    scenario.settings.overhead = ms(3.0);
    scenario
}

fn random_deployment(rng: &mut Rng, protocol: Protocol) -> Deployment {
    let deployment = Deployment::new(protocol, 0..rng.usize(3..=5), Some(1));
    match rng.choice(Entry::ALL).filter(|_| rng.u8(..4) > 0) {
        Some(&entry) => deployment.with_entry(entry),
        None => deployment.entering_at(2),
    }
}

#[test]
fn constant_samples_give_the_figures_of_the_plain_table() {
    let rng = &mut Rng::with_seed(1);
    for _ in 0..40 {
        let mut scenario = random_scenario(rng, |_, trip| trip);
        scenario.settings.model = *rng.choice(ModelSet::ALL).unwrap();
        let mut plain = scenario.clone();
        plain.matrix = plain.matrix.without_samples();
        for &protocol in Protocol::ALL {
            let deployment = random_deployment(rng, protocol);
            assert_eq!(scenario.figures(&deployment), plain.figures(&deployment), "{protocol}");
            assert_eq!(scenario.latency(&deployment), plain.latency(&deployment), "{protocol}");
            assert_eq!(scenario.tail_link(&deployment), None);
        }
    }
}

/// One time slice of a scenario, or its typical figures, with the refined formulas spelled out.
#[derive(Clone, Copy)]
struct Naive<'a> {
    scenario: &'a Scenario,
    deployment: &'a Deployment,
    slice: Option<usize>,
}

/// A share of the requests, and their milliseconds.
type ShareAndMs = (f64, f64);

impl Naive<'_> {
    fn owd(self, a: SiteId, b: SiteId) -> f64 {
        let matrix = &self.scenario.matrix;
        let typical = matrix.owd(a, b).unwrap().ms();
        let Some((samples, slice)) = matrix.samples(a, b).zip(self.slice) else { return typical };
        typical / matrix.trip(a, b).unwrap().ms() * samples.ns()[slice] / 1e6
    }

    fn trip(self, a: SiteId, b: SiteId) -> f64 {
        self.owd(a, b) + self.owd(b, a)
    }

    fn replies(self, x: SiteId, count: usize) -> f64 {
        let mut trips: Vec<f64> =
            self.deployment.replicas.iter().map(|&r| self.trip(x, r)).collect();
        trips.sort_by(f64::total_cmp);
        trips[count - 1]
    }

    fn quorum(self, x: SiteId) -> f64 {
        self.replies(x, majority(self.deployment.replicas.len()))
    }

    fn fast(self, x: SiteId) -> f64 {
        let Deployment { protocol, replicas, .. } = self.deployment;
        self.replies(x, self.scenario.settings.fast_quorum(*protocol, replicas.len()))
    }

    fn best(self, latency: impl Fn(Self, SiteId) -> f64) -> SiteId {
        let typical = |r| latency(Self { slice: None, ..self }, r);
        let replicas = self.deployment.replicas.iter().copied();
        replicas.min_by(|&a, &b| typical(a).total_cmp(&typical(b))).unwrap()
    }

    fn entering(self, c: SiteId, latency: impl Fn(SiteId) -> f64) -> Vec<ShareAndMs> {
        let entries = match self.deployment.entry_point() {
            EntryPoint::Leader => vec![self.deployment.leader.unwrap()],
            EntryPoint::Nearest => vec![self.best(|at, r| at.trip(c, r))],
            EntryPoint::Any => self.deployment.replicas.clone(),
            EntryPoint::Site(site) => vec![site],
        };
        entries.iter().map(|&e| (1.0 / entries.len() as f64, latency(e))).collect()
    }

    fn write(self, c: SiteId, p: f64) -> Vec<ShareAndMs> {
        let replicas = &self.deployment.replicas;
        let l = self.deployment.leader.unwrap_or(c);
        let r = self.best(|at, r| at.trip(c, r));
        let led = |at: Self, x| at.trip(c, x) + at.quorum(x);
        let typical = Self { slice: None, ..self };
        match self.deployment.protocol {
            MultiPaxos | Raft => {
                self.entering(c, |e| self.trip(c, e) + self.trip(e, l) + self.quorum(l))
            }
            Mencius => vec![(1.0, led(self, r))],
            SwiftPaxos | Curp => {
                let adopts = |&x: &SiteId| {
                    self.owd(c, x).max(self.owd(c, l) + self.owd(l, x)) + self.owd(x, c)
                };
                let mut replies: Vec<f64> = replicas.iter().map(adopts).collect();
                replies.sort_by(f64::total_cmp);
                let slow = match self.deployment.protocol {
                    Curp => led(self, l),
                    _ => self.trip(c, l).max(replies[replicas.len() / 2]),
                };
                vec![(1.0 - p, self.trip(c, l).max(self.fast(c)).min(slow)), (p, slow)]
            }
            Atlas => {
                let f = (replicas.len() - 1) / 2;
                let fast = self.trip(c, r) + self.fast(r);
                let mut trips: Vec<f64> = replicas.iter().map(|&x| self.trip(r, x)).collect();
                trips.sort_by(f64::total_cmp);
                vec![(1.0 - p, fast), (p, if f > 1 { fast + trips[f] } else { fast })]
            }
            EPaxos | Accord => {
                let fast = self.trip(c, r) + self.fast(r);
                vec![(1.0 - p, fast), (p, fast + self.quorum(r))]
            }
            Domino if replicas.contains(&c) => vec![(1.0, self.quorum(c))],
            Domino if led(typical, self.best(led)) <= typical.fast(c) => {
                vec![(1.0, led(self, self.best(led)))]
            }
            FastPaxos | Domino => {
                let votes = replicas.iter().map(|&x| self.owd(c, x) + self.owd(x, l));
                let slow = votes.fold(0.0, f64::max) + self.quorum(l) + self.owd(l, c);
                vec![(1.0 - p, self.fast(c)), (p, slow.max(self.fast(c)))]
            }
        }
    }

    fn read(self, c: SiteId) -> Vec<ShareAndMs> {
        match (self.scenario.settings.reads, self.deployment.leader) {
            (Reads::Local, _) => vec![(1.0, self.trip(c, self.best(|at, r| at.trip(c, r))))],
            (Reads::Entry, _) => self.entering(c, |e| self.trip(c, e)),
            (Reads::Leader, Some(l)) => vec![(1.0, self.trip(c, l))],
            (Reads::Forwarded, Some(l)) => self.entering(c, |e| self.trip(c, e) + self.trip(e, l)),
            (Reads::Any, _) => {
                let replicas = &self.deployment.replicas;
                replicas.iter().map(|&r| (1.0 / replicas.len() as f64, self.trip(c, r))).collect()
            }
            (Reads::Leader | Reads::Quorum | Reads::Forwarded, _) => vec![(1.0, self.quorum(c))],
            (Reads::Consensus, _) => self.write(c, 0.0),
        }
    }
}

/// The mean, p50 and p99 in milliseconds, from a sorted list of every outcome.
fn naive_figures(scenario: &Scenario, deployment: &Deployment) -> [f64; 3] {
    let slice_count = scenario.matrix.slice_count();
    let writes = scenario.settings.write_ratio;
    let mut all: Vec<ShareAndMs> = Vec::new();
    for slice in 0..slice_count {
        let at = Naive { scenario, deployment, slice: Some(slice) };
        for &(c, weight) in scenario.clients() {
            for (kind, outcomes) in [(writes, at.write(c, 0.2)), (1.0 - writes, at.read(c))] {
                let each = weight * kind / slice_count as f64;
                all.extend(outcomes.into_iter().map(|(share, ms)| (share * each, ms + 3.0)));
            }
        }
    }
    all.sort_by(|(_, a), (_, b)| a.total_cmp(b));
    let percentile = |wanted: f64| {
        let mut passed = 0.0;
        let enough = |&(share, ms): &ShareAndMs| {
            passed += share;
            (passed >= wanted).then_some(ms)
        };
        all.iter().find_map(enough).unwrap()
    };
    [all.iter().map(|(share, ms)| share * ms).sum(), percentile(0.5), percentile(0.99)]
}

#[test]
fn figures_equal_a_naive_recomputation_and_hops_add_up_to_the_mean() {
    let rng = &mut Rng::with_seed(2);
    for _ in 0..30 {
        let scenario = random_scenario(rng, |rng, trip| trip * (0.8 + 3.0 * rng.f64().powi(4)));
        for &protocol in Protocol::ALL {
            let deployment = random_deployment(rng, protocol);
            let predicted = scenario.figures(&deployment).unwrap();
            assert_eq!(scenario.latency(&deployment), Ok(predicted.mean));
            for (&objective, naive) in
                Objective::ALL.iter().zip(naive_figures(&scenario, &deployment))
            {
                assert!(
                    (predicted.of(objective).ms() - naive).abs() < 1e-5,
                    "{protocol} {objective}"
                );
            }
            for client in scenario.explain(&deployment).unwrap() {
                let hops: f64 = client.hops.iter().map(|hop| hop.delay.ms() * hop.times).sum();
                assert!((hops + 3.0 - client.latency.ms()).abs() < 1e-5, "{protocol}");
                let alone = scenario.figures_at(&deployment, client.site).unwrap();
                assert_eq!(alone.mean, client.latency);
            }
        }
    }
}
