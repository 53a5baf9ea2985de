//! What is worth knowing, and is no alert.

use super::words;
use crate::assess::{Assessment, Situation};
use crate::input::names;
use crate::network::Health;

/// Those that hold even while nothing can be priced.
pub fn on_replicas(situation: &Situation) -> Vec<String> {
    let mut notes = Vec::new();
    for &site in &situation.today.replicas {
        if let Some(unread) = &situation.readings.sites[site].unread {
            let name = situation.name(site);
            notes.push(format!(
                "The agent at {name} cannot read its replica's metrics at {}.",
                unread.why
            ));
        }
    }
    notes
}

pub fn on_options(assessment: &Assessment) -> Vec<String> {
    let situation = assessment.situation;
    let mut notes = Vec::new();
    if !situation.unserved.is_empty() {
        let clients = words::sites(situation, &situation.unserved);
        notes
            .push(format!("Clients at {clients} reach no quorum, and are left out of every mean."));
    }
    let lossy = situation.network.pairs_with(Health::Lossy);
    if !lossy.is_empty() {
        notes.push(format!(
            "Lossy links rule some options out: {}.",
            words::links(situation, &lossy)
        ));
    }
    if situation.exceeds_a_cap() {
        notes.push("Today's deployment exceeds a latency cap in [advice].".into());
    }
    let unplaced: Vec<_> = assessment.unplaced().collect();
    for alike in unplaced.chunk_by(|(_, one), (_, other)| one == other) {
        let protocols = names::list(alike.iter().map(|(protocol, _)| protocol.name()));
        let (_, why) = alike[0];
        notes.push(format!("For {protocols}, {why}."));
    }
    notes
}
