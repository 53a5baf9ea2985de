//! `fping` with `-c`, `-C`, `-l` or `-e`, and with or without `-D` and `-q`.

use std::sync::LazyLock;

use anyhow::Result;
use indexmap::IndexMap;
use regex::Regex;

use super::output::{
    ProbeRun, ProbeTotals, ToolLine, ToolOutput, mean_of, most_lines_are, printed_round_trip,
    read_lines,
};

enum FpingLine {
    Probe {
        number: u32,
        rtt_ms: Option<f64>,
    },
    /// How `-c` ends, and all that `-e` prints.
    ProbeTotals {
        totals: ProbeTotals,
        mean_ms: Option<f64>,
    },
    /// How `-C` ends.
    Every(Vec<Option<f64>>),
    /// A duplicate, a router's error, or the statistics of `-s`.
    Nothing,
}

struct TargetLine<'a> {
    target: &'a str,
    parsed: FpingLine,
}

pub fn recognises(head: &str) -> bool {
    most_lines_are(head, |line| parse_line(line).is_some())
}

fn parse_line(line: &str) -> Option<TargetLine<'_>> {
    static ASIDE: LazyLock<Regex> = LazyLock::new(|| {
        let counts =
            "(targets|alive|unreachable|unknown addresses|timeouts .*|ICMP Echo.*|other ICMP .*)";
        Regex::new(&format!(r"^(ICMP .* sent to .*|[0-9]+ {counts}|\S+ (ms|sec) \(.* time\))$"))
            .expect("valid")
    });
    let (host, parsed) = if let Some((host, rest)) = line.split_once(" : ") {
        (host, result(rest)?)
    } else if let Some((host, rest)) = line.split_once(" is alive (") {
        let mean_ms = Some(printed_round_trip(rest.strip_suffix(" ms)")?)?);
        (host, FpingLine::ProbeTotals { totals: ProbeTotals { sent: 1, received: 1 }, mean_ms })
    } else if let Some(host) = line.strip_suffix(" is unreachable") {
        (
            host,
            FpingLine::ProbeTotals { totals: ProbeTotals { sent: 1, received: 0 }, mean_ms: None },
        )
    } else {
        return ASIDE
            .is_match(line)
            .then_some(TargetLine { target: "", parsed: FpingLine::Nothing });
    };
    // With -A and -n, the address follows the name.
    let target = host.split(" (").next()?.trim_end();
    (!target.contains(' ')).then_some(TargetLine { target, parsed })
}

/// What follows a target's colon.
fn result(text: &str) -> Option<FpingLine> {
    if text.starts_with("duplicate for ") {
        Some(FpingLine::Nothing)
    } else if let Some(rest) = text.strip_prefix('[') {
        let (number, rest) = rest.split_once("], ")?;
        let rtt_ms = match rest.split_once(" bytes, ") {
            Some((_, rest)) => Some(printed_round_trip(&rest[..rest.find(" ms")?])?),
            None if rest.starts_with("timed out") => None,
            None => return None,
        };
        Some(FpingLine::Probe { number: number.parse().ok()?, rtt_ms })
    } else if let Some(rest) = text.strip_prefix("xmt/rcv/%") {
        let (_, counts) = rest.split_once(" = ")?;
        let mut counts = counts.split('/').map(|count| count.parse().ok());
        let totals = ProbeTotals { sent: counts.next()??, received: counts.next()?? };
        let mean_ms = match rest.split_once("min/avg/max = ") {
            Some((_, figures)) => Some(mean_of(figures)?),
            None => None,
        };
        Some(FpingLine::ProbeTotals { totals, mean_ms })
    } else {
        let probe =
            |word| if word == "-" { Some(None) } else { printed_round_trip(word).map(Some) };
        text.split_whitespace().map(probe).collect::<Option<_>>().map(FpingLine::Every)
    }
}

pub fn read(text: &str, output: &mut ToolOutput) -> Result<()> {
    let mut runs: IndexMap<&str, ProbeRun> = IndexMap::new();
    read_lines(&output.name.clone(), text, parse_line, |line, TargetLine { target, parsed }| {
        let run = runs.entry(target).or_insert_with(|| ProbeRun::to(Some(target)));
        take(run, line, parsed, output)
    })?;
    runs.into_values().try_for_each(|run| run.finish(output))
}

fn take(
    run: &mut ProbeRun,
    line: &ToolLine,
    parsed: FpingLine,
    output: &mut ToolOutput,
) -> Result<()> {
    let mut restart = |run: &mut ProbeRun| {
        let next = ProbeRun::to(run.target.as_deref());
        std::mem::replace(run, next).finish(output)
    };
    run.line = line.number;
    match parsed {
        FpingLine::Probe { number, rtt_ms } => {
            // fping's timeouts are final, so a second one for a number is from the next run.
            if run.is_over_by(number) || (number == 0 && rtt_ms.is_none() && run.has_seen(0)) {
                restart(run)?;
            }
            run.see(number, line.time, rtt_ms);
            Ok(())
        }
        FpingLine::ProbeTotals { totals, mean_ms } => {
            // If the file has replies within the count of those sent, it has the run from its
            // start.
            run.first = (run.replies() > 0 && run.last() < Some(totals.sent)).then_some(0);
            run.totals = Some(totals);
            run.mean_ms = mean_ms;
            restart(run)
        }
        FpingLine::Every(probes) => {
            for (number, rtt_ms) in (0..).zip(probes) {
                if !run.is_answered(number) {
                    run.see(number, None, rtt_ms);
                }
            }
            restart(run)
        }
        FpingLine::Nothing => Ok(()),
    }
}
