//! Takes from each look at a replica what concerns one member of one group.

use std::sync::Arc;

use super::local::Local;
use super::replica::{self, Sample, Selectors};
use super::shared::Followed;
use super::source::Failure;
use crate::config::{Config, Replica};
use crate::formats::exposition::Exposition;
use crate::measure::record::Timed;
use crate::runtime::daemon::lock;
use crate::systems::Facts;

pub struct Listener {
    site: String,
    /// The replica's URL or socket, for messages.
    place: String,
    group: Arc<Followed>,
    member: usize,
    pub selectors: Selectors,
}

impl Listener {
    pub fn new(site: &str, place: String, group: Arc<Followed>, member: usize) -> Self {
        let selectors = Selectors::of(&group.local.members[member]);
        Self { site: site.into(), place, group, member, selectors }
    }

    /// Whether the configuration has a member here, or one has been discovered.
    pub fn has_a_member(&self) -> bool {
        self.group.local.is_member
            || lock(&self.group.members).get(self.member).is_some_and(|one| one.has_worked())
    }

    /// Applies one scrape. Returns the error, if an expected member could not be read.
    pub fn hear(
        &self,
        config: &Config,
        facts: Result<&Facts, &Failure>,
        metrics: &Exposition,
    ) -> Option<String> {
        let sample = facts.map_err(Failure::clone).and_then(|facts| self.sample(facts, metrics));
        let is_ours = |sample: &Sample| self.is_of_this_cluster(config, &sample.facts);
        if !self.has_a_member() && !sample.as_ref().is_ok_and(is_ours) {
            self.note_vacancy(sample.err());
            return None;
        }
        // A record with `lists_groups` set must contain the groups, so they are updated first.
        if self.replica().lists_groups() {
            self.hear_of_groups(config, facts, metrics);
        }
        self.tell(&self.group, sample.as_ref());
        sample.err().map(|failure| self.group.local.describe(&failure.why))
    }

    /// Records why no member was found. Named groups record nothing, since thousands of them may
    /// have no member here.
    fn note_vacancy(&self, failure: Option<Failure>) {
        const FOREIGN: &str = "the members that it lists are not at this file's sites";
        let mut members = lock(&self.group.members);
        if let Some(member) =
            members.get_mut(self.member).filter(|_| self.group.local.name.is_none())
        {
            let why = failure.as_ref().map_or(FOREIGN, |failure| &failure.why);
            member.vacant = Some(format!("{:.150}: {why}", self.place));
        }
    }

    fn replica(&self) -> &Replica {
        &self.group.local.members[self.member]
    }

    fn sample(&self, facts: &Facts, metrics: &Exposition) -> Result<Sample, Failure> {
        let refuse = |why: String| Failure { why, answered: true };
        let facts = match &self.replica().stream {
            Some(stream) if facts.unfit.is_none() => facts.of_stream(stream).ok_or_else(|| {
                refuse(format!("it has no replica of the stream {stream:.100}; see replica.stream"))
            })?,
            _ => facts.clone(),
        };
        self.selectors.sample(metrics, facts).map_err(|why| refuse(why.to_string()))
    }

    /// Another cluster's replica may run here, so most of the listed members must be at our sites.
    /// Groups are listed by name alone, so the controller checks whose they are.
    fn is_of_this_cluster(&self, config: &Config, facts: &Facts) -> bool {
        let listed = facts.members.as_deref().unwrap_or_default();
        let known = listed.iter().filter_map(|member| config.directory().find(&member.peer()));
        let has_our_stream = self.replica().stream.is_some() && facts.unfit.is_none();
        has_our_stream
            || (self.replica().lists_groups() && facts.groups.is_some())
            || 2 * known.count() > listed.len()
    }

    /// Updates the discovered groups. A group is dropped once no local member lists it. While the
    /// list cannot be read, all groups are kept.
    fn hear_of_groups(
        &self,
        config: &Config,
        facts: Result<&Facts, &Failure>,
        metrics: &Exposition,
    ) {
        let mut held = lock(&self.group.held);
        let listed = facts.ok().and_then(|facts| facts.groups.as_ref());
        let names = listed.into_iter().flat_map(|groups| groups.keys());
        for name in names.filter(|name| config.may_name_a_group(name)) {
            if !held.contains_key(name) && held.len() < config.room_for_groups() {
                held.insert(name.clone(), Arc::new(self.held_group(name)));
            }
        }
        held.retain(|name, group| {
            let own = match facts {
                Ok(facts) if facts.unfit.is_some() => {
                    Ok(Facts { unfit: facts.unfit.clone(), ..Facts::default() })
                }
                Ok(facts) => match facts.of_group(name) {
                    Some(own) => Ok(own),
                    None if listed.is_some() => return self.leave(group),
                    None => Err(Failure { why: "it lists no groups".into(), answered: true }),
                },
                Err(failure) => Err(failure.clone()),
            };
            let sample = own.and_then(|own| self.sample(&own, metrics));
            let is_here = lock(&group.members)[self.member].has_worked();
            if is_here || sample.as_ref().is_ok_and(|sample| sample.facts.unfit.is_none()) {
                self.tell(group, sample.as_ref());
            }
            true
        });
    }

    fn held_group(&self, name: &str) -> Followed {
        let bare = vec![Replica::default(); self.group.local.members.len()];
        let local = Local { name: Some(name.into()), members: bare, ..self.group.local.clone() };
        Followed::new(&self.site, local, None)
    }

    /// Returns whether another member here still holds the group.
    fn leave(&self, group: &Followed) -> bool {
        let mut members = lock(&group.members);
        members[self.member] = replica::Member::default();
        members.iter().any(replica::Member::has_worked)
    }

    fn tell(&self, group: &Followed, sample: Result<&Sample, &Failure>) {
        let members = &mut *lock(&group.members);
        // A reload has taken the members, and this scrape is about to be cancelled.
        let Some(member) = members.get_mut(self.member) else { return };
        match sample {
            Ok(sample) => {
                let counted = member.read(sample);
                let synced = counted.synced.filter(|_| replica::disk_matters(members, self.member));
                // A configured metric has its series, even before it counts anything.
                let none_yet = self.replica().latency_metric.as_ref().map(|_| Timed::default());
                group.metrics.add_timings(counted.timed.or(none_yet), self.member, synced);
                group.metrics.add_requests(counted.requests);
            }
            Err(Failure { why, answered }) => {
                member.fail(&format!("{:.150}: {why}", self.place), *answered);
            }
        }
        group.metrics.set_said(&replica::said(members));
    }
}
