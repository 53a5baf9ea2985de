//! One evaluation of all the groups.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::episode::Purpose;
use super::problem::{Fault, Problem};
use super::recommendation::{Phase, Proposal, Recommendation};
use super::sentence::Sentence;
use super::status::{DataState, LinkRow, Report, SiteRow, Verdict};
use crate::cluster::{Detail, GroupId, Kind, Layout};
use crate::model::{Location, Objective, RttMatrix, Site};

#[derive(Clone, Debug, Default)]
pub struct FleetReport {
    pub mesh: MeshReport,
    /// As they are configured, and without what `mesh` has.
    pub groups: Vec<Report>,
}

/// What is the same for every group.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct MeshReport {
    pub problems: Vec<Problem>,
    pub notes: Vec<String>,
    pub sites: Vec<SiteRow>,
    pub links: Vec<LinkRow>,
}

/// The fleet at a glance.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Overview {
    pub cluster: String,
    pub evaluated_at: Option<DateTime<Utc>>,
    pub verdict: Sentence<Verdict>,
    /// The largest gain first.
    pub groups: Vec<GroupSummary>,
    /// Those of the mesh.
    pub problems: Vec<Problem>,
    pub notes: Vec<String>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct GroupSummary {
    #[serde(rename = "name")]
    pub id: GroupId,
    pub state: DataState,
    pub objective: Objective,
    pub verdict: Sentence<Verdict>,
    pub current: Option<Layout>,
    /// Today's mean.
    pub latency_ms: Option<f64>,
    /// That of `advice`, or 0 without any. `None` if today's latency is not known.
    pub gain_ms: Option<f64>,
    pub advice: Option<Headline>,
    /// The alerts that fire about the group or its data.
    pub problems: Vec<Fault>,
}

/// The one change that stands for a group.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Headline {
    pub kind: Kind,
    pub phase: Phase,
    pub purpose: Purpose,
    pub action: Sentence<Proposal>,
}

impl FleetReport {
    pub fn has_named_groups(&self) -> bool {
        self.groups.iter().any(|report| !report.group.is_unnamed())
    }

    pub fn group(&self, id: &GroupId) -> Option<&Report> {
        self.groups.iter().find(|report| report.group == *id)
    }

    /// One group's report, with the mesh in it.
    pub fn status(&self, id: &GroupId) -> Option<Report> {
        let mut report = self.group(id)?.clone();
        if id.detail() == Detail::Summary {
            report.problems.extend(self.mesh.problems.iter().cloned());
        }
        Some(self.with_mesh(report))
    }

    /// Adds the mesh's notes and measurements.
    pub fn with_mesh(&self, mut report: Report) -> Report {
        let MeshReport { notes, sites, links, .. } = self.mesh.clone();
        let named = self.groups.iter().filter(|report| !report.group.is_unnamed()).count();
        report.notes.text.extend(notes);
        Report { sites, links, named_groups: (named > 0).then_some(named), ..report }
    }

    pub fn overview(&self) -> Overview {
        let mut groups: Vec<GroupSummary> = self.groups.iter().map(summary).collect();
        // A group that has no figure is not one with nothing to gain, so it is not put out of sight.
        let gain = |group: &GroupSummary| group.gain_ms.unwrap_or(f64::MIN_POSITIVE);
        groups.sort_by(|a, b| gain(b).total_cmp(&gain(a)).then_with(|| a.id.cmp(&b.id)));
        let is_warm = groups.iter().any(|group| group.state != DataState::WarmingUp);
        let problems = self.mesh.problems.iter().filter(|problem| problem.firing || is_warm);
        Overview {
            cluster: self.groups.first().map(|report| report.cluster.clone()).unwrap_or_default(),
            evaluated_at: self.evaluated_at(),
            verdict: verdict(&groups),
            groups,
            problems: problems.cloned().collect(),
            notes: self.mesh.notes.clone(),
        }
    }

    /// The report for whoever names no group: the unnamed group's, or else one of the mesh alone.
    pub fn plain_status(&self) -> Report {
        self.status(&GroupId::Unnamed).unwrap_or_else(|| {
            let Overview { cluster, evaluated_at, verdict, groups, problems, .. } = self.overview();
            let has = |state: &DataState| groups.iter().any(|group| group.state == *state);
            let state = [DataState::Ok, DataState::Stale].into_iter().find(has).unwrap_or_default();
            let report =
                Report { cluster, evaluated_at, state, verdict, problems, ..Report::default() };
            self.with_mesh(report)
        })
    }

    pub fn evaluated_at(&self) -> Option<DateTime<Utc>> {
        self.groups.first()?.evaluated_at
    }
}

impl GroupSummary {
    pub fn is_in(&self, phase: Phase) -> bool {
        self.advice.as_ref().is_some_and(|advice| advice.phase == phase)
    }
}

fn summary(report: &Report) -> GroupSummary {
    let advice = headline(report);
    let problems = report.problems.iter().filter(|problem| problem.firing);
    let mut problems: Vec<Fault> =
        problems.map(|problem| problem.alert).filter(|fault| !fault.is_of_the_mesh()).collect();
    problems.dedup();
    GroupSummary {
        id: report.group.clone(),
        state: report.state,
        objective: report.objective,
        verdict: report.verdict.clone(),
        current: report.current.as_ref().map(|current| current.layout.clone()),
        latency_ms: report.current.as_ref().map(|current| current.latency_ms),
        gain_ms: report.current.as_ref().map(|_| advice.map_or(0.0, |advice| advice.gain_ms)),
        advice: advice.map(|advice| Headline {
            kind: advice.kind,
            phase: advice.phase,
            purpose: advice.purpose,
            action: advice.action.clone(),
        }),
        problems,
    }
}

/// The cheapest change that is due, as in the group's verdict, or else the cheapest that is nearly.
/// A gain that is not advised is none to sort by.
fn headline(report: &Report) -> Option<&Recommendation> {
    let in_phase = |phase: Phase| report.in_phase(phase).next();
    let waiting = || report.recommendations.iter().find(|each| each.firing);
    in_phase(Phase::Firing).or_else(|| in_phase(Phase::Pending)).or_else(waiting)
}

fn verdict(groups: &[GroupSummary]) -> Sentence<Verdict> {
    let count = |is: fn(&GroupSummary) -> bool| groups.iter().filter(|each| is(each)).count();
    Sentence::from(Verdict::Fleet {
        groups: groups.len(),
        advised: count(|group| group.is_in(Phase::Firing)),
        quorum_lost: count(|group| group.problems.contains(&Fault::QuorumLost)),
        pending: count(|group| group.is_in(Phase::Pending)),
        without_data: count(|group| group.state != DataState::Ok),
    })
}

/// Where the configured sites are, for a command that plans from a controller's measurements.
#[derive(Deserialize, Serialize)]
pub struct Places {
    pub sites: Vec<Place>,
}

#[derive(Deserialize, Serialize)]
pub struct Place {
    pub name: String,
    pub region: Option<String>,
    pub latitude: Option<f64>,
    pub longitude: Option<f64>,
}

impl Places {
    pub fn of(matrix: &RttMatrix) -> Self {
        let place = |site: &Site| Place {
            name: site.name.clone(),
            region: site.region.clone(),
            latitude: site.location.map(Location::latitude),
            longitude: site.location.map(Location::longitude),
        };
        Self { sites: matrix.sites().iter().map(place).collect() }
    }
}
