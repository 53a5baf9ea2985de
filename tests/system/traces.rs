//! Real internet paths, each driving the link that decides the placement.

use chrono::NaiveDateTime;

use crate::common::*;

const MINUTE: i64 = 60;
const WINDOW: i64 = 20 * MINUTE;
const TRACES: [&str; 6] = ["11171", "11180", "13746", "13864", "15271", "15630"];

struct Hold {
    /// The value of `advice.hold`.
    setting: &'static str,
    seconds: i64,
    /// A path that is past the threshold for less than this has only had a short excursion.
    short_excursion: i64,
}

struct Counts {
    /// Of two hours or more.
    shifts: usize,
    alerts: usize,
    alerts_on_short_excursions: usize,
}

fn seconds(text: &str) -> i64 {
    let time = NaiveDateTime::parse_from_str(text.replace('T', " ").trim_end_matches('Z'), "%F %T");
    time.unwrap().and_utc().timestamp()
}

/// The client at a is served in the trace's round trip today, and in `rival` ms by a spare site.
/// Checks that each long shift is within one alert.
fn replay(name: &str, hold: &Hold) -> Counts {
    let text = std::fs::read_to_string(project(&format!("../shared/data/traces/ripe-{name}.csv")))
        .unwrap();
    let rows: Vec<Vec<&str>> = text.lines().skip(1).map(|line| line.split(';').collect()).collect();
    let samples: Vec<(i64, f64)> =
        rows.iter().map(|row| (seconds(row[0]), row[1].parse().unwrap())).collect();
    let mut replies: Vec<f64> =
        samples.iter().map(|sample| sample.1).filter(|&ms| ms > 0.0).collect();
    replies.sort_by(f64::total_cmp);
    let rival = replies[replies.len() / 4];

    let settings = "workload.clients.a = 1\ncontroller = { window = '20m', schedule = '*/15 * * * * *' }\nadvice.protocols = []";
    let mut cluster = Cluster::new(&["a", "b", "c", "d"], settings);
    cluster.set(&format!("advice.hold = '{}'", hold.setting));
    let series: String = rows.iter().map(|row| format!("{};a;b;{}\n", row[0], row[1])).collect();
    cluster.write("series.csv", &format!("time;source;target;rtt_ms\n{series}"));
    cluster.write(
        "rtt.csv",
        &format!("source,target,rtt_ms\na,c,5000\nb,c,5000\nc,d,5000\nb,d,5000\na,d,{rival}\n"),
    );
    let result = cluster.json(&["replay", "--series", "series.csv", "--rtt", "rtt.csv"]);
    let time = |value: &serde_json::Value| value.as_str().map_or(i64::MAX, seconds);
    let alerts: Vec<(i64, i64)> = list(&result["alerts"])
        .iter()
        .map(|alert| (time(&alert["started_at"]), time(&alert["ended_at"])))
        .collect();

    let past = |ms: f64, times: f64| ms - rival >= times * (0.05 * ms).max(5.0);
    let time_past_before = |fired: i64| -> i64 {
        let behind = samples.windows(2).filter(|pair| {
            (fired - WINDOW - hold.seconds..=fired).contains(&pair[0].0) && past(pair[0].1, 1.0)
        });
        behind.map(|pair| pair[1].0 - pair[0].0).sum()
    };
    let alerts_on_short_excursions =
        alerts.iter().filter(|alert| time_past_before(alert.0) < hold.short_excursion).count();
    let runs = samples.chunk_by(|a, b| past(a.1, 1.2) && past(b.1, 1.2) && b.0 - a.0 < 10 * MINUTE);
    let shifts: Vec<(i64, i64)> = runs
        .map(|run| (run[0].0, run[run.len() - 1].0))
        .filter(|run| run.1 - run.0 >= 120 * MINUTE)
        .collect();
    for &(from, to) in &shifts {
        let covers = |alert: &(i64, i64)| {
            alert.0 <= from + WINDOW + hold.seconds + 4 * MINUTE && alert.1 >= to
        };
        assert!(
            alerts.iter().any(covers),
            "{name}: the shift from {from} to {to} is not one alert"
        );
    }
    let days = (samples[samples.len() - 1].0 - samples[0].0) / 86_400;
    println!("| {name} | {days} | {rival:.1} | {} | {} |", shifts.len(), alerts.len());
    Counts { shifts: shifts.len(), alerts: alerts.len(), alerts_on_short_excursions }
}

fn assert_alerts(hold: &Hold, alerts: [usize; 6], on_short_excursions: [usize; 6]) {
    println!("| trace | days | rival, ms | shifts | alerts at {} minutes |", hold.seconds / MINUTE);
    let counts = TRACES.map(|name| replay(name, hold));
    let each = |count: fn(&Counts) -> usize| counts.each_ref().map(count);
    assert_eq!(each(|trace| trace.shifts), [3, 4, 6, 0, 6, 1]);
    assert_eq!(each(|trace| trace.alerts), alerts);
    assert_eq!(each(|trace| trace.alerts_on_short_excursions), on_short_excursions);
}

/// This hold is shorter than the window, so one slow probe can lift a mean that is just under the
/// threshold above it for the whole hold.
#[test]
fn the_default_hold_raises_81_alerts_and_one_is_for_a_short_excursion() {
    let hold = Hold { setting: "unset", seconds: 10 * MINUTE, short_excursion: 15 * MINUTE };
    assert_alerts(&hold, [11, 2, 12, 3, 4, 49], [0, 0, 0, 1, 0, 0]);
}

#[test]
fn a_hold_of_30_minutes_raises_24_alerts_and_none_is_for_a_short_excursion() {
    let hold = Hold { setting: "30m", seconds: 30 * MINUTE, short_excursion: 20 * MINUTE };
    assert_alerts(&hold, [4, 2, 10, 2, 3, 3], [0; 6]);
}
