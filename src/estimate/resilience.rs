//! What options survive, so that a comparison sets like beside like.

use serde::Serialize;

use crate::assess::{Failure, Situation};
use crate::model::{Deployment, Protocol, Survival};
use crate::present::shapes;
use crate::render::cell;
use crate::search::Scope;

#[derive(Clone, Copy, Serialize)]
pub struct Resilience {
    pub survives: Survival,
    /// The mean after the worst loss of one member of its fast set, or of any replica if it has none.
    pub one_down_ms: Option<f64>,
}

impl Resilience {
    pub const COLUMNS: [&str; 2] = ["survives", "one_down_ms"];

    pub fn of(situation: &Situation, deployment: &Deployment) -> Self {
        Self {
            survives: situation.survival(deployment),
            one_down_ms: one_down_ms(situation, deployment, &situation.failures(deployment)),
        }
    }

    /// Whether a table of these needs its columns: some trade tolerance for speed.
    pub fn matters(mut protocols: impl Iterator<Item = Protocol>) -> bool {
        protocols.any(|protocol| protocol.sets_faults() || protocol.fast_set_rule().is_some())
    }

    pub fn cells(self) -> [String; 2] {
        let Survival { commits, elections } = self.survives;
        [commits.members.min(elections.members).to_string(), cell(self.one_down_ms, 2)]
    }

    /// Says that an option is faster only by surviving less than another, if that is so.
    pub fn trade(self, protocol: Protocol, other: Self, of: Protocol) -> Option<String> {
        (protocol.sets_faults() && !self.survives.covers(other.survives)).then(|| {
            format!(
                "{protocol} is no plain gain: it {}, where {of} {}.",
                shapes::survives(self.survives),
                shapes::survives(other.survives)
            )
        })
    }
}

/// [`Resilience::one_down_ms`], from the deployment's `failures`.
pub fn one_down_ms(
    situation: &Situation,
    deployment: &Deployment,
    failures: &[Failure],
) -> Option<f64> {
    let Deployment { replicas, fast_set, .. } = deployment;
    let sites = if fast_set.is_empty() { replicas } else { fast_set };
    let of_one_site = failures.iter().filter(|failure| {
        failure.scope == Scope::Site
            && sites.iter().any(|&site| situation.name(site) == failure.lost)
    });
    let each: Vec<f64> = of_one_site.map(|failure| failure.latency_ms).collect::<Option<_>>()?;
    each.into_iter().reduce(f64::max)
}

pub const LEGEND: &str = "survives counts failed replicas. one_down_ms is the mean after the worst loss of one \
    site of the fast set, or of any replica's if there is none.";
