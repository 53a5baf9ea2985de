//! What came of a recommendation, and the way back from one that did harm.

use super::words;
use crate::cluster::{Kind, Layout};
use crate::measure::readings::Scope;
use crate::model::Entry;
use crate::report::{Ending, Episode, Measured};

/// In a few words, for a table.
pub fn outcome(episode: &Episode) -> String {
    let word = episode.ending.map_or("firing", Ending::name);
    let Some((predicted, achieved)) = episode.predicted_gain_ms.zip(episode.achieved_gain_ms)
    else {
        return word.into();
    };
    let is_observed = episode.is_measured_at_clients();
    let how = if is_observed { "observed" } else { "modelled" };
    let mut outcome = format!("{word}: {achieved:.1} ms {how}, {predicted:.1} ms predicted");
    if let Some(measured) = episode.measured.filter(|_| !is_observed) {
        let Measured { gain_ms, predicted_gain_ms, .. } = measured;
        outcome += &format!("; {} {gain_ms:.1} ms measured", place(measured));
        outcome.extend(predicted_gain_ms.map(|ms| format!(", {ms:.1} ms predicted")));
    }
    match &episode.way_back {
        Some(way_back) => format!("MADE THINGS WORSE. {outcome}. {way_back}"),
        None => outcome,
    }
}

fn place(measured: Measured) -> &'static str {
    match measured.at {
        Scope::Server => "at the replicas, without the clients' leg,",
        Scope::Client => "in the mean of the clients that report,",
    }
}

/// The summary of the alert about a change that did harm.
pub fn regret(episode: &Episode) -> String {
    let change = words::change(episode.kind, &episode.from, &episode.to, episode.writes_only);
    let modelled_or_observed = episode.achieved_gain_ms.filter(|&gain| gain < 0.0);
    let loss = match (modelled_or_observed, episode.measured) {
        (Some(gain), _) if episode.is_measured_at_clients() => {
            format!("clients measure {:.1} ms more", -gain)
        }
        (Some(gain), _) => format!("by the model it is {:.1} ms slower", -gain),
        (None, Some(measured)) => {
            format!("{} it measures {:.1} ms more", place(measured), -measured.gain_ms)
        }
        (None, None) => "it is slower".into(),
    };
    let way_back = episode.way_back.as_deref().unwrap_or_default();
    format!("The change \"{change}\" made things worse: {loss}. {way_back}")
}

/// `command` moves the leader back, if the system has one that does.
pub fn way_back(episode: &Episode, command: Option<String>) -> String {
    let Episode { kind, from, to, .. } = episode;
    let mut steps = Vec::new();
    if *kind != Kind::Routing {
        let routed_alike =
            Layout { entry: to.entry, entry_site: to.entry_site.clone(), ..from.clone() };
        steps.push(words::change(*kind, to, &routed_alike, false));
    }
    match (&from.entry_site, from.entry) {
        _ if *kind == Kind::Protocol || from.has_routing_of(to) => {}
        (Some(site), _) => steps.push(format!("Send clients to {site} again")),
        (None, Entry::Nearest) => steps.push("Send clients to the nearest replica again".into()),
        (None, Entry::Any | Entry::Leader) => steps.push("Give clients every replica again".into()),
    }
    let command = command.filter(|_| *kind == Kind::Leader).map(|command| format!(": {command}"));
    format!("The way back: {}{}", steps.join(". "), command.unwrap_or_else(|| ".".into()))
}
