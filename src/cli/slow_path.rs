//! `slow-path`: counts fast and slow writes in replicas' logs, to try out a preset's rules.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::Serialize;

use crate::config::Replica;
use crate::formats::log;
use crate::formats::log_rules::{CountKind, Matcher, Rule, Scanner, without_colours};
use crate::measure::slow_path::estimate::{PSlowEstimate, PSlowSource};
use crate::measure::slow_path::keys::KeyLog;
use crate::render::{Output, Printable, Table, cell};
use crate::util::error::bad;

/// Examples of unmatched lines come from this much of the start of the logs.
const SAMPLE_BYTES: usize = 256 << 10;
const EXAMPLES: usize = 5;
const EXAMPLE_CHARS: usize = 120;

/// Count fast and slow writes in replicas' logs, and show what the rules matched
#[derive(clap::Args)]
pub struct Args {
    /// domino-client, domino-epaxos, domino-fastpaxos, efficient-epaxos, otrack-epaxos,
    /// swiftpaxos-client, or the path of a .toml file of your own rules
    #[arg(long, value_name = "NAME|FILE")]
    preset: String,
    /// Logs, plain or gzip, oldest first; - is standard input
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    #[command(flatten)]
    output: Output,
}

#[derive(Serialize)]
struct LogCounts {
    fast: u64,
    /// Slow writes of any cause.
    slow: u64,
    p_slow: Option<f64>,
    /// The ends of the 90 % credible interval.
    low: Option<f64>,
    high: Option<f64>,
    conflict: u64,
    timeout: u64,
    /// Lines in which a rule captured a key.
    keyed_writes: u64,
    lines: u64,
    unmatched_lines: u64,
    rules: Vec<RuleCount>,
    unmatched_examples: Vec<String>,
}

#[derive(Serialize)]
struct RuleCount {
    rule: String,
    lines: u64,
}

pub fn run(args: Args) -> Result<()> {
    let preset = Replica::preset(&args.preset, Path::new("")).map_err(|why| bad!("{why}"))?;
    let new_scanner = || {
        let matcher = Matcher::new(preset.rules()).map_err(|why| bad!("{}: {why}", args.preset))?;
        anyhow::Ok(Scanner::new(matcher, KeyLog::new(&[])))
    };
    let mut scanner = new_scanner()?;
    if scanner.matcher.rules().next().is_none() {
        return Err(bad!(
            "{} has no rule for a log; add [[rules]] with match or json",
            args.preset
        ));
    }
    let totals = scanner
        .matcher
        .rules()
        .any(|rule| matches!(rule.counts, Some(CountKind::Total | CountKind::EachWrite)));
    if totals && args.files.len() > 1 {
        tracing::warn!(
            "running totals carry from file to file, so give one replica's logs, oldest first"
        );
    }

    let mut lines = 0;
    let mut sample = Vec::new();
    for path in &args.files {
        log::read(path, |bytes| {
            scanner.feed(bytes);
            lines += memchr::memchr_iter(b'\n', bytes).count() as u64;
            sample.extend(&bytes[..bytes.len().min(SAMPLE_BYTES - sample.len())]);
        })?;
    }
    scanner.finish();

    let outcomes = scanner.tally.outcomes;
    let matches = &scanner.tally.matches;
    let total = outcomes.total() as f64;
    let has_ratio = total > 0.0 && scanner.matcher.rules().any(Rule::finds_fast_writes);
    let estimate = has_ratio.then(|| {
        PSlowEstimate::beta(outcomes.all_slow() as f64 / total, total, PSlowSource::Measured)
    });
    let rules = scanner.matcher.rules().enumerate().map(|(i, rule)| RuleCount {
        rule: rule.describe(),
        lines: matches.get(i).copied().unwrap_or(0),
    });
    args.output.format.print(&LogCounts {
        fast: outcomes.fast,
        slow: outcomes.all_slow(),
        p_slow: estimate.map(|estimate| estimate.p_slow),
        low: estimate.map(|estimate| estimate.low),
        high: estimate.map(|estimate| estimate.high),
        conflict: outcomes.conflict,
        timeout: outcomes.timeout,
        rules: rules.collect(),
        keyed_writes: scanner.keys.take().unplaced.map_or(0, |keys| keys.writes),
        lines,
        unmatched_lines: lines.saturating_sub(scanner.tally.lines),
        unmatched_examples: unmatched(&sample, new_scanner()?),
    })
}

/// Lines that begin with the same words.
struct SimilarLines {
    count: usize,
    example: String,
}

/// Examples of the lines that no rule matches, one for each way in which such lines begin. Those
/// that seem to name a path come first, and then the commonest.
fn unmatched(sample: &[u8], mut scanner: Scanner) -> Vec<String> {
    let mut by_prefix: HashMap<String, SimilarLines> = HashMap::new();
    let whole = sample.split_inclusive(|&byte| byte == b'\n').filter(|line| line.ends_with(b"\n"));
    for line in whole.filter(|line| !scanner.lines(line) && !scanner.carry.has_split_line()) {
        let line = String::from_utf8_lossy(without_colours(line, &mut Vec::new())).into_owned();
        let line: String = line.trim().chars().take(EXAMPLE_CHARS).collect();
        let words = line.split_whitespace().filter(|word| word.chars().all(char::is_alphabetic));
        let prefix = words.take(4).collect::<String>();
        if !line.is_empty() {
            by_prefix.entry(prefix).or_insert(SimilarLines { count: 0, example: line }).count += 1;
        }
    }
    let near_miss = |line: &str| {
        ["fast", "slow", "conflict", "timeout"]
            .iter()
            .any(|word| line.to_lowercase().contains(word))
    };
    let mut by_prefix: Vec<_> = by_prefix.into_values().collect();
    by_prefix.sort_by_cached_key(|SimilarLines { count, example }| {
        (!near_miss(example), std::cmp::Reverse(*count), example.clone())
    });
    by_prefix.into_iter().take(EXAMPLES).map(|similar| similar.example).collect()
}

impl Printable for LogCounts {
    fn rows(&self) -> Table {
        let header = ["fast", "slow", "p_slow", "low", "high", "conflict", "timeout", "lines"];
        let [fast, slow, conflict, timeout, lines] =
            [self.fast, self.slow, self.conflict, self.timeout, self.lines].map(|n| n.to_string());
        let [p_slow, low, high] = [self.p_slow, self.low, self.high].map(|ratio| cell(ratio, 4));
        Table::new(header, [[fast, slow, p_slow, low, high, conflict, timeout, lines]])
    }

    fn text(&self) -> String {
        let Self { fast, slow, conflict, timeout, keyed_writes, lines, unmatched_lines, .. } = self;
        let mut text = match (self.p_slow, self.low, self.high) {
            (Some(p_slow), Some(low), Some(high)) => format!(
                "p_slow {p_slow:.3}, measured; 90 % interval {low:.3} to {high:.3}\n\
                 {fast} fast and {slow} slow: {conflict} by conflict, {timeout} by timeout and {} \
                 for an unknown cause\n",
                slow.saturating_sub(*conflict).saturating_sub(*timeout)
            ),
            _ if *slow > 0 => {
                format!("p_slow is unknown: {slow} slow, and no rule finds fast writes.\n")
            }
            _ => "p_slow is unknown: no line gave a write's outcome.\n".into(),
        };
        if *keyed_writes > 0 {
            text += &format!("{keyed_writes} lines gave a key\n");
        }
        let rules = self.rules.iter().map(|rule| [rule.lines.to_string(), rule.rule.clone()]);
        text += &format!("\n{}\n", Table::new(["lines", "matched by"], rules));
        text += &format!("{unmatched_lines} of {lines} lines matched no rule");
        text += if self.unmatched_examples.is_empty() { "." } else { ", such as:\n" };
        text.extend(self.unmatched_examples.iter().map(|line| format!("  {line}\n")));
        text
    }
}
