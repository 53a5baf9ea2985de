use std::time::Duration;

use super::*;
use crate::config::Storage;
use crate::record::{Between, Link, Record};

fn record(seq: i64, peers: usize) -> Record {
    let link = |peer| Link {
        peer: format!("peer-{peer}"),
        rtts_us: vec![seq as u32; 2],
        replies: 2,
        lost: 1,
        ..Link::default()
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
    let store = Store::open(folder.path(), Owner::Agent).await.unwrap();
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
    store.tidy(&limits, 600_000).await.unwrap();
    assert_eq!(number(&store, "SELECT count(*) FROM records").await, 7 + 90);
    assert_eq!(number(&store, "SELECT sum(replies + lost) FROM probes").await, 900);
    assert_eq!(number(&store, "SELECT sum(count) FROM commits").await, 900);
    let StoredPage { records: page, more } =
        store.page("a", 7, Between { after: 0, before: 40 }, 1).await.unwrap();
    assert_eq!(
        (page[0].first, page[0].last, &page[0].links[0].rtts_us, more),
        (31, 60, &vec![45], true)
    );

    store.tidy(&Storage { retention: Duration::from_secs(60), ..limits }, 600_000).await.unwrap();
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
    store.tidy(&Storage { max_size_mib: 1, ..Storage::default() }, 1_200_000).await.unwrap();
    assert_eq!(number(&store, "SELECT max(last_seq) FROM records").await, 600);
    store.close().await;
    assert!(store.size_bytes() <= 1 << 20, "{} bytes", store.size_bytes());
}

#[tokio::test]
async fn a_second_daemon_and_a_newer_database_are_refused() {
    let (folder, store) = filled(1, 1).await;
    let refusal =
        async || format!("{:#}", Store::open(folder.path(), Owner::Agent).await.err().unwrap());
    assert!(refusal().await.contains("in use by another"));
    let newer = "INSERT INTO _sqlx_migrations VALUES (9999, 'later', '2030-01-01', 1, x'00', 1) RETURNING 1";
    number(&store, newer).await;
    store.close().await;
    drop(store);
    assert!(refusal().await.contains("newer version"));
}
