use crate::common::*;

/// The series has a probe a minute, so more evaluations would see nothing new.
const SETTINGS: &str = "workload.clients.a = 1\ncontroller = { window = '5m', schedule = '0 * * * * *' }\nadvice = { hold = '10m', protocols = [] }";

const MINUTES: i64 = 180;
const SHIFT: std::ops::Range<i64> = 60..120;

/// The link from a to b is slow for 5 minutes, and later for an hour. Every seventh probe is lost,
/// up to the minute `lossy_until`.
fn rtt(minute: i64, lossy_until: i64) -> Option<f64> {
    let is_lost = minute % 7 == 6 && minute < lossy_until;
    let is_slow = (20..25).contains(&minute) || SHIFT.contains(&minute);
    (!is_lost).then_some(if is_slow { 90.5 } else { 20.5 })
}

fn plain_series(lossy_until: i64) -> String {
    let row = |minute: i64| {
        format!(
            "{},a,b,{}\n",
            1_767_225_600 + minute * 60,
            rtt(minute, lossy_until).unwrap_or(-1.0)
        )
    };
    format!("time,source,target,rtt_ms\n{}", (0..MINUTES).map(row).collect::<String>())
}

#[track_caller]
fn only_alert(result: &str) -> String {
    let alerts = serde_json::from_str::<serde_json::Value>(result).unwrap()["alerts"].take();
    assert_eq!(list(&alerts).len(), 1, "{result}");
    let fields = ["kind", "started_at", "ended_at", "leader", "gain_ms"];
    fields.map(|field| alerts[0][field].to_string()).join(" ")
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
    let Outcome { code, out: result, .. } = replay(&plain_series(SHIFT.end));
    assert_eq!(code, 0);
    // Each end is a hold after the gain came to both halves of the window, or left both. Four slow
    // probes and a lost one, which c covers in 100 ms, average 92.4 ms. With d it takes 30 ms.
    assert_eq!(
        only_alert(&result),
        r#""placement" "2026-01-01T01:13:00Z" "2026-01-01T02:14:00Z" "a" 62.4"#
    );

    let row = |minute: i64| {
        let rtt =
            rtt(minute, SHIFT.end).map(|ms| ms.to_string().replace('.', ",")).unwrap_or_default();
        format!("B;A;2026-01-01 {:02}:{:02}:00;{rtt}\r\n", minute / 60, minute % 60)
    };
    assert_eq!(
        replay(&format!(
            "\u{feff}Target;Source;Time;RTT (ms)\r\n{}",
            (0..MINUTES).rev().map(row).collect::<String>()
        ))
        .out,
        result
    );
}

/// After the shift, d would still cover b's losses 70 ms sooner than c does: 10 ms in the mean.
#[test]
fn advice_outlasts_a_shift_if_the_link_still_loses_probes() {
    let result = replay(&plain_series(MINUTES)).out;
    assert_eq!(only_alert(&result), r#""placement" "2026-01-01T01:13:00Z" null "a" 62.4"#);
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

#[test]
fn each_group_is_replayed_by_itself_on_the_one_series() {
    let groups = "groups.same = { replicas = ['a', 'b', 'c'], leader = 'a' }\n\
        groups.patient = { replicas = ['a', 'b', 'c'], leader = 'a', advice.hold = '20m' }\n\
        groups.elsewhere = { replicas = ['a', 'c', 'd'], leader = 'd', clients.d = 1, advice.alert_on = ['leader'] }";
    let mut cluster = Cluster::new(&["a", "b", "c", "d"], SETTINGS);
    cluster.write("series.csv", &plain_series(SHIFT.end));
    cluster.write("rtt.csv", ",a,b,c,d\na,,1,100,30\nb,1,,80,50\nc,100,80,,130\nd,30,50,130,\n");
    let arguments = ["replay", "--series", "series.csv", "--rtt", "rtt.csv"];
    let alone = cluster.json(&arguments)["alerts"][0].take();
    assert_eq!(alone.get("group"), None);

    cluster.set(groups);
    let mut alerts = cluster.json(&arguments)["alerts"].take();
    assert_eq!(list(&alerts).len(), 3, "{alerts}");
    assert_eq!(alerts[0], alone);
    assert_eq!(alerts[1].as_object_mut().unwrap().remove("group").unwrap(), "same");
    assert_eq!(alerts[1], alone);
    assert_eq!(
        [&alerts[2]["group"], &alerts[2]["started_at"]],
        ["patient", "2026-01-01T01:23:00Z"]
    );

    cluster.set("cluster = 'unset'");
    let csv = output(cluster.command(&arguments).args(["--format", "csv"]));
    let last_cells: Vec<_> = csv.lines().filter_map(|line| line.rsplit(',').next()).collect();
    assert_eq!(last_cells, ["group", "same", "patient"]);
    let table = output(&mut cluster.command(&arguments));
    assert!(table.starts_with("group") && table.contains("\npatient "), "{table}");
}
