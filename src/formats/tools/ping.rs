//! `ping` as iputils, BusyBox and the BSDs print it, and files of its summaries alone.

use std::sync::LazyLock;

use anyhow::Result;
use indexmap::IndexMap;
use regex::Regex;

use super::output::{
    HostPair, ProbeRun, ProbeTotals, ToolLine, ToolOutput, mean_of, most_lines_are,
    printed_round_trip, read_lines,
};
use crate::util::clock::Millis;

/// Sequence numbers start again from 0 here.
const WRAP: u32 = 1 << 16;

enum PingLine<'a> {
    Start {
        target: &'a str,
        address: &'a str,
    },
    Reply {
        host: &'a str,
        address: &'a str,
        sequence: u16,
        rtt_ms: f64,
    },
    /// No answer yet, a timeout, or an error from a router.
    NoReply {
        sequence: u16,
    },
    End {
        target: &'a str,
    },
    ProbeTotals {
        totals: ProbeTotals,
        elapsed: Option<Millis>,
    },
    Mean(f64),
    /// `min/avg/max/mdev:target`, with no figures if nothing came back.
    Summary {
        target: &'a str,
        mean_ms: Option<f64>,
    },
    /// A duplicate, or an error whose probe shows as a gap.
    Nothing,
}

pub fn recognises(head: &str) -> bool {
    most_lines_are(head, |line| parse_line(line).is_some())
}

fn parse_line(line: &str) -> Option<PingLine<'_>> {
    fn pattern(text: &str) -> Regex {
        Regex::new(text).expect("valid")
    }
    static START: LazyLock<Regex> =
        LazyLock::new(|| pattern(r"^PING ([^\s(]+) ?\((?:\S+ \()?([^\s()]+)\).* bytes"));
    static NO_REPLY: LazyLock<Regex> = LazyLock::new(|| {
        pattern(r"^(?:no answer yet for|Request timeout for|From .*) icmp_seq[= ]([0-9]+)")
    });
    static TOTALS: LazyLock<Regex> = LazyLock::new(|| {
        pattern(r"^([0-9]+) packets transmitted, ([0-9]+) (?:.*time ([0-9]{1,12}) ?ms)?")
    });
    static MEAN: LazyLock<Regex> =
        LazyLock::new(|| pattern(r"^(?:rtt|round-trip) min/avg/max\S* = (\S+) ms"));
    static SUMMARY: LazyLock<Regex> =
        LazyLock::new(|| pattern(r"^((?:[0-9.,]+/){2,3}[0-9.,]+)?(?: ms)? ?: ?([\w:][^\s,;|]*)$"));

    if line.ends_with("(DUP!)") || line.starts_with("ping: ") {
        Some(PingLine::Nothing)
    } else if let Some((_, rest)) = line.split_once(" bytes from ") {
        reply(rest)
    } else if let Some(found) = NO_REPLY.captures(line) {
        Some(PingLine::NoReply { sequence: found[1].parse().ok()? })
    } else if let Some(found) = START.captures(line) {
        Some(PingLine::Start { target: found.get(1)?.as_str(), address: found.get(2)?.as_str() })
    } else if let Some(rest) = line.strip_suffix(" ping statistics ---") {
        Some(PingLine::End { target: rest.strip_prefix("--- ")? })
    } else if let Some(found) = TOTALS.captures(line) {
        let totals = ProbeTotals { sent: found[1].parse().ok()?, received: found[2].parse().ok()? };
        Some(PingLine::ProbeTotals {
            totals,
            elapsed: found.get(3).and_then(|ms| ms.as_str().parse().ok()),
        })
    } else if let Some(found) = MEAN.captures(line) {
        mean_of(&found[1]).map(PingLine::Mean)
    } else {
        let found = SUMMARY.captures(line)?;
        let mean_ms = match found.get(1) {
            Some(figures) => Some(mean_of(figures.as_str())?),
            None => None,
        };
        Some(PingLine::Summary { target: found.get(2)?.as_str(), mean_ms })
    }
}

/// Parses `host (address): icmp_seq=1 ttl=55 time=20.1 ms`. Most lines are these, so no regex.
fn reply(text: &str) -> Option<PingLine<'_>> {
    let (sender, fields) = text.split_once(": ")?;
    let (host, address) = sender.split_once(" (").unwrap_or((sender, sender));
    let (_, sequence) = fields.split_once("seq=")?;
    let (_, time) = fields.split_once("time=")?;
    let (time, _) = time.split_once(" ms")?;
    Some(PingLine::Reply {
        host,
        address: address.trim_end_matches(')'),
        sequence: sequence.split(' ').next()?.parse().ok()?,
        rtt_ms: printed_round_trip(time)?,
    })
}

/// The runs under way. Several pings may write to one file at once.
#[derive(Default)]
struct OpenRuns<'a> {
    by_address: IndexMap<&'a str, ProbeRun>,
    address_of: IndexMap<&'a str, &'a str>,
    /// The address that a line without one is about. It is empty until a line has named one.
    address: &'a str,
}

pub fn read(text: &str, output: &mut ToolOutput) -> Result<()> {
    let mut runs = OpenRuns::default();
    read_lines(&output.name.clone(), text, parse_line, |line, parsed| {
        runs.take(line, parsed, output)
    })?;
    runs.by_address.into_values().try_for_each(|run| run.finish(output))
}

impl<'a> OpenRuns<'a> {
    fn take(
        &mut self,
        line: &ToolLine,
        parsed: PingLine<'a>,
        output: &mut ToolOutput,
    ) -> Result<()> {
        match parsed {
            PingLine::Start { target, address } => {
                self.address = address;
                self.address_of.insert(target, address);
                self.restart(output)?;
                let run = self.current(line);
                run.target = Some(target.to_owned());
                run.first = Some(1);
            }
            PingLine::Reply { host, address, sequence, rtt_ms } => {
                self.turn_to(address);
                self.current(line).target.get_or_insert_with(|| host.to_owned());
                let run = self.current(line);
                if run.is_over_by(unwrapped(sequence, run.last())) {
                    self.restart(output)?;
                }
                let run = self.current(line);
                run.see(unwrapped(sequence, run.last()), line.time, Some(rtt_ms));
            }
            PingLine::NoReply { sequence } => {
                let run = self.current(line);
                run.see(unwrapped(sequence, run.last()), line.time, None);
            }
            PingLine::End { target } => {
                self.turn_to(self.address_of.get(target).copied().unwrap_or(target));
                self.current(line).target.get_or_insert_with(|| target.to_owned());
            }
            PingLine::ProbeTotals { totals, elapsed } => {
                if self.current(line).totals.is_some() {
                    self.restart(output)?;
                }
                let run = self.current(line);
                run.totals = Some(totals);
                let step = elapsed.and_then(|ms| ms.checked_div(Millis::from(totals.sent) - 1));
                run.step = step.filter(|step| (1..=86_400_000).contains(step));
            }
            PingLine::Mean(ms) => {
                if self.current(line).mean_ms.is_some() {
                    self.restart(output)?;
                }
                self.current(line).mean_ms = Some(ms);
            }
            PingLine::Summary { target, mean_ms } => {
                output.add_mean(HostPair::to(Some(target)), line.time, mean_ms);
            }
            PingLine::Nothing => {}
        }
        Ok(())
    }

    fn current(&mut self, line: &ToolLine) -> &mut ProbeRun {
        let run = self.by_address.entry(self.address).or_default();
        run.line = line.number;
        run
    }

    /// Switches to an address. Lines from before any address was named belong to the first one.
    fn turn_to(&mut self, address: &'a str) {
        if let Some(nameless) = self.by_address.swap_remove("") {
            self.by_address.entry(address).or_insert(nameless);
        }
        self.address = address;
    }

    fn restart(&mut self, output: &mut ToolOutput) -> Result<()> {
        let Some(run) = self.by_address.get_mut(self.address) else { return Ok(()) };
        let next = ProbeRun::to(run.target.as_deref());
        std::mem::replace(run, next).finish(output)
    }
}

/// A probe's number in its run, given the highest so far.
fn unwrapped(sequence: u16, last: Option<u32>) -> u32 {
    // A greater fall than this is the wrap, and a smaller one a late reply or a new run.
    const WRAP_GAP: u32 = 55_000;
    let last = last.unwrap_or_default();
    let number = last - last % WRAP + u32::from(sequence);
    if last.saturating_sub(number) > WRAP_GAP {
        number.saturating_add(WRAP)
    } else if number.saturating_sub(last) > WRAP_GAP && number >= WRAP {
        number - WRAP
    } else {
        number
    }
}
