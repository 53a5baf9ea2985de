use crate::common::*;

const SETTINGS: &str = "workload.clients.a = 1\ncontroller = { window = '5m', schedule = '*/15 * * * * *' }\nadvice = { hold = '10m', protocols = [] }";

/// The link from a to b is slow for 5 minutes, and later for an hour. Every seventh probe is lost.
fn rtt(minute: i64) -> Option<f64> {
    (minute % 7 != 6).then_some(if (20..25).contains(&minute) || (60..120).contains(&minute) {
        90.5
    } else {
        20.5
    })
}

fn replay(series: &str) -> Outcome {
    let cluster = Cluster::new(&["a", "b", "c", "d"], SETTINGS);
    cluster.write("series.csv", series);
    cluster.write("rtt.csv", ",a,b,c,d\na,,1,100,30\nb,1,,80,50\nc,100,80,,130\nd,30,50,130,\n");
    outcome(&mut cluster.command(&[
        "replay",
        "--series",
        "series.csv",
        "--rtt",
        "rtt.csv",
        "--format",
        "json",
    ]))
}

#[test]
fn a_long_shift_is_one_episode_however_the_series_was_saved() {
    let plain = (0..180).map(|minute| {
        format!("{},a,b,{}\n", 1_767_225_600 + minute * 60, rtt(minute).unwrap_or(-1.0))
    });
    let Outcome { code, out: result, .. } =
        replay(&format!("time,source,target,rtt_ms\n{}", plain.collect::<String>()));
    let alerts = serde_json::from_str::<serde_json::Value>(&result).unwrap()["alerts"].take();
    assert_eq!((code, list(&alerts).len()), (0, 1), "{result}");
    let alert = &alerts[0];
    let fields = ["kind", "started_at", "ended_at", "leader", "gain_ms"]
        .map(|field| alert[field].to_string())
        .join(" ");
    assert_eq!(fields, r#""placement" "2026-01-01T01:12:00Z" "2026-01-01T02:12:00Z" "a" 60.5"#);

    let row = |minute: i64| {
        let rtt = rtt(minute).map(|ms| ms.to_string().replace('.', ",")).unwrap_or_default();
        format!("B;A;2026-01-01 {:02}:{:02}:00;{rtt}\r\n", minute / 60, minute % 60)
    };
    assert_eq!(
        replay(&format!(
            "\u{feff}Target;Source;Time;RTT (ms)\r\n{}",
            (0..180).rev().map(row).collect::<String>()
        ))
        .out,
        result
    );
}

#[test]
fn a_series_that_decides_nothing_says_why() {
    let Outcome { code, errors, .. } =
        replay("time,source,target,rtt_ms\n1767225600,a,b,20\n1767229200,a,b,20\n");
    assert!(code == 0 && errors.contains("a–b"), "{errors}");
    let Outcome { code, errors, .. } = replay("time,source,target,rtt_ms\n1767225600,a,bb,20\n");
    assert!(
        code == 2 && errors.contains("series.csv") && errors.contains("did you mean \"b\""),
        "{errors}"
    );
}

#[test]
fn a_running_controllers_database_replays_under_other_thresholds() {
    let mut cluster =
        Cluster::new(&["a", "b", "c"], "workload.clients.c = 1\nadvice.protocols = []");
    let (_agents, _controller) = (FakeAgents::start(&cluster, on_a_line), cluster.controller());
    cluster.firing("leader");
    cluster.evaluations(1);
    assert_eq!(cluster.json(&["replay", "--data-dir", "controller"])["alerts"][0]["leader"], "c");
    cluster.set("advice.min_gain_ms = 50");
    assert!(list(&cluster.json(&["replay", "--data-dir", "controller"])["alerts"]).is_empty());
}
