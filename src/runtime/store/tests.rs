use std::time::Duration;

use super::*;
use crate::cluster::GroupId;
use crate::config::Storage;
use crate::measure::record::{LinkRecord, Record, RecordRange};

fn record(seq: i64, peers: usize) -> Record {
    let link = |peer| LinkRecord {
        peer: format!("peer-{peer}"),
        rtts_us: vec![seq as u32; 2],
        replies: 2,
        lost: 1,
        ..LinkRecord::default()
    };
    let time_ms = seq * 2000 - 1;
    let links = (0..peers).map(link).collect();
    let mut record = Record {
        first: seq,
        last: seq,
        time_ms,
        uptime_ms: time_ms,
        span_ms: 2000,
        links,
        ..Record::default()
    };
    record.reading.outcomes.fast = 3;
    record
}

async fn filled(count: i64, peers: usize) -> (tempfile::TempDir, Store) {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path(), DaemonKind::Agent).await.unwrap();
    let records: Vec<_> = (1..=count).map(|seq| record(seq, peers)).collect();
    store.add_records("a", 7, &records, Bookmark::Log("1".into())).await.unwrap();
    (folder, store)
}

async fn number(store: &Store, sql: &'static str) -> i64 {
    sqlx::query_scalar(sql).fetch_one(&store.pool().await.unwrap()).await.unwrap()
}

#[tokio::test]
async fn the_pragmas_take_effect() {
    let (_folder, store) = filled(1, 1).await;
    assert_eq!(number(&store, "SELECT journal_mode = 'wal' FROM pragma_journal_mode").await, 1);
    assert_eq!(number(&store, "PRAGMA auto_vacuum").await, 2);
    assert_eq!(number(&store, "PRAGMA synchronous").await, 1);
}

#[tokio::test]
async fn rolling_up_keeps_every_count_and_expiry_follows() {
    let (_folder, store) = filled(300, 1).await;
    let limits = Storage { raw_retention: Duration::from_secs(150), ..Storage::default() };
    store.apply_retention(&limits, 600_000).await.unwrap();
    assert_eq!(number(&store, "SELECT count(*) FROM records").await, 7 + 90);
    assert_eq!(number(&store, "SELECT sum(replies + lost) FROM probes").await, 900);
    assert_eq!(number(&store, "SELECT sum(count) FROM commits").await, 900);
    let StoredPage { records: page, more } =
        store.page("a", 7, RecordRange { after: 0, before: 40 }, 1).await.unwrap();
    assert_eq!(
        (page[0].first, page[0].last, &page[0].links[0].rtts_us, more),
        (31, 60, &vec![45], true)
    );

    store
        .apply_retention(&Storage { retention: Duration::from_secs(60), ..limits }, 600_000)
        .await
        .unwrap();
    assert_eq!(number(&store, "SELECT min(first_seq) FROM records").await, 271);
}

#[tokio::test]
async fn a_rolled_record_replaces_the_raw_ones_that_it_stands_for() {
    let (_folder, store) = filled(10, 1).await;
    let minute = Record::roll_up(&(1..=30).map(|seq| record(seq, 1)).collect::<Vec<_>>()).unwrap();
    store.add_records("a", 7, &[minute], Bookmark::Cursor("[]".into())).await.unwrap();
    assert_eq!(number(&store, "SELECT sum(count) FROM commits").await, 90);
}

#[tokio::test]
async fn the_size_cap_returns_space_and_keeps_the_newest() {
    let (_folder, store) = filled(600, 60).await;
    assert!(store.size_bytes() > 2 << 20);
    store
        .apply_retention(&Storage { max_size_mib: 1, ..Storage::default() }, 1_200_000)
        .await
        .unwrap();
    assert_eq!(number(&store, "SELECT max(last_seq) FROM records").await, 600);
    store.close().await;
    assert!(store.size_bytes() <= 1 << 20, "{} bytes", store.size_bytes());
}

#[tokio::test]
async fn a_second_daemon_and_a_newer_database_are_refused() {
    let (folder, store) = filled(1, 1).await;
    let refusal = async || {
        format!("{:#}", Store::open(folder.path(), DaemonKind::Agent).await.err().unwrap())
    };
    assert!(refusal().await.contains("in use by another"));
    let newer = "INSERT INTO _sqlx_migrations VALUES (9999, 'later', '2030-01-01', 1, x'00', 1) RETURNING 1";
    number(&store, newer).await;
    store.close().await;
    drop(store);
    assert!(refusal().await.contains("newer version"));
}

fn episode(group: &str, second: i64) -> crate::report::GroupEpisode {
    let layout = serde_json::json!({"protocol": "raft", "replicas": [], "entry": "leader"});
    let mut episode = serde_json::json!({
        "group": group, "kind": "leader", "started_at": crate::util::clock::date(second * 1000),
        "gain_ms": 1, "optimal": true, "earlier": [], "from": layout, "cause": "",
    });
    episode.as_object_mut().unwrap().extend(layout.as_object().unwrap().clone());
    serde_json::from_value(episode).unwrap()
}

#[tokio::test]
async fn a_named_group_takes_bounded_room_and_leaves_only_its_episodes() {
    let (_folder, store) = filled(1, 1).await;
    let id = GroupId::new("a/b");
    let nothing = || Evaluation {
        time: 0,
        state: Vec::new(),
        groups: Vec::new(),
        gone: &[],
        episodes: &[],
        messages: &[],
    };
    for step in 0..400 {
        let time = step * GROUP_LATENCY_STEP;
        let point =
            LatencyPoint { time, current_ms: Some(1.0), observed_ms: None, recommended_ms: None };
        let state = vec![Saved::of("advice", &step).unwrap()];
        let groups = vec![GroupState { id: id.clone(), state, point }];
        let episodes = &[episode("a/b", step), episode("other", 0)];
        store.add_evaluation(Evaluation { groups, episodes, ..nothing() }).await.unwrap();
    }
    assert_eq!(store.states::<i64>("advice").await, [(id.clone(), 399)].into());
    assert_eq!(store.latencies(&id, 0, 1).await.unwrap().len(), 288);

    let gone = &[Gone { id: id.clone(), keys: &["advice"] }];
    store.add_evaluation(Evaluation { gone, ..nothing() }).await.unwrap();
    assert!(store.states::<i64>("advice").await.is_empty());
    assert_eq!(number(&store, "SELECT count(*) FROM group_latencies").await, 0);
    let kept = store.episodes(Some(&id), 1000).await.unwrap();
    assert_eq!((kept.len(), &kept[0]), (100, &episode("a/b", 399)));
    assert_eq!(store.episodes(None, 1000).await.unwrap().len(), 101);
}

#[tokio::test]
async fn what_format_1_stored_is_the_unnamed_groups_and_its_past_is_the_meshs() {
    for release in ["format-1", "release-1"] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("controller.db");
        let fixtures = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures");
        std::fs::copy(fixtures.join(release).join("controller.db"), &path).unwrap();
        let past = serde_json::json!({"lapses": {}, "last_known": {"a": {"b": 1.5}}});
        let old = sqlx::SqlitePool::connect(&format!("sqlite:{}", path.display())).await.unwrap();
        let update =
            "UPDATE state SET value = json_set(value, '$.past', json(?)) WHERE key = 'advice'";
        sqlx::query(update).bind(past.to_string()).execute(&old).await.unwrap();
        old.close().await;

        let unmigrated = Store::open_read_only(&path).await.unwrap();
        let episodes = unmigrated.episodes(None, 1000).await.unwrap();
        assert!(!episodes.is_empty());
        assert_eq!(unmigrated.episodes(Some(&"x".into()), 1000).await.unwrap(), []);
        unmigrated.close().await;

        let store = Store::open(folder.path(), DaemonKind::Controller).await.unwrap();
        assert_eq!(store.episodes(Some(&GroupId::Unnamed), 1000).await.unwrap(), episodes);
        assert_eq!(store.state("mesh").await, Some(serde_json::json!({"past": past})));
        assert!(
            store
                .states::<crate::advice::alerting::AlertState>("advice")
                .await
                .contains_key(&GroupId::Unnamed)
        );
    }
}
