//! A report as alerts. Labels are an alert's identity, and Alertmanager notifies only when they
//! change. So which change is advised is a label, and figures are annotations.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::cluster::{Kind, Layout};
use crate::model::{Entry, Objective};
use crate::report::{Ending, Fault, FleetReport, Phase, Problem, Recommendation, Report};

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Alert {
    pub labels: BTreeMap<String, String>,
    pub annotations: BTreeMap<String, String>,
    pub started_at: DateTime<Utc>,
    pub ended_at: Option<DateTime<Utc>>,
}

type Pairs<'a> = &'a [(&'a str, Option<&'a str>)];

impl Alert {
    pub fn new(
        name: &str,
        cluster: &str,
        labels: Pairs,
        annotations: Pairs,
        started_at: DateTime<Utc>,
    ) -> Self {
        let owned = |&(key, value): &(&str, Option<&str>)| Some((key.into(), value?.into()));
        let map = |pairs: Pairs| pairs.iter().filter_map(owned).collect();
        let labels = [&[("alertname", Some(name)), ("cluster", Some(cluster))], labels].concat();
        Self { labels: map(&labels), annotations: map(annotations), started_at, ended_at: None }
    }

    /// A label or an annotation, or nothing.
    pub fn get(&self, key: &str) -> &str {
        self.labels.get(key).or(self.annotations.get(key)).map_or("", String::as_str)
    }

    /// Whether both are the same problem, or the same kind of advice for whatever target.
    pub fn has_subject_of(&self, other: &Self) -> bool {
        let is_subject = |&(key, _): &(&String, &String)| key != "target";
        self.labels.iter().filter(is_subject).eq(other.labels.iter().filter(is_subject))
    }

    /// The change that it advises, if it is advice.
    pub fn target(&self) -> Option<String> {
        if let Some(target) = self.labels.get("target") {
            return Some(target.clone());
        }
        // Release 1 stored it in annotations, and only its routing advice moved clients.
        let kind = Kind::ALL.into_iter().find(|kind| kind.name() == self.get("kind"))?;
        let layout = Layout {
            protocol: self.get("protocol").parse().ok()?,
            replicas: self.get("replicas").split(',').map(String::from).collect(),
            witnesses: Vec::new(),
            learners: Vec::new(),
            synchronous: Vec::new(),
            fast_set: Vec::new(),
            leader: self.annotations.get("leader").cloned(),
            entry: Entry::Leader,
            entry_site: None,
        };
        Some(target(kind, &layout, false))
    }

    /// Whether it is advice that is not to be acted on now.
    pub fn is_paused(&self) -> bool {
        self.annotations.get("phase").is_some_and(|phase| phase != Phase::Firing.name())
    }

    /// Keeps what receivers know of the same alert. One from release 1 goes on without `target`,
    /// since new labels would make it a new alert.
    pub fn carry_on_from(&mut self, old: &Self) {
        self.labels = old.labels.clone();
        if let Some(replaced) = old.annotations.get("replaces") {
            self.warn_of(replaced, old.started_at);
        }
    }

    /// Makes it the successor of advice for another target.
    pub fn take_over_from(&mut self, old: &Self, now: DateTime<Utc>) {
        self.warn_of(&old.target().unwrap_or_default(), now);
    }

    fn warn_of(&mut self, replaced: &str, since: DateTime<Utc>) {
        let summary = format!(
            "{} This replaces the advice for {replaced}: do not run its command or follow its steps.",
            self.get("summary")
        );
        self.annotations.insert("summary".into(), summary);
        self.annotations.insert("replaces".into(), replaced.into());
        self.started_at = since;
    }

    pub fn replaced_by(self, new: &Self, now: DateTime<Utc>) -> Self {
        self.closed(&format!("was replaced by the advice for {}", new.get("target")), now)
    }

    pub fn ended(self, ending: Option<Ending>, now: DateTime<Utc>) -> Self {
        let fate = match ending {
            Some(Ending::Applied) => "was applied",
            Some(Ending::Superseded) => "was superseded by another change to the cluster",
            Some(Ending::Faded) => "has faded: the reason for it has gone",
            Some(Ending::Withdrawn) => "was withdrawn: it is no longer safe or allowed",
            None => "has ended",
        };
        self.closed(fate, now)
    }

    /// Receivers show a resolved alert's text too, so advice loses all that reads as an instruction.
    fn closed(mut self, fate: &str, now: DateTime<Utc>) -> Self {
        self.ended_at = Some(now);
        if let Some(target) = self.target() {
            let texts = &mut self.annotations;
            texts.retain(|key, _| !["command", "phase", "replaces"].contains(&key.as_str()));
            texts.insert("summary".into(), format!("The advice for {target} {fate}."));
            texts.insert("description".into(), "This advice is over. Do not act on it.".into());
        }
        self
    }
}

/// The parts of a layout that belong to a change, so that equal advice has equal words.
fn target(kind: Kind, layout: &Layout, reroutes: bool) -> String {
    let mut parts = Vec::new();
    if kind == Kind::Protocol {
        parts.push(format!("protocol={}", layout.protocol.name()));
    }
    if !kind.is_in_place() {
        let Layout { replicas, witnesses, learners, .. } = layout.clone();
        for (key, mut sites) in
            [("replicas", replicas), ("witnesses", witnesses), ("learners", learners)]
        {
            sites.sort();
            parts.extend((!sites.is_empty()).then(|| format!("{key}={}", sites.join(","))));
        }
    }
    parts.extend(layout.leader.iter().map(|leader| format!("leader={leader}")));
    if kind == Kind::Role && !layout.synchronous.is_empty() {
        parts.push(format!("synchronous={}", layout.synchronous.join(",")));
    }
    if !kind.is_in_place() && !layout.fast_set.is_empty() {
        let mut sites = layout.fast_set.clone();
        sites.sort();
        parts.push(format!("fast_set={}", sites.join(",")));
    }
    if kind == Kind::Routing || (reroutes && layout.protocol.forwards()) {
        let entry = layout.entry_site.as_deref().unwrap_or(layout.entry.name());
        parts.push(format!("entry={entry}"));
    }
    parts.join(" ")
}

impl Report {
    /// Those that fire.
    pub fn alerts(&self) -> Vec<Alert> {
        let options = self.recommendations.iter();
        let recommended = options.filter_map(|option| option.alert(&self.cluster, self.objective));
        let problems = self.problems.iter().filter(|problem| problem.firing);
        let mut alerts: Vec<Alert> =
            recommended.chain(problems.map(|problem| problem.alert(&self.cluster))).collect();
        for alert in &mut alerts {
            alert.labels.extend(self.group.name().map(|name| ("group".into(), name.into())));
        }
        alerts
    }
}

impl FleetReport {
    /// Those of the mesh that fire. The unnamed group, if there is one, has them among its own.
    pub fn mesh_alerts(&self) -> Vec<Alert> {
        let cluster = self.groups.first().map_or("", |report| &report.cluster);
        let problems = self.mesh.problems.iter().filter(|problem| problem.firing);
        problems.map(|problem| problem.alert(cluster)).collect()
    }
}

impl Recommendation {
    /// Which change it advises, such as `leader=london`.
    pub fn target(&self) -> String {
        let mut target = target(self.kind, &self.layout, self.reroutes);
        let faults = self.faults.filter(|_| self.kind == Kind::Protocol);
        target.extend(faults.map(|faults| format!(" faults={faults}")));
        target
    }

    fn alert(&self, cluster: &str, objective: Objective) -> Option<Alert> {
        let summary = match self.phase {
            Phase::Firing => self.summary.to_string(),
            _ => format!("{} {}", self.reason, self.summary),
        };
        let target = self.target();
        let labels = [
            ("kind", Some(self.kind.name())),
            ("target", Some(&target)),
            ("severity", Some("info")),
        ];
        let p99_worse_by_ms = self.p99_worse_by_ms.map(|ms| format!("{ms:.1}"));
        let annotations: Pairs = &[
            ("summary", Some(&summary)),
            ("description", Some(&self.details())),
            ("purpose", Some(self.purpose.name())),
            ("phase", Some(self.phase.name())),
            ("protocol", Some(self.layout.protocol.name())),
            ("replicas", Some(&self.layout.replicas.join(","))),
            ("leader", self.layout.leader.as_deref()),
            ("gain_ms", Some(&format!("{:.1}", self.gain_ms))),
            ("objective", Some(objective.name())),
            ("p99_worse_by_ms", p99_worse_by_ms.as_deref()),
            ("command", self.command.as_deref()),
        ];
        let since = self.since.filter(|_| self.firing)?;
        Some(Alert::new(self.kind.alert_name(), cluster, &labels, annotations, since))
    }
}

impl Problem {
    fn alert(&self, cluster: &str) -> Alert {
        let severity = if self.alert == Fault::QuorumLost { "critical" } else { "warning" };
        let labels = [("site", self.site.as_deref()), ("severity", Some(severity))];
        let summary = self.summary.to_string();
        let annotations = [("summary", Some(&*summary))];
        Alert::new(&self.alert.alert_name(), cluster, &labels, &annotations, self.since)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Protocol;

    #[test]
    fn a_target_has_only_what_belongs_to_its_change() {
        let layout = Layout {
            protocol: Protocol::Raft,
            replicas: ["c", "a", "b"].map(String::from).into(),
            witnesses: Vec::new(),
            learners: Vec::new(),
            synchronous: Vec::new(),
            fast_set: Vec::new(),
            leader: Some("b".into()),
            entry: Entry::Leader,
            entry_site: None,
        };
        assert_eq!(
            Kind::ALL.map(|kind| target(kind, &layout, false)),
            [
                "leader=b entry=leader",
                "leader=b",
                "replicas=a,b,c leader=b",
                "replicas=a,b,c leader=b",
                "protocol=raft replicas=a,b,c leader=b"
            ]
        );
        assert_eq!(target(Kind::Leader, &layout, true), "leader=b entry=leader");
        let pinned = Layout { entry_site: Some("c".into()), ..layout.clone() };
        assert_eq!(target(Kind::Routing, &pinned, false), "leader=b entry=c");
        assert_eq!(target(Kind::Leader, &pinned, true), "leader=b entry=c");
        assert_eq!(target(Kind::Leader, &pinned, false), "leader=b");
        let leaderless = Layout { protocol: Protocol::EPaxos, leader: None, ..layout };
        assert_eq!(target(Kind::Protocol, &leaderless, true), "protocol=epaxos replicas=a,b,c");
    }
}
