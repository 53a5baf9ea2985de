//! A deployment as somebody has asked for it, and the one check of whether it can run. The file,
//! the flags and a what-if's URL each fill in a [`DeploymentSpec`], and name its fields their own way.

use crate::model::{
    Deployment, Entry, MAX_REPLICAS, Protocol, Replication, Role, RttMatrix, SiteId, faults,
    without,
};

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

/// A part of the description, by the name that the file gives it.
pub type Field = &'static str;

/// What is wrong with one field, and the fix.
#[derive(Debug)]
pub struct Invalid {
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
            Some(Invalid { field, why }) => Err(format!("{}: {why}", spell(field))),
            None => Ok(self.build()),
        }
    }

    pub fn mistakes(
        &self,
        name: &dyn Fn(SiteId) -> String,
        rule: &Replication,
        spell: &dyn Fn(Field) -> String,
    ) -> Vec<Invalid> {
        let check = Check { spec: self, built: self.build(), name, rule, spell };
        let found = [
            (if self.learners.is_empty() { "replicas" } else { "learners" }, check.size()),
            ("witnesses", check.witnesses()),
            ("leader", check.leader()),
            ("entry", check.entry()),
            ("commit", rule.out_of_reach(&self.replicas)),
            ("synchronous", check.standbys()),
            ("fast_set", check.fast_set()),
        ];
        found.into_iter().filter_map(|(field, why)| Some(Invalid { field, why: why? })).collect()
    }
}

struct Check<'a> {
    spec: &'a DeploymentSpec,
    built: Deployment,
    name: &'a dyn Fn(SiteId) -> String,
    rule: &'a Replication,
    spell: &'a dyn Fn(Field) -> String,
}

impl Check<'_> {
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
        let subject = format!("{protocol}'s {}", rule.name);
        if let Some(&stray) = without(fast_set, replicas).first() {
            let (name, listed) = ((self.name)(stray), (self.spell)("replicas"));
            return Some(format!(
                "{subject} must be among its replicas, and it names {name} more often than {listed} does; list only replicas"
            ));
        }
        let (n, size) = (replicas.len(), fast_set.len());
        if !self.built.takes_fast_set_of(size) {
            let (fewest, most) = (rule.sizes)(n).into_inner();
            let wanted =
                if fewest == most { fewest.to_string() } else { format!("{fewest} to {most}") };
            return Some(format!("{subject} must have {wanted} of the {n} replicas, not {size}"));
        }
        let leader = self.built.leader.filter(|_| self.built.leads_from_outside_fast_set())?;
        Some(format!("{subject} must include the leader, {}", (self.name)(leader)))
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
