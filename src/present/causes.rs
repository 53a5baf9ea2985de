//! What changed to make an option better.

use super::standings;
use crate::assess::Situation;
use crate::assess::cause::Cause;
use crate::formats::names;

/// `None` if there was never a time without the gain to compare with.
pub fn sentence(causes: Option<Vec<Cause>>) -> String {
    match causes.as_deref() {
        None => "It has been better for as long as it has been measured.".into(),
        Some([]) => {
            "No one change stands out: small shifts or new settings took it past the threshold."
                .into()
        }
        Some(causes) => {
            format!("What changed: {}.", causes.iter().map(clause).collect::<Vec<_>>().join("; "))
        }
    }
}

fn clause(cause: &Cause) -> String {
    match cause {
        Cause::LeaderMoved { from, to } => format!("the leader moved from {from} to {to}"),
        Cause::Redeployed { was } => format!("the deployment was {was}"),
        Cause::SlowPath { protocol, was, is } => {
            format!("{protocol}'s p_slow went from {was:.2} to {is:.2}")
        }
        Cause::Traffic { site, was, is } => {
            format!(
                "{site}'s share of requests went from {:.0} % to {:.0} %",
                was * 100.0,
                is * 100.0
            )
        }
        Cause::Link { ends, was, .. } if !was.is_finite() => {
            format!("the link between {} came back", names::list(ends))
        }
        Cause::Link { ends, is, .. } if !is.is_finite() => {
            format!("the link between {} went down", names::list(ends))
        }
        Cause::Link { ends, was, is } => {
            format!("the round trip between {} went from {was:.0} to {is:.0}", names::list(ends))
        }
        Cause::Noise { ends, was, is } => {
            format!(
                "jitter or loss took the mean round trip between {} from {was:.0} to {is:.0}",
                names::list(ends)
            )
        }
        Cause::ReplicaStopped(site) => format!("the replica at {site} stopped"),
        Cause::ReplicaBack(site) => format!("the replica at {site} came back"),
    }
}

/// Why the leader should be moved for health, if it should.
pub fn sickness(situation: &Situation) -> Option<String> {
    Some(format!(
        "The leader is not healthy: {}.",
        standings::leader_fault(situation, &situation.leader_fault()?)
    ))
}
