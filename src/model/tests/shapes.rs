//! Members, roles and commit rules, against their definitions written out by hand.

use fastrand::Rng;

use crate::model::*;

/// A group small enough to try every set of its replicas, each set as a bit mask.
#[derive(Debug)]
struct RandomGroup {
    scenario: Scenario,
    deployment: Deployment,
}

impl RandomGroup {
    fn random(rng: &mut Rng) -> Self {
        let mut matrix = RttMatrix::new((0..6).map(|i| Site::new(format!("s{i}")))).unwrap();
        for site in matrix.ids() {
            matrix.set_region(site, format!("r{}", rng.u8(..4)));
        }
        for Pair { a, b } in matrix.pairs() {
            matrix.set_rtt(a, b, Latency::from_ms(rng.u8(1..=9).into()));
            let samples = (0..3).map(|_| Latency::from_ms(rng.u8(1..=9).into()));
            matrix.set_samples(a, b, RttSamples::new(samples));
        }
        let replicas: Vec<SiteId> = (0..rng.usize(1..=7)).map(|_| rng.usize(..6)).collect();
        let mut scenario = Scenario::new(matrix);
        let rule = &mut scenario.settings.replication;
        if rng.bool() {
            rule.votes = (0..6).map(|site| (site, rng.usize(1..=3))).collect();
        }
        let any = Commit::Any(rng.usize(1..=rule.total_votes(&replicas)));
        rule.commit = [Commit::Majority, Commit::All, Commit::Regions, any][rng.usize(..4)];
        let leader = replicas[0];
        Self { scenario, deployment: Deployment::new(Protocol::Raft, replicas, Some(leader)) }
    }

    fn everyone(&self) -> u32 {
        (1 << self.deployment.replicas.len()) - 1
    }

    fn sites(&self, set: u32) -> Vec<SiteId> {
        let replicas = self.deployment.replicas.iter().enumerate();
        replicas.filter(|(index, _)| set >> index & 1 == 1).map(|(_, &site)| site).collect()
    }

    fn commits(&self, set: u32) -> bool {
        self.scenario.roster(&self.deployment).commits(|member| set >> member.id.index & 1 == 1)
    }

    fn elects(&self, set: u32) -> bool {
        self.scenario.roster(&self.deployment).elects(|member| set >> member.id.index & 1 == 1)
    }

    fn region(&self, site: SiteId) -> &str {
        self.scenario.matrix.sites()[site].region_name()
    }

    fn commits_by_definition(&self, set: u32) -> bool {
        let rule = &self.scenario.settings.replication;
        let votes = |set: u32, region: Option<&str>| -> usize {
            let sites = self.sites(set).into_iter();
            let counted = sites.filter(|&site| region.is_none_or(|name| name == self.region(site)));
            counted.map(|site| rule.votes.get(&site).copied().unwrap_or(1)).sum()
        };
        let has_most = |region| 2 * votes(set, region) > votes(self.everyone(), region);
        let mut regions: Vec<&str> =
            self.deployment.replicas.iter().map(|&s| self.region(s)).collect();
        regions.sort_unstable();
        regions.dedup();
        match rule.commit {
            Commit::Majority => has_most(None),
            Commit::All => set == self.everyone(),
            Commit::Any(needed) => votes(set, None) >= needed,
            Commit::Standbys { count, .. } => set.count_ones() as usize > count,
            Commit::Regions => {
                2 * regions.iter().filter(|&&name| has_most(Some(name))).count() > regions.len()
            }
        }
    }

    /// One less than the fewest units whose loss leaves too few for `enough`.
    fn tolerance(&self, enough: impl Fn(u32) -> bool) -> Tolerance {
        let fatal: Vec<u32> =
            (0..=self.everyone()).filter(|lost| !enough(self.everyone() ^ lost)).collect();
        let survived = |unit: &dyn Fn(SiteId) -> String| {
            let units = |&lost: &u32| {
                self.sites(lost)
                    .into_iter()
                    .map(unit)
                    .collect::<std::collections::BTreeSet<_>>()
                    .len()
            };
            fatal.iter().map(units).min().unwrap() - 1
        };
        Tolerance {
            members: fatal.iter().map(|lost| lost.count_ones() as usize).min().unwrap() - 1,
            sites: survived(&|site| site.to_string()),
            regions: survived(&|site| self.region(site).into()),
        }
    }
}

fn shapes() -> impl Iterator<Item = RandomGroup> {
    (0..400).map(|seed| RandomGroup::random(&mut Rng::with_seed(seed)))
}

#[test]
fn every_election_meets_every_commit_and_every_other_election() {
    for shape in shapes() {
        assert!(shape.commits(shape.everyone()) && shape.elects(shape.everyone()), "{shape:?}");
        for set in 0..=shape.everyone() {
            assert_eq!(shape.commits(set), shape.commits_by_definition(set), "{set:b} {shape:?}");
            let rest = shape.everyone() ^ set;
            let is_missed = shape.elects(set) && (shape.commits(rest) || shape.elects(rest));
            assert!(!is_missed, "{set:b} {shape:?}");
        }
    }
}

#[test]
fn each_rule_survives_just_what_it_claims() {
    for shape in shapes() {
        let claimed = shape.scenario.roster(&shape.deployment).survival();
        assert_eq!(claimed.commits, shape.tolerance(|left| shape.commits(left)), "{shape:?}");
        assert_eq!(claimed.elections, shape.tolerance(|left| shape.elects(left)), "{shape:?}");
    }
}

#[test]
fn a_write_waits_in_each_time_slice_for_the_quickest_quorum() {
    for shape in shapes() {
        let RandomGroup { scenario, deployment } = &shape;
        let leader = deployment.replicas[0];
        let at = |slice: usize| {
            let reply =
                |(index, &site): (usize, &SiteId)| match scenario.matrix.samples(leader, site) {
                    Some(samples) => samples.ns()[slice] / 1e6,
                    None => f64::from(index > 0),
                };
            let last_reply = |set: u32| {
                let replicas = deployment.replicas.iter().enumerate();
                replicas.filter(|(index, _)| set >> index & 1 == 1).map(reply).fold(0.0, f64::max)
            };
            let quorums = (0..=shape.everyone()).filter(|&set| shape.commits_by_definition(set));
            quorums.map(last_reply).fold(f64::INFINITY, f64::min)
        };
        let expected = (at(0) + at(1) + at(2)) / 3.0;
        let latency = scenario.latency_at(deployment, leader).unwrap().ms();
        assert!((latency - expected).abs() < 1e-5, "{latency} {expected} {shape:?}");
    }
}

/// a is 10 ms from b and 100 from c, which is 95 from b. The clients at x are 30, 20 and 5 from
/// them.
fn triangle() -> Scenario {
    let mut matrix = RttMatrix::new(["a", "b", "c", "x"].map(Site::new)).unwrap();
    for (a, b, ms) in [(0, 1, 10.), (0, 2, 100.), (1, 2, 95.), (3, 0, 30.), (3, 1, 20.), (3, 2, 5.)]
    {
        matrix.set_rtt(a, b, Latency::from_ms(ms));
    }
    let mut scenario = Scenario::new(matrix);
    scenario.set_clients([(3, 1.0)]).unwrap();
    scenario
}

fn raft() -> Deployment {
    Deployment::new(Protocol::Raft, 0..3, Some(0))
}

#[test]
fn disks_and_rounds_slow_a_write_and_not_a_read() {
    let ms = |disk: &[(SiteId, f64)], rounds, write_ratio| {
        let mut scenario = triangle();
        let settings = &mut scenario.settings;
        settings.replication.disk = disk.iter().map(|&(s, ms)| (s, Latency::from_ms(ms))).collect();
        settings.replication.rounds = rounds;
        settings.reads = Reads::Consensus;
        settings.write_ratio = write_ratio;
        scenario.latency(&raft()).unwrap().ms()
    };
    assert_eq!(ms(&[(1, 40.0)], 1, 1.0), 30.0 + 50.0);
    assert_eq!(ms(&[(1, 400.0)], 1, 1.0), 30.0 + 100.0, "the far follower answers first");
    assert_eq!(ms(&[(0, 8.0)], 1, 1.0), 30.0 + 10.0, "the leader syncs while it sends");
    assert_eq!(ms(&[(0, 25.0)], 1, 1.0), 30.0 + 25.0);
    assert_eq!(ms(&[(1, 5.0)], 3, 1.0), 30.0 + 45.0);
    assert_eq!(ms(&[(1, 5.0)], 3, 0.5), 30.0 + (45.0 + 10.0) / 2.0);
}

#[test]
fn reads_go_to_learners_and_never_to_witnesses() {
    let ms = |reads, deployment: &Deployment| {
        let mut scenario = triangle();
        scenario.settings.reads = reads;
        scenario.settings.write_ratio = 0.0;
        scenario.latency(deployment).unwrap().ms()
    };
    let nearest = raft().with_entry(Entry::Nearest);
    let witnessed = nearest.clone().with_roles(&[2], &[]);
    let learned = nearest.clone().with_roles(&[], &[3]);
    let each = |reads| [&nearest, &witnessed, &learned].map(|deployment| ms(reads, deployment));
    assert_eq!(each(Reads::Local), [5.0, 20.0, 0.0]);
    assert_eq!(each(Reads::Any), [18.333333, 25.0, 13.75]);
    assert_eq!(each(Reads::Forwarded), [105.0, 30.0, 30.0]);
}

#[test]
fn a_learner_that_does_not_forward_is_no_entry() {
    let mut scenario = triangle();
    let deployment = raft().with_entry(Entry::Nearest).with_roles(&[], &[3]);
    assert_eq!(scenario.latency(&deployment).unwrap().ms(), 40.0);
    scenario.settings.replication.learners_forward = false;
    assert_eq!(scenario.latency(&deployment).unwrap().ms(), 115.0);
}

#[test]
fn witnesses_cannot_lead_so_they_do_not_help_an_election() {
    let scenario = triangle();
    let two = raft().with_roles(&[1, 2], &[]);
    let survival = scenario.roster(&two).survival();
    assert_eq!((survival.commits.members, survival.elections.members), (1, 0));
    assert!(scenario.latency(&two.with_leader(1)).is_err());
}

#[test]
fn every_protocol_counts_two_replicas_at_one_site() {
    let mut scenario = triangle();
    scenario.set_clients([(0, 1.0)]).unwrap();
    scenario.settings.set_p_slow(0.0);
    let ms =
        |protocol| scenario.latency(&Deployment::new(protocol, [0, 0, 2], Some(0))).unwrap().ms();
    assert_eq!(Protocol::PAPER.map(ms), [1.0, 1.0, 100.0, 1.0, 1.0]);
}

#[test]
fn a_member_that_is_down_slows_other_sites_clients_as_the_loss_of_its_site_does() {
    let rng = &mut Rng::with_seed(3);
    let mut compared = 0;
    for round in 0..400 {
        let mut matrix = RttMatrix::new((0..7).map(|i| Site::new(format!("s{i}")))).unwrap();
        for Pair { a, b } in matrix.pairs() {
            matrix.set_rtt(a, b, Latency::from_ms(rng.u8(1..).into()));
        }
        let mut scenario = Scenario::new(matrix);
        scenario.set_clients((0..7).filter(|&site| site != 1).map(|site| (site, 1.0))).unwrap();
        scenario.settings.model = ModelSet::ALL[round % 2];
        scenario.settings.early_ack = rng.bool();
        scenario.settings.write_ratio = 0.5;
        scenario.settings.reads = Reads::ALL[rng.usize(..Reads::ALL.len())];
        let without_the_site = scenario.after_losing(&[1]).unwrap();
        for &protocol in Protocol::ALL {
            let whole = Deployment::new(protocol, 0..rng.usize(3..=5), Some(0))
                .with_entry(Entry::ALL[rng.usize(..Entry::ALL.len())]);
            let latency = scenario.latency(&whole.clone().with_down(&[Slot::voter(1)]));
            assert_eq!(latency, without_the_site.latency(&whole), "{whole:?} in round {round}");
            compared += usize::from(latency.is_ok());
        }
    }
    assert!(compared > 3000, "{compared}");
}

#[test]
fn a_member_keeps_its_id_through_changes_of_role_state_and_leader() {
    let before = Deployment::new(Protocol::Raft, [0, 0, 1], Some(0)).with_roles(&[], &[2]);
    let [first, second, _, learner] = before.members()[..].try_into().unwrap();
    let after = before.with_role(first.id, Role::Learner).with_role(learner.id, Role::Voter);
    let after = after.with_down(&[second.slot()]).with_leader(1);
    let now = |old: Member| {
        let member = *after.members().iter().find(|member| member.id == old.id).unwrap();
        (member.site, member.role, member.votes, member.is_up())
    };
    assert_eq!(now(first), (0, Role::Learner, 0, true));
    assert_eq!(now(second), (0, Role::Voter, 1, false));
    assert_eq!(now(learner), (2, Role::Voter, 1, true));
    assert_eq!(after.replicas, [0, 1, 2]);
}

#[test]
fn a_program_may_edit_the_public_list_of_replicas() {
    let mut edited = Deployment::new(Protocol::Raft, [0, 1, 2], Some(0));
    edited.replicas[2] = 3;
    edited.replicas.push(4);
    assert_eq!(edited, Deployment::new(Protocol::Raft, [0, 1, 3, 4], Some(0)));
    assert_eq!(edited.with_leader(4).possible_leaders(), [0, 1, 3, 4]);
}
