//! RIPE Atlas's ping results, as one array or one to a line.

use anyhow::Result;
use serde::Deserialize;
use serde::de::IgnoredAny;

use super::output::{HostPair, ToolOutput, ToolProbe, date, round_trip};
use crate::util::error::bad;

/// One probe's few pings to one target.
#[derive(Deserialize)]
struct Round {
    #[serde(rename = "type")]
    kind: Option<String>,
    prb_id: u64,
    /// The probe's public address, which is what others ping.
    from: Option<String>,
    dst_addr: Option<String>,
    dst_name: Option<String>,
    timestamp: f64,
    #[serde(default)]
    result: Vec<Ping>,
    avg: Option<f64>,
}

#[derive(Deserialize)]
struct Ping {
    rtt: Option<f64>,
    dup: Option<IgnoredAny>,
    /// Marks a timeout.
    x: Option<IgnoredAny>,
    error: Option<IgnoredAny>,
}

pub fn recognises(head: &str) -> bool {
    head.starts_with(['[', '{'])
        && head.contains("\"prb_id\"")
        && (head.contains("\"dst_addr\"") || head.contains("\"dst_name\""))
}

pub fn read(text: &str, output: &mut ToolOutput) -> Result<()> {
    let name = output.name.clone();
    let damaged = |why| bad!("{name}: {why}; download the results of a ping measurement again");
    let values = serde_json::Deserializer::from_str(text);
    if text.trim_start().starts_with('[') {
        for rounds in values.into_iter::<Vec<Round>>() {
            rounds.map_err(damaged)?.into_iter().try_for_each(|round| add(round, output))?;
        }
        return Ok(());
    }
    values.into_iter().try_for_each(|round| add(round.map_err(damaged)?, output))
}

fn add(round: Round, output: &mut ToolOutput) -> Result<()> {
    let Round { kind, prb_id, from, dst_addr, dst_name, timestamp, result, avg } = round;
    let Some(time) = date(timestamp).filter(|_| kind.is_none_or(|kind| kind == "ping")) else {
        return Err(bad!(
            "{}: probe {prb_id}'s result is not a dated ping; download those of a ping measurement",
            output.name
        ));
    };
    // A probe that could not look the name up sent nothing.
    let was_sent = dst_addr.is_some() || result.iter().any(|ping| ping.rtt.is_some());
    let Some(target) = dst_addr.or(dst_name).filter(|_| was_sent) else { return Ok(()) };
    let source = from.filter(|from| !from.is_empty()).unwrap_or_else(|| prb_id.to_string());
    let ends = HostPair { source: Some(source), target: Some(target) };
    if result.is_empty() {
        if let Some(mean) = avg {
            output.add_mean(ends, Some(time), round_trip(mean));
        }
        return Ok(());
    }
    let link = output.link(ends);
    for ping in result.iter().filter(|ping| ping.dup.is_none()) {
        if ping.rtt.is_some() || ping.x.is_some() || ping.error.is_some() {
            link.dated.push(ToolProbe { time, rtt_ms: ping.rtt.and_then(round_trip) });
        }
    }
    Ok(())
}
