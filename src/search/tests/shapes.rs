//! The search with shared sites, roles, disks and every commit rule.

use super::*;

const RULES: [Commit; 6] = [
    Commit::Majority,
    Commit::All,
    Commit::Regions,
    Commit::Any(1),
    Commit::Any(2),
    Commit::Any(4),
];

fn replication(rng: &mut Rng, commit: Commit, sites: usize) -> Replication {
    let weighted = pick(rng, &[0, 0, 1, 3]);
    let slow = pick(rng, &[0, 2]);
    let votes =
        some_sites(rng, sites, weighted).into_iter().map(|s| (s, rng.usize(2..=3))).collect();
    let mut disk = |site| (site, Latency::from_ms(pick(rng, &[20.0, 100.0])));
    Replication {
        commit,
        votes,
        disk: (0..slow).map(&mut disk).collect(),
        usual_disk: Latency::from_ms(pick(rng, &[0.0, 0.0, 20.0])),
        rounds: pick(rng, &[1, 1, 1, 3]),
        local_rtt: Latency::from_ms(pick(rng, &[0.0, 1.0, 40.0])),
        learners_forward: rng.bool(),
        faults: None,
    }
}

fn role_placement(rng: &mut Rng, sites: usize) -> RolePlacement {
    match rng.u8(..8) {
        0 => RolePlacement::At(some_sites(rng, sites, 1)),
        1 | 2 => RolePlacement::Anywhere(1),
        3 if sites < 5 => RolePlacement::Anywhere(2),
        _ => RolePlacement::Anywhere(0),
    }
}

/// Whether there was a placement, for each protocol that the rule suits.
fn agrees(rng: &mut Rng, commit: Commit) -> Vec<bool> {
    let mut scenario = workload(rng, 4..=5);
    let sites = scenario.matrix.sites().len();
    scenario.settings.replication = replication(rng, commit, sites);
    if rng.u8(..3) == 0 {
        scenario.settings.objective = pick(rng, Objective::ALL);
        add_noise(rng, &mut scenario.matrix);
    }
    let fewest = rng.usize(3..=5);
    let constraints = Constraints {
        replicas: fewest..=fewest + usize::from(fewest == 3 && rng.bool()),
        per_site: pick(rng, &[1, 2, 2, 3]),
        room: some_sites(rng, sites, 1).into_iter().map(|site| (site, 1)).collect(),
        witnesses: role_placement(rng, sites),
        learners: role_placement(rng, sites),
        tolerance: Survival::of_both(Tolerance {
            members: rng.usize(..2),
            sites: pick(rng, &[0, 0, 1]),
            regions: 1,
        }),
        survive_region_loss: rng.u8(..3) == 0,
        ..if rng.bool() { limits(rng, sites) } else { Constraints::default() }
    };
    let slot = |role| Slot { site: rng.usize(..sites), role };
    let slots = [Role::Voter, Role::Voter, Role::Witness, Role::Learner].map(slot);

    let suited =
        Protocol::ALL.iter().filter(|&&each| scenario.settings.why_unsupported(each).is_none());
    let mut placed = Vec::new();
    for &protocol in suited {
        let today = Deployment::new(protocol, [], Some(slots[0].site)).with_slots(&slots);
        let search = random_search(rng, &scenario, &constraints, &today);
        placed.push(assert_agreement(&search));
    }
    placed
}

#[test]
fn the_search_equals_enumeration_for_every_rule_and_role() {
    // Only a majority suits every protocol, so it gets more of the cases.
    let rules = [&RULES[..], &[Commit::Majority; 2]].concat();
    let mut placed = vec![Vec::new(); rules.len()];
    for_each_case(6 * rules.len() as u64, |rng| {
        let index = (rng.get_seed() % rules.len() as u64) as usize;
        placed[index].extend(agrees(rng, rules[index]));
    });
    for (commit, placed) in rules.iter().zip(placed).filter(|_| runs_default_cases()) {
        let found = placed.iter().filter(|&&placed| placed).count();
        assert!(found * 6 >= placed.len(), "{commit}: {found} of {} had an answer", placed.len());
    }
}

/// Sites on a line, named a, b, c and so on, with all clients at those given.
fn line(places: &[f64], clients: &[SiteId]) -> Scenario {
    let mut matrix = RttMatrix::new(('a'..).take(places.len()).map(Site::new)).unwrap();
    for Pair { a, b } in matrix.pairs() {
        matrix.set_rtt(a, b, Latency::from_ms((places[a] - places[b]).abs()));
    }
    let mut scenario = Scenario::new(matrix);
    scenario.set_clients(clients.iter().map(|&site| (site, 1.0))).unwrap();
    scenario
}

fn best(scenario: &Scenario, constraints: Constraints) -> Candidate {
    let search = Search::new(scenario, Protocol::Raft).constraints(constraints);
    search.run().unwrap().best().clone()
}

#[test]
fn two_and_two_and_one_is_faster_than_five_sites_and_survives_less() {
    let scenario = line(&[0.0, 10.0, 50.0, 90.0, 140.0], &[0]);
    let five = |per_site| {
        best(&scenario, Constraints { replicas: 5..=5, per_site, ..Constraints::default() })
    };
    let sites_survived =
        |found: &Candidate| scenario.roster(&found.deployment).survival().commits.sites;
    assert_eq!((five(1).latency.ms(), sites_survived(&five(1))), (50.0, 2));
    assert_eq!((five(3).latency.ms(), sites_survived(&five(3))), (10.0, 1));
    assert_eq!(
        five(3).deployment.replicas,
        [0, 0, 1, 1, 2],
        "three at a site would not survive it"
    );

    let tolerance = Survival::of_both(Tolerance { members: 2, sites: 2, regions: 2 });
    let held = Constraints { replicas: 5..=5, per_site: 2, tolerance, ..Constraints::default() };
    assert_eq!(best(&scenario, held).latency.ms(), 50.0);
}

#[test]
fn the_witness_goes_where_no_client_needs_a_replica_and_the_learner_to_the_farthest_readers() {
    let mut scenario = line(&[0.0, 10.0, 100.0, 300.0], &[0, 2]);
    scenario.settings.reads = Reads::Local;
    scenario.settings.write_ratio = 0.1;
    let witness = best(
        &scenario,
        Constraints { witnesses: RolePlacement::Anywhere(1), ..Constraints::default() },
    );
    assert_eq!((witness.deployment.witnesses(), witness.latency.ms()), (vec![1], 6.0));

    scenario.set_clients([(0, 8.0), (2, 1.0), (3, 1.0)]).unwrap();
    let constraints = Constraints {
        required: vec![0, 1, 2],
        learners: RolePlacement::Anywhere(1),
        ..Constraints::default()
    };
    assert_eq!(best(&scenario, constraints).deployment.learners(), [3]);
}

#[test]
fn ties_among_the_replicas_that_no_write_waits_for_need_no_walk() {
    // Three replicas are outside the quorum, and could be at any of 58 sites in either role.
    let places: Vec<f64> = (0..60).map(|site| f64::from(site) * 10.0).collect();
    let mut scenario = line(&places, &[0]);
    scenario.settings.replication.usual_disk = Latency::from_ms(2.0);
    let witnesses = RolePlacement::Anywhere(2);
    let constraints =
        Constraints { replicas: 7..=7, per_site: 2, witnesses, ..Constraints::default() };
    assert_eq!(best(&scenario, constraints).latency.ms(), 12.0);
}

#[test]
fn a_fast_path_is_refused_under_any_other_rule() {
    let mut scenario = line(&[0.0, 10.0, 50.0], &[0]);
    scenario.settings.replication.votes.insert(0, 2);
    let why = Search::new(&scenario, Protocol::EPaxos).run().unwrap_err().to_string();
    assert!(why.contains("a fast path is safe only among equal replicas"), "{why}");
}

#[test]
fn failures_cover_a_member_a_site_and_a_region() {
    let mut scenario = line(&[0.0, 10.0, 50.0, 5.0], &[3]);
    [0, 1].into_iter().for_each(|site| scenario.matrix.set_region(site, "west"));
    let deployment = Deployment::new(Protocol::Raft, [0, 0, 1, 1, 2], Some(0));
    let table = failures(&scenario, &deployment);
    let ms: Vec<_> = table.iter().map(|f| (f.name.as_str(), f.latency.map(Latency::ms))).collect();
    let expected = [
        ("one voter at a", Some(15.0)),
        ("one voter at b", Some(15.0)),
        ("a", Some(45.0)),
        ("b", Some(55.0)),
        ("c", Some(15.0)),
        ("west", None),
    ];
    assert_eq!(ms, expected);
}

#[test]
fn a_small_commit_quorum_outlives_its_followers_and_not_its_leader() {
    let mut scenario = line(&[0.0, 10.0, 50.0, 5.0], &[3]);
    scenario.settings.replication.commit = Commit::Any(1);
    let table = failures(&scenario, &Deployment::new(Protocol::Raft, 0..3, Some(0)));
    let outcomes: Vec<_> =
        table.iter().map(|f| (f.latency.map(Latency::ms), f.no_election)).collect();
    assert_eq!(outcomes, [(None, true), (Some(5.0), false), (Some(5.0), false)]);
}

#[test]
fn whatever_a_rule_can_survive_of_a_regions_loss_it_must() {
    let mut scenario = line(&[0.0, 1.0, 2.0, 50.0, 60.0], &[0]);
    (0..3).for_each(|site| scenario.matrix.set_region(site, "east"));
    scenario.settings.replication.commit = Commit::All;
    assert_eq!(best(&scenario, Constraints::default()).deployment.replicas, [0, 3, 4]);
    scenario.settings.replication.commit = Commit::Any(4);
    scenario.settings.replication.votes = (0..5).map(|site| (site, 2)).collect();
    assert_eq!(best(&scenario, Constraints::default()).deployment.replicas, [0, 3, 4]);
}
