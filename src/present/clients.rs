//! Observed clients, in figures and in words.

use super::reasons;
use crate::assess::Situation;
use crate::cluster::ClientWeight;
use crate::formats::names;
use crate::measure::readings::clients::{Flows, MeasuredRouting, Routing, Unseen};
use crate::model::{Deployment, Entry};
use crate::report::clients::{self as report, ClientShare, EntryShare};
use crate::util::clock;

const DAY_MS: f64 = 86_400_000.0;

pub fn figures(situation: &Situation) -> Option<report::ObservedClients> {
    let observed = situation.readings.clients.as_ref()?;
    let flows = &observed.flows;
    let routing = |measured: &MeasuredRouting| report::Routing {
        entry: match measured.closest {
            Routing::By(entry) => entry.name().into(),
            Routing::To(site) => situation.name(site).into(),
        },
        explains: measured.explains,
        fits: measured.fits,
    };
    Some(report::ObservedClients {
        window_seconds: observed.window as f64 / 1e3,
        observed_seconds: flows.span_ms.round() / 1e3,
        exchanges_per_second: flows.mapped() + flows.unmapped,
        unmapped_share: flows.unmapped_share(),
        shares: flows.weights().into_iter().map(|client| share(situation, flows, client)).collect(),
        routing: observed.routing.as_ref().map(routing),
        paused: situation.pause_for_clients().map(|pause| reasons::pause(pause).into()),
    })
}

fn share(situation: &Situation, flows: &Flows, client: ClientWeight) -> ClientShare {
    let own = || flows.all.iter().filter(|flow| flow.client == client.site && flow.rate > 0.0);
    let total: f64 = own().map(|flow| flow.rate).sum();
    let entries = own().filter_map(|flow| {
        Some(EntryShare { replica: situation.name(flow.entry?).into(), share: flow.rate / total })
    });
    let site = situation.name(client.site).into();
    ClientShare { site, share: client.weight, entries: entries.collect() }
}

pub fn notes(situation: &Situation) -> Vec<String> {
    let Some(observed) = &situation.readings.clients else { return Vec::new() };
    let mut notes = Vec::from_iter(shares(situation, &observed.flows));
    notes.extend(observed.routing.as_ref().map(|measured| routing(situation, measured)));
    for (&site, unseen) in &observed.unseen {
        let why = match unseen {
            Unseen::NotReported => {
                "its agent reports no traffic; if that lasts, check that it runs this release and this configuration"
            }
            Unseen::NothingListens => {
                "nothing listens on replica.client_ports in its agent's network namespace"
            }
            Unseen::Refused(why) => why,
        };
        let is_kept = !observed.never_seen.contains(&site) && *unseen != Unseen::NothingListens;
        let meanwhile = if is_kept { " They count as they last were." } else { "" };
        let site = situation.name(site);
        notes.push(format!(
            "The clients of the replica at {site} cannot be observed: {why}.{meanwhile}"
        ));
    }
    notes
}

fn shares(situation: &Situation, flows: &Flows) -> Option<String> {
    let unmapped = percent(flows.unmapped_share()?);
    let mut weights = flows.weights();
    weights.sort_by(|a, b| b.weight.total_cmp(&a.weight));
    let each =
        weights.iter().map(|one| format!("{} {}", situation.name(one.site), percent(one.weight)));
    let sites = if weights.is_empty() { "none at any site".into() } else { names::list(each) };
    let span = clock::span(flows.span_ms / 1e3);
    Some(format!(
        "Clients observed over {span}: {sites}. {unmapped} of all traffic maps to no site."
    ))
}

fn routing(situation: &Situation, measured: &MeasuredRouting) -> String {
    let place = match measured.closest {
        Routing::By(Entry::Leader) => "the leader".into(),
        Routing::By(Entry::Nearest) => "the nearest replica".into(),
        Routing::By(Entry::Any) => "every replica in turn".into(),
        Routing::To(site) => format!("the replica at {}", situation.name(site)),
    };
    let share = percent(measured.explains);
    if measured.fits {
        return format!(
            "Clients enter at {place}, which explains {share} of their recent traffic."
        );
    }
    format!(
        "Clients enter by no one rule. The figures have them enter at {place}, which explains only \
         {share} of their recent traffic, and no change of routing is advised."
    )
}

/// What to know before making a change on the ground of observed clients.
pub fn caveats(situation: &Situation, to: &Deployment) -> Vec<String> {
    let Some(observed) = &situation.readings.clients else { return Vec::new() };
    let mut caveats = Vec::new();
    let slower = situation.slower_parts_of_day(to);
    if !slower.is_empty() {
        let each = slower.iter().map(|part| {
            format!(
                "from {:02}:00 to {:02}:00 UTC (by {})",
                part.hours.start, part.hours.end, part.by
            )
        });
        caveats.push(format!(
            "It holds for only part of the day: with the clients of those hours, it is slower {}.",
            names::list(each)
        ));
    }
    // Rounding must not make a whole day look short.
    if observed.flows.span_ms < 0.99 * DAY_MS {
        caveats.push(format!(
            "The client weights rest on {} of traffic, and may differ at other times of day.",
            clock::span(observed.flows.span_ms / 1e3)
        ));
    }
    let misfit = observed.routing.as_ref().filter(|measured| !measured.fits);
    caveats.extend(misfit.map(|measured| routing(situation, measured)));
    caveats
}

fn percent(share: f64) -> String {
    format!("{:.0} %", share * 100.0)
}
