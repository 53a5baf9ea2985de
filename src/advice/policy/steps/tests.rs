use fastrand::Rng;

use super::Action::{Add, Lead, Make, Remove, RemoveDead};
use super::*;
use crate::cluster::{Group, Workload};
use crate::measure::network::Network;
use crate::measure::readings::Readings;
use crate::model::{Objective, Protocol, RttMatrix, Settings, Site};
use crate::search::Constraints;

/// A change of placement. Sites are numbered, and the higher of two is further from site 0.
#[derive(Debug)]
struct Case {
    /// By site.
    regions: Vec<usize>,
    down: Vec<SiteId>,
    today: Vec<SiteId>,
    leader: Option<SiteId>,
    goal: Vec<SiteId>,
    new_leader: SiteId,
}

impl Case {
    /// Each of ten sites is up and is its own region. The first of each list leads.
    fn new(today: &[SiteId], goal: &[SiteId]) -> Self {
        Self {
            regions: (0..10).collect(),
            down: Vec::new(),
            today: today.to_vec(),
            leader: Some(today[0]),
            goal: goal.to_vec(),
            new_leader: goal[0],
        }
    }

    fn random(rng: &mut Rng) -> Self {
        let size = rng.usize(3..=6);
        let today = rng.choose_multiple(0..10, size);
        let size = rng.usize(3..=6);
        let goal = rng.choose_multiple(0..10, size);
        let regions = rng.usize(3..=12);
        let outages = rng.usize(..=5).saturating_sub(2);
        Self {
            regions: (0..10).map(|_| rng.usize(..regions)).collect(),
            down: rng.choose_multiple(0..10, outages),
            leader: rng.choice(today.clone()).filter(|_| rng.u8(..5) > 0),
            new_leader: goal[rng.usize(..goal.len())],
            today,
            goal,
        }
    }

    fn steps(&self) -> Result<Vec<Step>, NoSafeSteps> {
        let mut matrix = RttMatrix::new((0..10).map(|i| Site::new(format!("s{i}")))).unwrap();
        for a in 0..10 {
            matrix.set_region(a, format!("r{}", self.regions[a]));
            for b in 0..a {
                matrix.set_rtt(a, b, Latency::from_ms(10.0 * (a - b) as f64));
            }
        }
        self.down.iter().for_each(|&site| matrix.cut_off(site));
        let mut network = Network::from_table(matrix);
        network.down = self.down.clone();
        let group = Group {
            election_timeout: Group::USUAL_ELECTION_TIMEOUT,
            today: Deployment::new(Protocol::Raft, self.today.clone(), self.leader),
            workload: only_writes(),
            constraints: Constraints::default(),
            members_source: Default::default(),
            timeout_rule: None,
            allows_less_tolerance: false,
            protocols: vec![Protocol::Raft],
        };
        let readings = Readings::none(10);
        let state = ClusterState::new(&network, &group, &readings);
        let to = Deployment::new(Protocol::Raft, self.goal.clone(), Some(self.new_leader));
        steps(&state, &to)
    }

    fn actions(&self) -> Vec<Action> {
        self.steps().unwrap().iter().map(|step| step.action).collect()
    }

    fn working(&self, members: &[SiteId]) -> Vec<SiteId> {
        members.iter().copied().filter(|site| !self.down.contains(site)).collect()
    }

    fn survives_losing(&self, members: &[SiteId], region: usize) -> bool {
        let left = self.working(members).into_iter().filter(|&s| self.regions[s] != region);
        2 * left.count() > members.len()
    }

    fn survives_any_region(&self, members: &[SiteId]) -> bool {
        self.regions.iter().all(|&region| self.survives_losing(members, region))
    }

    /// Tries every order that keeps a quorum. One that must keep the regions too also has a member
    /// that stays and can lead meanwhile, so the leader is no obstacle.
    fn has_an_order(&self, members: &[SiteId], keep_regions: bool, seen: &mut Vec<bool>) -> bool {
        let bits = |sites: &[SiteId]| sites.iter().map(|site| 1 << site).sum::<usize>();
        let votes = self.working(members).len();
        if 2 * votes <= members.len() || std::mem::replace(&mut seen[bits(members)], true) {
            return false;
        }
        if bits(members) == bits(&self.goal) {
            return true;
        }
        if keep_regions && !self.survives_any_region(members) {
            return false;
        }
        (0..10).any(|site| {
            let mut next = members.to_vec();
            match (members.contains(&site), self.goal.contains(&site)) {
                (true, false) => next.retain(|&other| other != site),
                (false, true) if !self.down.contains(&site) && 2 * votes > members.len() + 1 => {
                    next.push(site)
                }
                _ => return false,
            }
            self.has_an_order(&next, keep_regions, seen)
        })
    }

    /// Carries out the steps, and checks the cluster after each.
    fn check(&self, steps: &[Step]) {
        let mut members = self.today.clone();
        let mut leader = self.leader.filter(|leader| !self.down.contains(leader));
        let survived = self.survives_any_region(&members);
        for step in steps {
            let votes = self.working(&members).len();
            match step.action {
                Add(Slot { site, .. }) => {
                    assert!(!members.contains(&site) && !self.down.contains(&site), "{self:?}");
                    members.push(site);
                    assert!(2 * votes > members.len(), "no quorum while it catches up: {self:?}");
                }
                Make(..) | Action::Synchronize(_) => panic!("no role changes here: {self:?}"),
                Remove(Slot { site, .. }) | RemoveDead(Slot { site, .. }) => {
                    let dead = self.down.contains(&site);
                    assert_eq!(matches!(step.action, RemoveDead(_)), dead, "{self:?}");
                    assert!(dead || leader.is_some_and(|leader| leader != site), "{self:?}");
                    members.remove(members.iter().position(|&member| member == site).unwrap());
                }
                Lead(site) => {
                    assert!(self.working(&members).contains(&site), "{self:?}");
                    leader = Some(site);
                }
            }
            assert!(2 * self.working(&members).len() > members.len(), "{self:?}");
            match step.exposed_to {
                Some(site) => assert!(
                    survived && !self.survives_losing(&members, self.regions[site]),
                    "{self:?}"
                ),
                None => assert!(!survived || self.survives_any_region(&members), "{self:?}"),
            }
        }
        assert!(steps.is_sorted_by_key(|step| !matches!(step.action, RemoveDead(_))), "{self:?}");
        assert!(members.len() == self.goal.len() && without(&members, &self.goal).is_empty());
        assert_eq!(leader, Some(self.new_leader), "{self:?}");
    }
}

fn only_writes() -> Workload {
    let Settings { model, write_ratio, reads, response, early_ack, overhead, .. } =
        Settings::default();
    Workload {
        clients: Vec::new(),
        objective: Objective::Mean,
        model,
        write_ratio,
        reads,
        response,
        replication: Default::default(),
        early_ack,
        thrifty: true,
        overhead,
        p_slow: Default::default(),
        p_slow_is_set: false,
        fast_quorum: Default::default(),
        execution_delay: Default::default(),
    }
}

#[test]
fn every_state_on_the_way_is_safe_and_no_safe_order_is_missed() {
    let rng = &mut Rng::with_seed(1);
    let mut refused = 0;
    let mut exposed = 0;
    for _ in 0..2000 {
        let case = Case::random(rng);
        let has_an_order =
            |keep_regions| case.has_an_order(&case.today, keep_regions, &mut vec![false; 1 << 10]);
        let possible = has_an_order(false) && !case.down.contains(&case.new_leader);
        assert_eq!(case.steps().is_ok(), possible, "{case:?}");
        let Ok(steps) = case.steps() else {
            refused += 1;
            continue;
        };
        case.check(&steps);

        let someone_stays = case.working(&case.today).iter().any(|site| case.goal.contains(site));
        let last_change = steps.iter().rposition(|step| !matches!(step.action, Lead(_)));
        let on_the_way = steps[..last_change.unwrap_or(0)].iter();
        if someone_stays && on_the_way.clone().any(|step| step.exposed_to.is_some()) {
            assert!(!has_an_order(true), "a region was risked without need: {case:?}");
            exposed += 1;
        }
    }
    assert!((100..1000).contains(&refused) && exposed > 50, "{refused} and {exposed}");
}

#[test]
fn the_leader_moves_before_it_is_removed() {
    assert_eq!(
        Case::new(&[0, 1, 2], &[3, 1, 2]).actions(),
        [Add(Slot::voter(3)), Lead(3), Remove(Slot::voter(0))]
    );
    assert_eq!(Case::new(&[0, 1, 2], &[1, 0, 2]).actions(), [Lead(1)]);
    assert_eq!(Case::new(&[0, 1, 2], &[0, 1, 2]).actions(), []);
}

#[test]
fn an_unknown_leader_moves_before_any_working_member_is_removed() {
    let case = Case { leader: None, ..Case::new(&[0, 1, 2], &[0, 1, 3]) };
    assert_eq!(case.actions(), [Add(Slot::voter(3)), Lead(0), Remove(Slot::voter(2))]);
}

#[test]
fn a_dead_member_leaves_before_its_replacement_joins() {
    let case = Case { down: vec![2], ..Case::new(&[0, 1, 2], &[0, 1, 3]) };
    assert_eq!(case.actions(), [RemoveDead(Slot::voter(2)), Add(Slot::voter(3))]);
}

#[test]
fn a_replica_leaves_first_where_joining_would_crowd_its_region() {
    // With 5 added first, one region would hold three of six. The leader needs a stand-in.
    let regions = vec![0, 0, 2, 3, 4, 0, 6, 7, 8, 9];
    let case = Case { regions, ..Case::new(&[0, 1, 2, 3, 4], &[5, 1, 2, 3, 4]) };
    assert_eq!(case.actions(), [Lead(4), Remove(Slot::voter(0)), Add(Slot::voter(5)), Lead(5)]);
    assert!(case.steps().unwrap().iter().all(|step| step.exposed_to.is_none()));
}

#[test]
fn a_change_with_no_safe_order_is_refused() {
    let with_down = |down: &[SiteId], goal: &[SiteId]| {
        Case { down: down.to_vec(), ..Case::new(&[0, 1, 2], goal) }.steps()
    };
    assert_eq!(with_down(&[1, 2], &[0, 3, 4]), Err(NoSafeSteps::NoQuorum));
    assert_eq!(with_down(&[3], &[0, 1, 3]), Err(NoSafeSteps::TargetIsDown));
    assert_eq!(with_down(&[2], &[0, 2, 3]), Err(NoSafeSteps::NoOrder), "the dead one stays");
    assert_eq!(Case::new(&[0], &[0, 1, 2]).steps(), Err(NoSafeSteps::NoOrder));
}
