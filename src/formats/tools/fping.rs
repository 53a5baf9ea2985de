//! `fping` with `-c`, `-C`, `-l` or `-e`, and with or without `-D` and `-q`.

use std::sync::LazyLock;

use anyhow::Result;
use indexmap::IndexMap;
use regex::Regex;

use super::lines::{self, Line, mean_of};
use super::output::{Output, printed_round_trip};
use super::run::{Run, Totals};

enum Said {
    Probe {
        number: u32,
        rtt_ms: Option<f64>,
    },
    /// How `-c` ends, and all that `-e` prints.
    Totals {
        totals: Totals,
        mean_ms: Option<f64>,
    },
    /// How `-C` ends.
    Every(Vec<Option<f64>>),
    /// A duplicate, a router's error, or the statistics of `-s`.
    Nothing,
}

struct About<'a> {
    target: &'a str,
    said: Said,
}

pub fn wrote(head: &str) -> bool {
    lines::mostly(head, |line| understand(line).is_some())
}

fn understand(line: &str) -> Option<About<'_>> {
    static ASIDE: LazyLock<Regex> = LazyLock::new(|| {
        let counts =
            "(targets|alive|unreachable|unknown addresses|timeouts .*|ICMP Echo.*|other ICMP .*)";
        Regex::new(&format!(r"^(ICMP .* sent to .*|[0-9]+ {counts}|\S+ (ms|sec) \(.* time\))$"))
            .expect("valid")
    });
    let (host, said) = if let Some((host, rest)) = line.split_once(" : ") {
        (host, result(rest)?)
    } else if let Some((host, rest)) = line.split_once(" is alive (") {
        let mean_ms = Some(printed_round_trip(rest.strip_suffix(" ms)")?)?);
        (host, Said::Totals { totals: Totals { sent: 1, received: 1 }, mean_ms })
    } else if let Some(host) = line.strip_suffix(" is unreachable") {
        (host, Said::Totals { totals: Totals { sent: 1, received: 0 }, mean_ms: None })
    } else {
        return ASIDE.is_match(line).then_some(About { target: "", said: Said::Nothing });
    };
    // With -A and -n, the address follows the name.
    let target = host.split(" (").next()?.trim_end();
    (!target.contains(' ')).then_some(About { target, said })
}

/// What follows a target's colon.
fn result(text: &str) -> Option<Said> {
    if text.starts_with("duplicate for ") {
        Some(Said::Nothing)
    } else if let Some(rest) = text.strip_prefix('[') {
        let (number, rest) = rest.split_once("], ")?;
        let rtt_ms = match rest.split_once(" bytes, ") {
            Some((_, rest)) => Some(printed_round_trip(&rest[..rest.find(" ms")?])?),
            None if rest.starts_with("timed out") => None,
            None => return None,
        };
        Some(Said::Probe { number: number.parse().ok()?, rtt_ms })
    } else if let Some(rest) = text.strip_prefix("xmt/rcv/%") {
        let (_, counts) = rest.split_once(" = ")?;
        let mut counts = counts.split('/').map(|count| count.parse().ok());
        let totals = Totals { sent: counts.next()??, received: counts.next()?? };
        let mean_ms = match rest.split_once("min/avg/max = ") {
            Some((_, figures)) => Some(mean_of(figures)?),
            None => None,
        };
        Some(Said::Totals { totals, mean_ms })
    } else {
        let probe =
            |word| if word == "-" { Some(None) } else { printed_round_trip(word).map(Some) };
        text.split_whitespace().map(probe).collect::<Option<_>>().map(Said::Every)
    }
}

pub fn read(text: &str, output: &mut Output) -> Result<()> {
    let mut runs: IndexMap<&str, Run> = IndexMap::new();
    lines::read(&output.name.clone(), text, understand, |line, About { target, said }| {
        let run = runs.entry(target).or_insert_with(|| Run::to(Some(target)));
        take(run, line, said, output)
    })?;
    runs.into_values().try_for_each(|run| run.finish(output))
}

fn take(run: &mut Run, line: &Line, said: Said, output: &mut Output) -> Result<()> {
    let mut restart = |run: &mut Run| {
        let next = Run::to(run.target.as_deref());
        std::mem::replace(run, next).finish(output)
    };
    run.line = line.number;
    match said {
        Said::Probe { number, rtt_ms } => {
            // Its timeouts are final, so a second one for a number is from the next run.
            if run.is_over_by(number) || (number == 0 && rtt_ms.is_none() && run.has_seen(0)) {
                restart(run)?;
            }
            run.see(number, line.time, rtt_ms);
            Ok(())
        }
        Said::Totals { totals, mean_ms } => {
            // With as many replies as it counts, the file has the run from its start.
            run.first = (run.replies() > 0 && run.last() < Some(totals.sent)).then_some(0);
            run.totals = Some(totals);
            run.mean_ms = mean_ms;
            restart(run)
        }
        Said::Every(probes) => {
            for (number, rtt_ms) in (0..).zip(probes) {
                if !run.is_answered(number) {
                    run.see(number, None, rtt_ms);
                }
            }
            restart(run)
        }
        Said::Nothing => Ok(()),
    }
}
