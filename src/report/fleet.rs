//! One evaluation of all the groups.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::recommendation::Phase;
use super::status::{Link, Problem, Report, Site};
use crate::assess::{Fault, Purpose, State};
use crate::cluster::{Kind, Layout};
use crate::model::Objective;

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
    pub sites: Vec<Site>,
    pub links: Vec<Link>,
}

/// The fleet at a glance.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Overview {
    pub cluster: String,
    pub evaluated_at: Option<DateTime<Utc>>,
    pub verdict: String,
    /// The largest gain first.
    pub groups: Vec<GroupSummary>,
    /// Those of the mesh.
    pub problems: Vec<Problem>,
    pub notes: Vec<String>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct GroupSummary {
    /// `None` for the group of `[cluster]`.
    pub name: Option<String>,
    pub state: State,
    pub objective: Objective,
    pub verdict: String,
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
    pub action: String,
}

impl FleetReport {
    pub fn has_named_groups(&self) -> bool {
        self.groups.iter().any(|report| report.group.is_some())
    }

    pub fn group(&self, name: Option<&str>) -> Option<&Report> {
        self.groups.iter().find(|report| report.group.as_deref() == name)
    }

    /// One group's report, with the mesh in it.
    pub fn status(&self, name: Option<&str>) -> Option<Report> {
        let mut report = self.group(name)?.clone();
        if name.is_some() {
            report.problems.extend(self.mesh.problems.iter().cloned());
        }
        Some(self.with_mesh(report))
    }

    /// Adds the mesh's notes and measurements.
    pub fn with_mesh(&self, mut report: Report) -> Report {
        let MeshReport { notes, sites, links, .. } = self.mesh.clone();
        let named = self.groups.iter().filter(|report| report.group.is_some()).count();
        report.notes.extend(notes);
        Report { sites, links, named_groups: (named > 0).then_some(named), ..report }
    }

    pub fn evaluated_at(&self) -> Option<DateTime<Utc>> {
        self.groups.first()?.evaluated_at
    }
}
