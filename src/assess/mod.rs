//! One question, one answer: what today's deployment costs, and what each option would.
//!
//! A [`Situation`] is a group on a network. [`assess`] answers a [`Question`] about it, and
//! remembers nothing, so `plan`, `sweep`, `replay` and the controller cannot disagree.
//! Each option comes out allowed, barred with its reason, or unknown with what is missing.

mod alternatives;
mod assessment;
mod assumptions;
pub mod cause;
mod changes;
mod details;
mod doubts;
mod eligibility;
mod fast_sets;
mod findings;
mod fitness;
mod leader;
mod leader_fault;
mod margin;
mod members;
mod observed;
mod pause;
mod placements;
mod price;
mod proof;
mod question;
mod ranker;
mod ratios;
mod regions;
mod roles;
mod routing;
mod searches;
mod situation;
mod stage;
mod standbys;
mod starvation;
mod steps;
mod tail;
mod timeouts;
mod traffic;

pub use assessment::{Assessment, assess};
pub use assumptions::{Assumption, Premise};
pub use changes::{Change, GainConfidence, Options};
pub use details::{BreakEven, Client, Failure};
pub use doubts::Uncertainty;
pub use eligibility::{Eligibility, Missing, Rejection};
pub use fast_sets::MemberDown;
pub use findings::{Fault, Finding};
pub use fitness::Unfit;
pub use leader::LeaderSource;
pub use leader_fault::{LeaderFault, Purpose};
pub use margin::tail_cost;
pub use observed::Comparison;
pub use pause::Pause;
pub use placements::Placements;
pub use price::Choice;
pub use proof::Proof;
pub use question::{Advice, LastTurn, Question, Target, Thresholds};
pub use routing::{RoutingMemory, entrances};
pub use searches::Searches;
pub use situation::{Situation, State};
pub use starvation::Starvation;
pub use steps::{Action, NoSafeSteps, Step};
pub use tail::Tail;
pub use timeouts::TooTight;
