//! Fast sets, and what a fast path costs once a member is down.

use super::shapes;
use crate::assess::{MemberDown, Situation};
use crate::cluster::Layout;
use crate::formats::names;
use crate::model::Deployment;

/// The protocol's own word for its fast set.
fn noun(layout: &Layout) -> &'static str {
    layout.protocol.fast_set_rule().map_or("fast set", |rule| rule.name)
}

/// To follow `with`: the set after a change of members. `None` if there is none before or after.
pub fn afterwards(from: &Layout, to: &Layout) -> Option<String> {
    shapes::fast_set(to).or_else(|| (!from.fast_set.is_empty()).then(|| format!("no {}", noun(to))))
}

/// The change of set alone, as an instruction. `None` if it stays.
pub fn change(from: &Layout, to: &Layout) -> Option<String> {
    let old = names::list(&from.fast_set);
    (from.fast_set != to.fast_set).then(|| match shapes::fast_set(to) {
        Some(new) if old.is_empty() => format!("Use {new}"),
        Some(new) => format!("Use {new}, in place of {old}"),
        None => format!("Drop the {} of {old}, so that any fast quorum will do", noun(to)),
    })
}

/// Puts the change of set around the other steps. The old set goes before any of them, which may
/// take a member or the leader out of it, and the new one comes once its members are there.
pub fn add_steps(steps: &mut Vec<String>, from: &Layout, to: &Layout) {
    let step = |from: &Layout, to: &Layout| change(from, to).map(|change| change + ".");
    if steps.is_empty() {
        return steps.extend(step(from, to));
    }
    let with_none = Layout { fast_set: Vec::new(), ..from.clone() };
    steps.splice(..0, step(from, &with_none));
    steps.extend(step(&with_none, to));
}

/// What to write in the configuration, as a clause. `None` if the set stays.
pub fn setting(from: &Layout, to: &Layout) -> Option<String> {
    (from.fast_set != to.fast_set).then(|| match to.fast_set[..] {
        [] => "remove cluster.fast_set".into(),
        _ => format!("set cluster.fast_set = {:?}", to.fast_set),
    })
}

/// A sentence on `down`, which is of `to`, beside the same for today's deployment.
pub fn member_down(situation: &Situation, to: &Deployment, down: &MemberDown) -> String {
    let outcome = |down: &MemberDown| match down.latency_ms {
        Some(ms) => format!("the mean is {ms:.1} ms"),
        None => "writes stop".into(),
    };
    let layout = situation.layout(to);
    let which = if !layout.fast_set.is_empty() {
        format!("member of its {}", noun(&layout))
    } else if to.protocol.has_slow_path() {
        "member of its fast quorum".into()
    } else {
        "replica".into()
    };
    let besides = if to.leader.is_some() { " besides the leader" } else { "" };
    let today = situation.member_down(&situation.today).map(|today| {
        format!(" Today's worst such loss is {}, and then {}.", today.site, outcome(&today))
    });
    format!(
        "The worst {which} to lose{besides} is {}, and then {}.{}",
        down.site,
        outcome(down),
        today.unwrap_or_default()
    )
}

/// A sentence, if an election has left today's leader outside the set.
pub fn leader_outside(situation: &Situation) -> Option<String> {
    let layout = situation.layout(&situation.today);
    let is_outside = situation.today.leads_from_outside_fast_set() && situation.leader_is_known();
    let leader = layout.leader.as_ref().filter(|_| is_outside)?;
    Some(format!(
        "The leader, {leader}, is not in the {}, so the fast path is taken to wait for both. If the \
         set has changed, update cluster.fast_set.",
        noun(&layout)
    ))
}
