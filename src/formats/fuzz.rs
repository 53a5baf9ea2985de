//! Damages good files at random. Every reader must give a sane value or blame the file.
//!
//! The seeds are fixed. `FUZZ_ROUNDS=10000 cargo test fuzz` goes further.

use std::path::Path;

use anyhow::Result;
use fastrand::Rng;

use super::log_rules::{Matcher, Rule, Scanner};
use super::{client_sites, locations, measurements, series, table, writes};
use crate::measure::slow_path::keys::KeyLog;
use crate::model::{ModelSet, RttMatrix};
use crate::util::error::BadInput;

const TABLE: &str = "RTT (ms),a,São B,us-east-1\na,,12.5,80\nSão B,12.5,,70\nus-east-1,80,N/A,\n";

/// Text that means something to one reader or another, between bars.
const TOKENS: &str = "\n|\r|\t|,|;|\"|'| |.|-|−|#|(|)|[|]|{|}|:|/|%|°|*|+|?|^|$|\\|\0|\u{feff}|\u{a0}\
    |é|İ|µs|ms|e308|0|13|,000|99999999999999999999|NaN|inf|T|Z|PM|\x1b[|\x1b[0m\
    |us-east1|(?<key>|(?i)|\\s*";

fn damage(rng: &mut Rng, good: &str) -> Vec<u8> {
    let tokens: Vec<&str> = TOKENS.split('|').chain(["|"]).collect();
    let mut bytes = good.as_bytes().to_vec();
    for _ in 0..rng.usize(1..4) {
        let mut span = || {
            let start = rng.usize(..=bytes.len());
            start..bytes.len().min(start + [0, 0, 1, 3, 20][rng.usize(..5)])
        };
        let hole = span();
        let other = span();
        let filling = match rng.u8(..8) {
            0 => Vec::new(),
            1 => vec![rng.u8(..)],
            2 => bytes[other].to_vec(),
            _ => tokens[rng.usize(..tokens.len())].into(),
        };
        bytes.splice(hole, filling);
    }
    bytes
}

/// Runs `check` on damaged copies of each sample. It says whether the copy was accepted.
fn fuzz(samples: &[&str], mut check: impl FnMut(&[u8]) -> bool) {
    let rounds = std::env::var("FUZZ_ROUNDS").map_or(200, |rounds| rounds.parse().unwrap());
    for sample in samples {
        assert!(check(sample.as_bytes()), "{sample}");
        let rng = &mut Rng::with_seed(1);
        for bytes in (0..rounds).map(|_| damage(rng, sample)) {
            let run = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| check(&bytes)));
            assert!(run.is_ok(), "on {}", bytes.escape_ascii());
        }
    }
}

/// `read` says whether what it read is sane.
pub fn fuzz_file(samples: &[&str], read: impl Fn(&Path, RttMatrix) -> Result<bool>) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("damaged");
    let matrix = table::parse("t", TABLE).unwrap();
    std::fs::write(folder.path().join("t"), TABLE).unwrap();
    fuzz(samples, |bytes| {
        std::fs::write(&path, bytes).unwrap();
        let result = read(&path, matrix.clone());
        match &result {
            Ok(sane) => assert!(sane),
            Err(why) => {
                assert!(why.is::<BadInput>() && why.to_string().contains("damaged"), "{why}")
            }
        }
        result.is_ok()
    });
}

#[test]
fn tables() {
    let samples = [
        TABLE,
        "# Latency in µs\nfrom;to;rtt\nAsia (Tokyo) ap-northeast-1;b;1.200,5\nb;c;7 ms\n",
        "Prose.\n\n| Source | a | b |\n|--|--|--|\n| **a** | - | 1 |\n\n| Source | c | d |\n| a | 2 | 3 |",
        r#"{"data": {"a": {"a": 2.1, "b": 12.5}, "c": {"a": "80 ms", "b": null}}}"#,
        "One-way delay (us)\na b 10 ms\n\"São B\" c 30\n",
        "src_region dst_region size time\na b 64 10\nb c 64 -\n",
        "  a b c\na - 1 2\nb 1 - 3\n",
        "0\t10\t30\n10\t0\t20\n30\t20\t0\n",
        "id,7,9\n7,,10\n9,10,\n",
        "a,b,c\n0,10,30\n10,0,20\n30,20,0\n",
        "a,0,10,30\nb,10,0,20\nc,30,20,0\n",
        r#"{"x": {"unit": "us", "owd": {"a": {"b": {"avg": 1}}, "b": {"a": {"avg": 2}}}}}"#,
        r#"{"results": [{"src": 1, "dst": 2, "mean": 3}, {"src": 2, "dst": 3, "mean": 4}]}"#,
        r#"{"sites": ["a", "b"], "rtt": [[0, 1], [2, null]]}"#,
    ];
    fuzz_file(&samples, |path, _| {
        let matrix = table::read(path)?;
        let mut rtts = matrix.ids().flat_map(|a| matrix.ids().map(move |b| (a, b)));
        Ok(rtts
            .all(|(a, b)| matrix.rtt(a, b).is_none_or(|rtt| (0.0..=2.0 * 6e4).contains(&rtt.ms())))
            && matrix.ids().all(|site| super::names::site(&matrix, matrix.name(site)) == Ok(site)))
    });
}

#[test]
fn locations() {
    fuzz_file(
        &[
            "site,lat,lon,region\na,48.9,2.4,x\nSão B,23.5° S,\"46,6 W\",\n",
            "id,name,lat,lon\na,Paris,48.9,2.4\n",
        ],
        |path, mut m| {
            locations::apply(path, &mut m)?;
            let places = || m.sites().iter().filter_map(|site| site.location);
            Ok(places().all(|a| places().all(|b| a.distance_km(b) < 20_100.0)))
        },
    );
}

#[test]
fn measurements() {
    let sample = "table,protocol,replicas,leader,client,p_slow,fast_quorum,latency_ms\n\
        t,domino,\"a,São B,us-east-1\",a,a,20%,3,14.5\nt,epaxos,a us-east-1,,a,0.1,,90\n";
    fuzz_file(&[sample], |path, _| {
        let points = measurements::read(path, ModelSet::Refined)?;
        Ok(points.iter().all(|point| (point.predicted_ms + point.measured_ms).is_finite()))
    });
}

#[test]
fn writes_and_series() {
    let sample = "time,source,target,rtt_ms,key\n13/02/2024 1:05 PM,a,São B,1.5,k\n\
        2024-02-13 14:05:00+0100,São B,a,,k\n1707829501.5,a,São B,-1,j\n";
    fuzz_file(&[sample], |path, matrix| {
        let trace = writes::read(path, &matrix, &Default::default())?.trace;
        Ok(trace.tick.is_normal() && trace.burstiness().is_normal())
    });
    fuzz_file(&[sample], |path, matrix| {
        Ok(series::read(&[path], &mut Default::default(), &matrix)?
            .is_sorted_by_key(|probe| probe.time))
    });
}

#[test]
fn sites_of_clients() {
    fuzz_file(&["client,site\n1,a\n2,São B\n", "1 = a\n2 São B\n"], |path, matrix| {
        let clients = client_sites::read(path.to_str().unwrap(), &matrix)?;
        Ok(clients.keys().all(|client| !client.is_empty()))
    });
}

const RULES: &str = r#"rules = [
{ match = '^ok (?<key>\S+)$', event = "fast" },
{ json = { 'a.b' = 'late' }, event = "timeout" },
{ match = 'sum (?<fast>[0-9]+)/(?<slow>[0-9]+)', counts = "total" }]"#;
const LOG: &str =
    "\x1b[1mok\x1b[0m k\r\n1 {\"a\":{\"b\":\"late\"}}\nsum 5/2\nok j\nsum 9/2\nsum 1/0\n";

const WRAPPED: &str = r#"{"log":"ok \ud83d\ude00\n","stream":"stdout"}
2026-01-05T10:00:00Z stderr P ok
2026-01-05T10:00:00Z stderr F  k
<30>1 2026-01-05T10:00:00Z h kv 7 - [a b="c"] ok#011k
Jan  5 10:00:00 h kv: message repeated 2 times: [ ok k]
Jan  5 10:00:00 h last message repeated 3 times
{"__CURSOR":"c","MESSAGE":[111,107,32,107]}
"#;

#[derive(serde::Deserialize)]
struct RulesFile {
    rules: Vec<Rule>,
}

fn compile(rules: &[u8]) -> Option<Matcher> {
    Matcher::new(&toml::from_slice::<RulesFile>(rules).ok()?.rules).ok()
}

/// Checks that the counts do not depend on how the log arrives. It gives the matcher back, because
/// compiling one takes far longer than a scan.
fn scan(matcher: Matcher, log: &[u8]) -> Matcher {
    let counts = |matcher: Matcher, piece: usize| {
        let mut scanner = Scanner::new(matcher, KeyLog::new(b""));
        for bytes in log.chunks(piece) {
            scanner.feed(bytes);
        }
        scanner.finish();
        (scanner.matcher, (scanner.tally.outcomes, scanner.tally.lines, scanner.keys.take()))
    };
    let (matcher, by_byte) = counts(matcher, 1);
    let (matcher, at_once) = counts(matcher, usize::MAX);
    assert_eq!(by_byte, at_once);
    matcher
}

#[test]
fn log_rules() {
    fuzz(&[RULES], |rules| compile(rules).map(|matcher| scan(matcher, LOG.as_bytes())).is_some());
}

#[test]
fn logs() {
    let mut matcher = compile(RULES.as_bytes());
    fuzz(&[LOG, WRAPPED], |log| {
        matcher = matcher.take().map(|matcher| scan(matcher, log));
        matcher.is_some()
    });
}
