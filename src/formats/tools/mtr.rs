//! `mtr` with `--report`, `--json` or `--csv`. Only the last hop counts: the others are routers.

use std::net::IpAddr;

use anyhow::Result;
use chrono::{DateTime, NaiveDateTime};
use serde::Deserialize;

use super::output::{HostPair, ToolOutput, date, lines, printed_round_trip, round_trip};
use crate::formats::grid::{Grid, shorten};
use crate::util::clock::Millis;
use crate::util::error::bad;

const NO_MEAN: &str = "there is no mean round trip under Avg; run mtr again without -o";

#[derive(Default)]
struct MtrReport {
    /// Only JSON and CSV name the target, and CSV names no source.
    ends: HostPair,
    time: Option<Millis>,
    last: Option<MtrHop>,
}

struct MtrHop {
    /// A name, an address, `name (address)`, or `???`.
    host: String,
    /// `None` if the hop never answered.
    mean_ms: Option<f64>,
}

pub fn recognises_json(head: &str) -> bool {
    head.starts_with('{')
        && ["\"report\"", "\"mtr\"", "\"dst\""].iter().all(|key| head.contains(key))
}

pub fn recognises_csv(head: &str) -> bool {
    head.to_lowercase().contains("mtr_version")
}

pub fn recognises_report(head: &str) -> bool {
    head.lines().any(|line| line.trim_start().starts_with("HOST: "))
        && (head.contains("Loss%") || head.contains(".|--"))
}

pub fn read_report(text: &str, output: &mut ToolOutput) -> Result<()> {
    let mut reports: Vec<MtrReport> = Vec::new();
    let mut headings: Vec<&str> = Vec::new();
    let mut time = None;
    for line in lines(text) {
        let words: Vec<&str> = line.text.split_whitespace().collect();
        match &words[..] {
            ["Start:", rest @ ..] => time = start(&rest.join(" ")),
            ["HOST:", source, rest @ ..] => {
                headings = rest.to_vec();
                let ends = HostPair { source: Some((*source).to_owned()), target: None };
                reports.push(MtrReport { ends, time: time.take(), last: None });
            }
            [number, rest @ ..] if is_hop_number(number) => {
                let Some(report) = reports.last_mut() else { continue };
                if !headings.contains(&"Avg") {
                    return Err(output.error(line.number, NO_MEAN));
                }
                let damaged = "this hop is damaged; remove its whole report, or run mtr again";
                report.last =
                    Some(hop(&headings, rest).ok_or_else(|| output.error(line.number, damaged))?);
            }
            _ => {}
        }
    }
    add(reports, output);
    Ok(())
}

/// `3.|--`, or `3.` where `-z` puts the network's number next.
fn is_hop_number(word: &str) -> bool {
    word.trim_end_matches("|--")
        .strip_suffix('.')
        .is_some_and(|number| number.parse::<u8>().is_ok())
}

fn start(text: &str) -> Option<Millis> {
    let zoned = DateTime::parse_from_str(text, "%FT%T%z").map(|time| time.to_utc());
    let plain = || NaiveDateTime::parse_from_str(text, "%a %b %e %T %Y").map(|time| time.and_utc());
    date(zoned.or_else(|_| plain()).ok()?.timestamp() as f64)
}

fn hop(headings: &[&str], words: &[&str]) -> Option<MtrHop> {
    let (host, figures) = words.split_at(words.len().checked_sub(headings.len())?);
    let number = |word: &str| word.trim_end_matches('%').replace(',', ".").parse::<f64>().ok();
    let host = match host {
        [network, rest @ ..] if network.starts_with("AS") && !rest.is_empty() => rest,
        _ => host,
    };
    if host.is_empty() || figures.iter().any(|figure| number(figure).is_none()) {
        return None;
    }
    let under = |heading| Some(figures[headings.iter().position(|&other| other == heading)?]);
    let is_silent = under("Loss%").and_then(number) == Some(100.0);
    let mean_ms = printed_round_trip(under("Avg")?)?;
    Some(MtrHop { host: host.join(" "), mean_ms: (!is_silent).then_some(mean_ms) })
}

#[derive(Deserialize)]
struct Json {
    report: JsonReport,
}

#[derive(Deserialize)]
struct JsonReport {
    mtr: JsonEnds,
    #[serde(default)]
    hubs: Vec<JsonHop>,
}

#[derive(Deserialize)]
struct JsonEnds {
    src: Option<String>,
    dst: String,
}

#[derive(Deserialize)]
struct JsonHop {
    host: String,
    #[serde(rename = "Loss%")]
    loss: Option<f64>,
    #[serde(rename = "Avg")]
    mean: Option<f64>,
}

pub fn read_json(text: &str, output: &mut ToolOutput) -> Result<()> {
    let name = &output.name;
    let mut reports = Vec::new();
    for json in serde_json::Deserializer::from_str(text).into_iter::<Json>() {
        let json =
            json.map_err(|why| bad!("{name}: {why}; remove that report, or run mtr again"))?;
        let JsonReport { mtr, mut hubs } = json.report;
        let ends = HostPair { source: mtr.src, target: Some(mtr.dst) };
        let mut report = MtrReport { ends, ..MtrReport::default() };
        if let Some(JsonHop { host, loss, mean }) = hubs.pop() {
            let mean_ms = mean.and_then(round_trip).ok_or_else(|| bad!("{name}: {NO_MEAN}"))?;
            report.last = Some(MtrHop { host, mean_ms: (loss != Some(100.0)).then_some(mean_ms) });
        }
        reports.push(report);
    }
    add(reports, output);
    Ok(())
}

pub fn read_csv(text: &str, output: &mut ToolOutput) -> Result<()> {
    let name = output.name.clone();
    let grid = Grid::new(&name, text);
    let header = grid.header([&["starttime"], &["host"], &["hop"], &["ip"], &["avg"]]);
    let (header, [started, target, number, host, mean]) =
        header.ok_or_else(|| bad!("{name}: {NO_MEAN}"))?;
    let loss = header.column(&["loss"]);
    let mut reports: Vec<MtrReport> = Vec::new();
    let mut previous = f64::INFINITY;
    for row in grid.body(&header) {
        let row = row?;
        let figure = |column| grid.parse(&row, column, |cell| grid.number(cell));
        let ends = HostPair::to(Some(grid.word(&row, target, "target")?));
        let time = date(figure(started)?);
        let number = figure(number)?;
        let is_silent = loss.map(figure).transpose()? == Some(100.0);
        let mean_ms = round_trip(figure(mean)?).ok_or_else(|| grid.error(&row, NO_MEAN))?;
        let hop =
            MtrHop { host: row.cell(host).to_owned(), mean_ms: (!is_silent).then_some(mean_ms) };
        match reports.last_mut() {
            Some(report) if report.ends == ends && report.time == time && number >= previous => {
                report.last = Some(hop);
            }
            _ => reports.push(MtrReport { ends, time, last: Some(hop) }),
        }
        previous = number;
    }
    add(reports, output);
    Ok(())
}

/// Whether a hop is the target. `None` if only DNS could tell.
fn is_target(host: &str, target: &str) -> Option<bool> {
    let forms = || host.split([' ', '(', ')']);
    if forms().any(|form| form.eq_ignore_ascii_case(target)) {
        return Some(true);
    }
    let address: IpAddr = forms().find_map(|form| form.parse().ok())?;
    Some(address == target.parse::<IpAddr>().ok()?)
}

fn add(reports: Vec<MtrReport>, output: &mut ToolOutput) {
    let mut unreached = 0;
    let mut doubt = None;
    for MtrReport { mut ends, time, last } in reports {
        let Some(MtrHop { host, mean_ms }) =
            last.filter(|hop| hop.mean_ms.is_some() && hop.host != "???")
        else {
            unreached += 1;
            continue;
        };
        let named = host.split(' ').next().unwrap_or_default();
        let target = ends.target.get_or_insert_with(|| named.to_owned());
        match is_target(&host, target) {
            Some(true) => {}
            Some(false) => {
                unreached += 1;
                continue;
            }
            None => {
                doubt = Some(format!("{:?} is taken to be {:?}", shorten(&host), shorten(target)))
            }
        }
        output.add_mean(ends, time, mean_ms);
    }
    let name = &output.name;
    if unreached > 0 {
        tracing::warn!("{name}: reports left out, as they end short of their target: {unreached}");
    }
    if let Some(doubt) = doubt {
        tracing::warn!(
            "{name}: the last hop {doubt}; to have it checked, run mtr -n on an address"
        );
    }
}
