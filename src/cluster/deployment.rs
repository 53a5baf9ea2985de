//! A deployment as it is asked for, with the one check of whether it can run; a deployment as it is
//! stored; and the kinds of change from one deployment to another.

use serde::{Deserialize, Serialize};
use strum::IntoStaticStr;

use crate::model::{
    Deployment, Entry, MAX_REPLICAS, Protocol, Replication, Role, RttMatrix, SiteId, faults,
    without,
};

/// The file, the flags and a what-if's URL each fill one in, and name its fields their own way.
#[derive(Clone, Debug)]
pub struct DeploymentSpec {
    pub protocol: Protocol,
    /// The site of each member that votes, witnesses included.
    pub replicas: Vec<SiteId>,
    pub witnesses: Vec<SiteId>,
    pub learners: Vec<SiteId>,
    pub leader: Option<SiteId>,
    pub entry: Entry,
    /// Overrides `entry`.
    pub entry_site: Option<SiteId>,
    pub synchronous: Vec<SiteId>,
    pub fast_set: Vec<SiteId>,
}

/// A field of a [`DeploymentSpec`], by the name that the file gives it.
pub type Field = &'static str;

/// What is wrong with one field, and the fix.
#[derive(Debug)]
pub struct FieldMistake {
    pub field: Field,
    pub why: String,
}

impl DeploymentSpec {
    /// Voters only, with clients entering at a leader that is yet to be chosen.
    pub fn new(protocol: Protocol, replicas: Vec<SiteId>) -> Self {
        Self::of(&Deployment::new(protocol, replicas, None))
    }

    pub fn of(deployment: &Deployment) -> Self {
        Self {
            protocol: deployment.protocol,
            replicas: deployment.replicas.clone(),
            witnesses: deployment.witnesses(),
            learners: deployment.learners(),
            leader: deployment.leader,
            entry: deployment.entry,
            entry_site: deployment.entry_site(),
            synchronous: deployment.synchronous(),
            fast_set: deployment.fast_set(),
        }
    }

    /// The deployment, with all members up. Whatever [`Self::mistakes`] finds is left out of it.
    pub fn build(&self) -> Deployment {
        let deployment = Deployment::new(self.protocol, self.replicas.clone(), self.leader)
            .with_roles(&self.witnesses, &self.learners)
            .waiting_for(&self.synchronous)
            .with_fast_set(&self.fast_set);
        match self.entry_site {
            Some(site) => deployment.entering_at(site),
            None => deployment.with_entry(self.entry),
        }
    }

    /// The deployment, or its first mistake as `field: why`. `spell` gives a field's name as the
    /// user writes it.
    pub fn resolve(
        &self,
        sites: &RttMatrix,
        rule: &Replication,
        spell: &dyn Fn(Field) -> String,
    ) -> Result<Deployment, String> {
        match self.mistakes(&|site| sites.name(site).into(), rule, spell).first() {
            Some(FieldMistake { field, why }) => Err(format!("{}: {why}", spell(field))),
            None => Ok(self.build()),
        }
    }

    pub fn mistakes(
        &self,
        name: &dyn Fn(SiteId) -> String,
        rule: &Replication,
        spell: &dyn Fn(Field) -> String,
    ) -> Vec<FieldMistake> {
        let check = SpecCheck { spec: self, built: self.build(), name, rule, spell };
        let found = [
            (if self.learners.is_empty() { "replicas" } else { "learners" }, check.size()),
            ("witnesses", check.witnesses()),
            ("leader", check.leader()),
            ("entry", check.entry()),
            ("commit", rule.why_no_commit(&self.replicas)),
            ("synchronous", check.standbys()),
            ("fast_set", check.fast_set()),
        ];
        found
            .into_iter()
            .filter_map(|(field, why)| Some(FieldMistake { field, why: why? }))
            .collect()
    }
}

struct SpecCheck<'a> {
    spec: &'a DeploymentSpec,
    built: Deployment,
    name: &'a dyn Fn(SiteId) -> String,
    rule: &'a Replication,
    spell: &'a dyn Fn(Field) -> String,
}

impl SpecCheck<'_> {
    fn size(&self) -> Option<String> {
        let count = self.built.members().len();
        (count > MAX_REPLICAS).then(|| {
            format!("the models take up to {MAX_REPLICAS} replicas and learners, not {count}; remove some")
        })
    }

    fn witnesses(&self) -> Option<String> {
        if let Some(&stray) = without(&self.spec.witnesses, &self.spec.replicas).first() {
            let (name, replicas) = ((self.name)(stray), (self.spell)("replicas"));
            return Some(format!("a witness is one of the replicas; add {name} to {replicas}"));
        }
        self.built.voter_sites().is_empty().then(|| {
            format!(
                "that leaves no replica that can lead; add one that is no witness to {}",
                (self.spell)("replicas")
            )
        })
    }

    fn leader(&self) -> Option<String> {
        let leader = self.spec.leader.filter(|site| !self.built.voter_sites().contains(site))?;
        let name = (self.name)(leader);
        Some(if self.spec.replicas.contains(&leader) {
            format!("{name} is a witness, which cannot lead; name another")
        } else {
            format!(
                "{name} has no replica that can lead; add it to {}, or {}",
                (self.spell)("replicas"),
                self.choose(Role::leads)
            )
        })
    }

    fn entry(&self) -> Option<String> {
        let forwards = self.rule.forwarders();
        let entries = self.built.sites_of(|member| forwards(member.role));
        let name = (self.name)(self.spec.entry_site.filter(|site| !entries.contains(site))?);
        Some(format!(
            "clients would enter at {name}, where no member takes writes; use leader, nearest or any, or {}",
            self.choose(forwards)
        ))
    }

    fn standbys(&self) -> Option<String> {
        let count = self.spec.synchronous.len();
        let others = without(&self.built.sites_of(|_| true), self.spec.leader.as_slice());
        if !without(&self.spec.synchronous, &others).is_empty() {
            return Some("list only the sites of members other than the leader".into());
        }
        (count > 0 && count != self.rule.commit.named_standbys()).then(|| {
            let commit = (self.spell)("commit");
            format!("this needs {commit} = \"sync:{count}\"; set that, or remove this")
        })
    }

    fn fast_set(&self) -> Option<String> {
        let DeploymentSpec { protocol, replicas, fast_set, .. } = self.spec;
        if fast_set.is_empty() {
            return None;
        }
        let Some(rule) = protocol.fast_set_rule() else {
            let others = Protocol::ALL.iter().filter(|other| other.fast_set_rule().is_some());
            let others: Vec<&str> = others.map(|other| other.name()).collect();
            return Some(format!(
                "{protocol} has none, unlike {}; remove it",
                others.join(" and ")
            ));
        };
        let set_name = format!("{protocol}'s {}", rule.name);
        if let Some(&stray) = without(fast_set, replicas).first() {
            let (name, listed) = ((self.name)(stray), (self.spell)("replicas"));
            return Some(format!(
                "{set_name} must be among its replicas, and it names {name} more often than {listed} does; list only replicas"
            ));
        }
        let (n, size) = (replicas.len(), fast_set.len());
        if !self.built.takes_fast_set_of(size) {
            let (fewest, most) = (rule.sizes)(n).into_inner();
            let wanted =
                if fewest == most { fewest.to_string() } else { format!("{fewest} to {most}") };
            return Some(format!("{set_name} must have {wanted} of the {n} replicas, not {size}"));
        }
        let leader = self.built.leader.filter(|_| self.built.leads_from_outside_fast_set())?;
        Some(format!("{set_name} must include the leader, {}", (self.name)(leader)))
    }

    fn choose(&self, wanted: fn(Role) -> bool) -> String {
        let mut sites = self.built.sites();
        sites.retain(|site| self.built.sites_of(|member| wanted(member.role)).contains(site));
        let names: Vec<String> = sites.into_iter().map(|site| (self.name)(site)).collect();
        format!("choose among {}", names.join(", "))
    }
}

/// Why `n` replicas cannot be set to survive so many failures, if they cannot. The models lower the
/// number to a minority, which the flag accepts with a warning, since a search tries several sizes.
pub fn faults_mistake(wanted: usize, n: usize) -> Option<String> {
    let most = faults(n, None);
    (!(1..=most).contains(&wanted))
        .then(|| format!("give at least 1, and at most {most}, a minority of the {n} replicas"))
}

/// A deployment by the names of its sites, which outlast a change to the list of sites.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Layout {
    pub protocol: Protocol,
    pub replicas: Vec<String>,
    /// Those of the replicas that are witnesses.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub witnesses: Vec<String>,
    /// The members besides the replicas.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub learners: Vec<String>,
    pub leader: Option<String>,
    /// The standbys that the leader waits for by name.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub synchronous: Vec<String>,
    /// The replicas that the fast path waits for. Empty if any will do.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub fast_set: Vec<String>,
    pub entry: Entry,
    /// Overrides `entry`: every client enters at this replica.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub entry_site: Option<String>,
}

impl Layout {
    pub fn of(deployment: &Deployment, matrix: &RttMatrix) -> Self {
        let name = |&site: &SiteId| matrix.name(site).to_owned();
        Self {
            protocol: deployment.protocol,
            replicas: deployment.replicas.iter().map(name).collect(),
            witnesses: deployment.witnesses().iter().map(name).collect(),
            learners: deployment.learners().iter().map(name).collect(),
            leader: deployment.leader.as_ref().map(name),
            synchronous: deployment.synchronous().iter().map(name).collect(),
            fast_set: deployment.fast_set().iter().map(name).collect(),
            entry: deployment.entry,
            entry_site: deployment.entry_site().as_ref().map(name),
        }
    }

    /// The deployment on these sites. `None` if one of the layout's sites is not among them.
    pub fn on(&self, matrix: &RttMatrix) -> Option<Deployment> {
        let sites = |names: &[String]| -> Option<Vec<SiteId>> {
            names.iter().map(|name| matrix.find(name)).collect()
        };
        let leader = self.leader.as_ref().and_then(|name| matrix.find(name));
        let deployment = Deployment::new(self.protocol, sites(&self.replicas)?, leader)
            .with_roles(&sites(&self.witnesses)?, &sites(&self.learners)?)
            .waiting_for(&sites(&self.synchronous)?)
            .with_fast_set(&sites(&self.fast_set)?);
        match &self.entry_site {
            Some(name) => Some(deployment.entering_at(matrix.find(name)?)),
            None => Some(deployment.with_entry(self.entry)),
        }
    }

    /// The site of each member that has this role.
    pub fn sites_with(&self, role: Role) -> Vec<String> {
        match role {
            Role::Witness => self.witnesses.clone(),
            Role::Voter => without(&self.replicas, &self.witnesses),
            Role::Learner => self.learners.clone(),
        }
    }

    pub fn has_routing_of(&self, other: &Self) -> bool {
        self.entry == other.entry && self.entry_site == other.entry_site
    }
}

/// A kind of change, from the least disruptive to the most.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize, IntoStaticStr,
)]
#[strum(serialize_all = "lowercase")]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// Send clients to the leader.
    Routing,
    Leader,
    /// Give members other roles where they are, as by promoting a learner, or by choosing another
    /// synchronous standby or fast set.
    Role,
    Placement,
    Protocol,
}

impl Kind {
    pub const ALL: [Self; 5] =
        [Self::Routing, Self::Leader, Self::Role, Self::Placement, Self::Protocol];

    pub fn name(self) -> &'static str {
        self.into()
    }

    pub fn alert_name(self) -> &'static str {
        match self {
            Self::Routing => "RoutingChangeRecommended",
            Self::Leader => "LeaderMoveRecommended",
            Self::Role => "RoleChangeRecommended",
            Self::Placement => "PlacementChangeRecommended",
            Self::Protocol => "ProtocolSwitchRecommended",
        }
    }

    /// Whether such a change keeps every member's site and role.
    pub fn is_in_place(self) -> bool {
        self < Self::Role
    }

    /// Whether going from one deployment to the other takes a change of this kind.
    pub fn separates(self, a: &Deployment, b: &Deployment) -> bool {
        match self {
            Self::Routing => a.entry != b.entry || a.entry_site() != b.entry_site(),
            Self::Leader => a.leader != b.leader,
            Self::Role => {
                a.same_sites(b)
                    && (!a.same_replicas(b)
                        || a.waits_for_others_than(b)
                        || a.has_other_fast_set_than(b))
            }
            Self::Placement => !a.same_sites(b),
            Self::Protocol => a.protocol != b.protocol,
        }
    }

    /// Whether a change of this kind, which was to lead to `goal`, has been made.
    pub fn is_made(self, today: &Deployment, goal: &Deployment) -> bool {
        match self {
            Self::Role => {
                today.same_replicas(goal)
                    && today.synchronous() == goal.synchronous()
                    && today.fast_set() == goal.fast_set()
            }
            Self::Placement => today.same_replicas(goal),
            Self::Routing | Self::Leader | Self::Protocol => !self.separates(today, goal),
        }
    }

    /// The kinds of change that lie between two deployments, least disruptive first.
    pub fn between(a: &Deployment, b: &Deployment) -> Vec<Self> {
        Self::ALL.into_iter().filter(|kind| kind.separates(a, b)).collect()
    }
}

/// Whether `to` has the same members in the same roles, and another fast set.
pub fn is_fast_set_change(from: &Deployment, to: &Deployment) -> bool {
    to.has_other_fast_set_than(from) && to.same_replicas(from)
}

/// Whether `to` differs in its synchronous standbys and in nothing else.
pub fn is_standby_change(from: &Deployment, to: &Deployment) -> bool {
    to.waits_for_others_than(from) && to.leader == from.leader && to.same_replicas(from)
}
