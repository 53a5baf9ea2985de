//! Asks the model for what the pictures need: one distribution and one write for each side.

use crate::assess::{Client, Situation};
use crate::model::Deployment;
use crate::report::Percentiles;
use crate::report::picture::{ClientSite, Percentile, Picture, Side, WriteStep};

/// A deployment to be pictured.
pub struct Panel<'a> {
    pub title: &'static str,
    pub deployment: &'a Deployment,
    pub clients: &'a [Client],
}

/// `None` if one of them has no latency.
pub fn take(situation: &Situation, panels: &[Panel]) -> Option<Picture> {
    let objective = situation.scenario.settings.objective;
    let figure = |client: &Client| {
        let percentiles = Percentiles { p50_ms: client.p50_ms, p99_ms: client.p99_ms };
        percentiles.in_objective(objective, client.latency_ms).unwrap_or(client.latency_ms)
    };
    let (first, last) = (panels.first()?, panels.last()?);
    let gain = |client: &Client| {
        let after = last.clients.iter().find(|after| after.site == client.site);
        after.map_or(0.0, |after| client.share * (figure(client) - figure(after)))
    };
    // The writer is the client that adds most to the difference, whichever side that favours.
    let sign = first.clients.iter().map(gain).sum::<f64>().signum();
    let cost = |client: &Client| client.share * figure(client);
    let writer = first.clients.iter().max_by(|a, b| {
        (sign * gain(a) + 0.0).total_cmp(&(sign * gain(b) + 0.0)).then(cost(a).total_cmp(&cost(b)))
    })?;
    let sides = panels.iter().map(|panel| side(situation, panel, &writer.site));
    Some(Picture {
        sites: situation.network.matrix.sites().to_vec(),
        objective,
        writer: writer.site.clone(),
        sides: sides.collect::<Option<_>>()?,
    })
}

fn side(situation: &Situation, panel: &Panel, writer: &str) -> Option<Side> {
    let scenario = situation.scenario_for(panel.deployment);
    let writer = scenario.client_shares().find(|client| situation.name(client.site) == writer)?;
    let trace = scenario.trace(panel.deployment, writer.site).ok()?;
    let distribution = scenario.distribution(panel.deployment).ok()?;
    let body = (1..50).map(|fiftieths| f64::from(fiftieths) / 50.0);
    let shares: Vec<f64> = body.chain([0.99, 0.995]).collect();
    let percentiles = shares.iter().zip(distribution.percentiles(&shares));
    let name = |site| situation.name(site).to_owned();
    let clients = panel.clients.iter();
    let steps = trace.steps.iter();
    Some(Side {
        title: panel.title,
        layout: situation.layout(panel.deployment),
        figures: distribution.figures(),
        clients: clients
            .map(|client| ClientSite { name: client.site.clone(), share: client.share })
            .collect(),
        percentiles: percentiles
            .map(|(&share, time)| Percentile { share, ms: time.ms() })
            .collect(),
        write: steps
            .map(|step| WriteStep {
                from: name(step.from),
                to: step.to.map(name),
                ms: step.time.ms(),
            })
            .collect(),
        write_share: trace.share,
    })
}
