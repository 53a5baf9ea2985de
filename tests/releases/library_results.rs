//! What the library answers, and that its public fields are what it goes by.

use std::sync::atomic::AtomicBool;

use quorumscope::model::{
    Deployment, Entry, Latency, ModelError, ModelSet, Protocol, Reads, Response, RttMatrix,
    Scenario, Site,
};
use quorumscope::search::{Constraints, Search, SearchError, failures};

use crate::offers::Offers;

/// Six sites, of which the first two share a region. The last two have the clients.
fn scenario() -> Scenario {
    let places: [(f64, f64); 6] =
        [(0., 0.), (9., 4.), (140., 30.), (60., 85.), (-45., 50.), (95., -35.)];
    let mut matrix = RttMatrix::new(["a", "b", "c", "d", "e", "f"].map(Site::new)).unwrap();
    for (a, from) in places.iter().enumerate() {
        for (b, to) in places.iter().enumerate().skip(a + 1) {
            matrix.set_rtt(a, b, Latency::from_ms((from.0 - to.0).hypot(from.1 - to.1).round()));
        }
    }
    matrix.set_region(0, "west");
    matrix.set_region(1, "west");
    let mut scenario = Scenario::new(matrix);
    scenario.set_clients([(4, 3.0), (5, 1.0)]).unwrap();
    scenario
}

/// Milliseconds, or the kind of error without its words.
fn show(latency: Result<Latency, ModelError>) -> String {
    match latency {
        Ok(latency) => format!("{:.3}", latency.ms()),
        Err(ModelError::UnknownLink(a, b)) => format!("UnknownLink({a}, {b})"),
        Err(ModelError::NoQuorum(client)) => format!("NoQuorum({client})"),
        Err(ModelError::Invalid(_)) => "Invalid".into(),
        Err(other) => panic!("{other}"),
    }
}

fn add_latencies(offers: &mut Offers, protocol: Protocol) {
    let mut add = |case: &str, scenario: &Scenario, deployment: &Deployment| {
        offers.add(format!("{protocol} {case}: {}", show(scenario.latency(deployment))));
    };
    let plain = scenario();
    let on = |replicas: &[usize], leader| Deployment::new(protocol, replicas.to_vec(), leader);
    let five = on(&[3, 0, 2, 1, 5], Some(2));
    add("on three", &plain, &on(&[0, 2, 3], Some(0)));
    add("on four", &plain, &on(&[0, 2, 3, 4], Some(0)));
    add("on five", &plain, &five);
    add("on shared sites", &plain, &on(&[0, 2, 0, 2, 3], Some(2)));
    add("with no leader", &plain, &on(&[0, 2, 3], None));
    add("led from outside", &plain, &on(&[0, 2, 3], Some(4)));
    add("on no site", &plain, &on(&[], None));
    add("on an unknown site", &plain, &on(&[0, 2, 9], Some(0)));
    for &entry in Entry::ALL {
        add(&format!("entered at {entry}"), &plain, &five.clone().with_entry(entry));
    }

    let mut add_changed = |case: &str, change: &dyn Fn(&mut Scenario)| {
        let mut changed = scenario();
        change(&mut changed);
        add(case, &changed, &five);
    };
    for &reads in Reads::ALL {
        add_changed(&format!("with {reads} reads"), &|scenario| {
            (scenario.settings.reads, scenario.settings.write_ratio) = (reads, 0.25);
        });
    }
    add_changed("as in the paper", &|scenario| scenario.settings.model = ModelSet::Paper);
    add_changed("with a full response", &|scenario| scenario.settings.response = Response::Full);
    add_changed("with no early ack", &|scenario| scenario.settings.early_ack = false);
    add_changed("with overhead", &|scenario| scenario.settings.overhead = Latency::from_ms(3.0));
    add_changed("mostly slow", &|scenario| scenario.settings.set_p_slow(0.9));
    add_changed("with a fast quorum of 5", &|scenario| {
        scenario.settings.tuning_mut(protocol).fast_quorum = Some(5);
    });
    add_changed("with a replica cut off", &|scenario| scenario.matrix.cut_off(0));
    add_changed("with a client cut off", &|scenario| scenario.matrix.cut_off(4));
}

fn add_explanations(offers: &mut Offers, protocol: Protocol) {
    let (scenario, deployment) = (scenario(), Deployment::new(protocol, [0, 1, 2, 3, 5], Some(2)));
    for client in scenario.explain(&deployment).unwrap() {
        let alone = scenario.latency_at(&deployment, client.site);
        assert_eq!(show(alone), show(Ok(client.latency)));
        let hops = client
            .hops
            .iter()
            .map(|hop| format!("{}>{} {:.1}x{:.2}", hop.from, hop.to, hop.delay.ms(), hop.times));
        let hops = hops.collect::<Vec<_>>().join(", ");
        offers.add(format!("{protocol} client {}, share {}: {hops}", client.site, client.share));
    }
    for failure in failures(&scenario, &deployment) {
        let latency = failure.latency.map_or("no quorum".into(), |latency| show(Ok(latency)));
        let successors: Vec<usize> = failure.successors.iter().map(|next| next.0).collect();
        offers.add(format!(
            "{protocol} without {} {:?}: {latency}, successors {successors:?}",
            failure.name, failure.lost
        ));
    }
}

fn add_searches(offers: &mut Offers, protocol: Protocol) {
    type Change = fn(&mut Constraints);
    let cases: [(&str, Change); 10] = [
        ("by default", |_| {}),
        ("of 4 or 5", |limits| limits.replicas = 4..=5),
        ("among candidates", |limits| limits.candidates = Some(vec![0, 1, 2, 3])),
        ("without e", |limits| limits.excluded = vec![4]),
        ("with c", |limits| limits.required = vec![2]),
        ("led by d", |limits| limits.leaders = Some(vec![3])),
        ("in one move", |limits| limits.max_moves = Some(1)),
        ("in any regions", |limits| limits.survive_region_loss = false),
        ("with clients capped", |limits| limits.max_client_latency = Some(Latency::from_ms(200.0))),
        ("with failures capped", |limits| {
            limits.max_failure_latency = Some(Latency::from_ms(200.0))
        }),
    ];
    let (scenario, today) = (scenario(), Deployment::new(protocol, [2, 3, 5], Some(2)));
    for (case, change) in cases {
        let mut constraints = Constraints::default();
        change(&mut constraints);
        let search = Search::new(&scenario, protocol).constraints(constraints).today(&today);
        let answer = match search.run() {
            Ok(found) => {
                let (best, deployment) = (found.best(), &found.best().deployment);
                assert!(found.optimal && search.allows(deployment), "{protocol} {case}");
                assert_eq!(search.exhaustive().unwrap().best(), best, "{protocol} {case}");
                let latency = show(Ok(best.latency));
                format!("{:?} under {:?}, {latency}", deployment.replicas, deployment.leader)
            }
            Err(SearchError::Impossible(_)) => "Impossible".into(),
            Err(other) => panic!("{protocol} {case}: {other}"),
        };
        offers.add(format!("{protocol} best {case}: {answer}"));
    }
}

#[test]
fn models_and_searches_keep_their_answers() {
    let mut offers = Offers::default();
    for &protocol in Protocol::ALL {
        let settings = scenario().settings;
        offers.add(format!(
            "{protocol} has a leader: {}, a slow path: {}, fast quorums {:?}, execution delay {}",
            protocol.has_leader(),
            protocol.has_slow_path(),
            [3, 4, 5, 7].map(|replicas| settings.fast_quorum(protocol, replicas)),
            settings.tuning(protocol).execution_delay,
        ));
        add_latencies(&mut offers, protocol);
        add_explanations(&mut offers, protocol);
        add_searches(&mut offers, protocol);
    }
    offers.assert_kept_from(2, "library.txt");
}

#[test]
fn a_deployment_whose_fields_are_edited_is_the_same_as_a_new_one() {
    let scenario = scenario();
    let found = Search::new(&scenario, Protocol::MultiPaxos).run().unwrap();
    let made = Deployment::new(Protocol::MultiPaxos, [0, 2, 3], Some(0));
    for mut edited in [made, found.best().deployment.clone()] {
        edited.protocol = Protocol::Raft;
        edited.replicas = vec![1, 2, 3];
        edited.replicas.extend([4, 5]);
        edited.leader = Some(5);
        edited.entry = Entry::Any;
        let new = Deployment::new(Protocol::Raft, [1, 2, 3, 4, 5], Some(1));
        let new = new.with_leader(5).with_entry(Entry::Any);
        assert_eq!(edited, new);
        assert_eq!(scenario.explain(&edited).unwrap(), scenario.explain(&new).unwrap());
        assert_eq!(failures(&scenario, &edited), failures(&scenario, &new));
    }
}

#[test]
fn a_new_deployment_has_the_replicas_as_given_and_only_a_leader_that_it_needs() {
    let raft = Deployment::new(Protocol::Raft, [3, 0, 3], Some(3));
    assert_eq!((raft.replicas, raft.leader, raft.entry), (vec![3, 0, 3], Some(3), Entry::Leader));
    assert_eq!(Deployment::new(Protocol::EPaxos, [0, 1, 2], Some(0)).leader, None);
}

#[test]
fn a_search_ranks_its_answers_and_can_be_cancelled() {
    let scenario = scenario();
    let search = Search::new(&scenario, Protocol::Raft).entry(Entry::Nearest).top(4);
    let found = search.clone().start_from(&[2, 3, 5]).run().unwrap();
    assert_eq!(found.ranked().len(), 4);
    assert!(found.ranked().is_sorted_by_key(|candidate| candidate.latency));
    assert_eq!(found.lower_bound, found.best().latency);
    assert_eq!(found.best().deployment.entry, Entry::Nearest);

    let cancelled = AtomicBool::new(true);
    assert_eq!(search.cancel_on(&cancelled).run(), Err(SearchError::Stopped));
}
