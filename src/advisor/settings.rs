use crate::assess::Thresholds;
use crate::clock::Millis;
use crate::group::Group;
use crate::model::RttMatrix;
use crate::network::Sampling;
use crate::readings::Sources;
use crate::systems::Contact;
use crate::watch::FitLimits;

/// The configuration, resolved once into the values that each room takes.
#[derive(Clone, Debug)]
pub struct Settings {
    pub cluster: String,
    /// Every site, with all links unknown.
    pub sites: RttMatrix,
    pub sampling: Sampling,
    pub group: Group,
    pub sources: Sources,
    pub thresholds: Thresholds,
    /// For all the searches of one evaluation.
    pub time_limit: std::time::Duration,
    pub hold: Millis,
    /// How long a site's lapses are held against it.
    pub probation: Millis,
    pub fit: FitLimits,
    /// By site.
    pub contacts: Vec<Contact>,
}
