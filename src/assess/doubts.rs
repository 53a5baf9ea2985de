//! The ways in which things may be other than they look.

use crate::model::Scenario;

/// A way in which things may be other than they look.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Uncertainty {
    /// The clients that no probe reaches have gone.
    ClientsGone,
    /// The replicas that cannot be read are working.
    ReplicasWork,
    /// The replicas that lag or starve acknowledge nothing.
    LaggardsOut,
    /// The replicas whose answers make no sense acknowledge nothing.
    UnreadableOut,
    /// The links that keep having bad spells go on having them.
    LinksRelapse,
    /// Clients whose routing fits no rule go on entering where they do.
    ClientsStay,
}

/// The scenario if a doubt is right. No advice may make things worse in it.
pub struct Alternative {
    pub doubt: Uncertainty,
    pub scenario: Scenario,
}
