//! Measurements, the bookmarks that commit with them, and the retention that bounds the database.

use std::time::Duration;

use anyhow::Result;
use futures_util::TryStreamExt;
use sqlx::{SqliteConnection, SqlitePool};
use tokio_util::sync::CancellationToken;

use super::database::{Store, put_state, to_json};
use crate::config::Storage;
use crate::measure::record::{PAGE_BYTES, Record, RecordRange, RunEnd};
use crate::util::clock::{self, Millis, millis};

/// How far the writer of some records has come, as JSON. It is stored with the records or not at
/// all.
pub enum Bookmark {
    /// An agent's position in its replica's log.
    Log(String),
    /// The ranges of a run that a controller has fetched.
    Cursor(String),
}

/// Some records of one run.
pub struct StoredPage {
    /// Newest first.
    pub records: Vec<Record>,
    /// Whether older records in the range asked for were left out.
    pub more: bool,
}

/// How much of a run a controller has fetched.
pub struct Cursor {
    pub run: i64,
    /// As given in [`Bookmark::Cursor`].
    pub ranges: String,
}

/// The times to read records from, both ends included.
#[derive(Clone, Copy)]
pub struct Period {
    pub from: Millis,
    /// Before this, only records with commit outcomes are read, and without their links.
    pub links_from: Millis,
    pub to: Millis,
}

impl Period {
    pub const ALL: Self = Self { from: 0, links_from: 0, to: Millis::MAX };
}

impl Store {
    pub async fn add_records(
        &self,
        site: &str,
        run: i64,
        records: &[Record],
        bookmark: Bookmark,
    ) -> Result<()> {
        let pool = self.pool().await?;
        let write = async {
            let mut db = pool.begin_with("BEGIN IMMEDIATE").await?;
            for record in records {
                let rolled = record.first < record.last;
                if rolled {
                    // A rolled-up record replaces all records in its range, some of which may be
                    // stored already.
                    let delete = "DELETE FROM records WHERE site = ? AND run = ? AND last_seq BETWEEN ? AND ?";
                    sqlx::query(delete)
                        .bind(site)
                        .bind(run)
                        .bind(record.first)
                        .bind(record.last)
                        .execute(&mut *db)
                        .await?;
                }
                insert(&mut db, site, run, record, rolled).await?;
            }
            match bookmark {
                Bookmark::Log(position) => put_state(&mut db, "log position", &position).await?,
                Bookmark::Cursor(ranges) => {
                    let replace = sqlx::query("REPLACE INTO cursors VALUES (?, ?, ?, ?)");
                    replace
                        .bind(site)
                        .bind(run)
                        .bind(clock::wall())
                        .bind(ranges)
                        .execute(&mut *db)
                        .await?;
                }
            }
            db.commit().await
        };
        self.written(write.await).await
    }

    /// Up to `limit` records of a run.
    pub async fn page(
        &self,
        site: &str,
        run: i64,
        RecordRange { after, before }: RecordRange,
        limit: usize,
    ) -> Result<StoredPage> {
        let pool = self.pool().await?;
        let select = "SELECT body FROM records WHERE site = ?1 AND run = ?2 AND last_seq > ?3 \
            AND last_seq < ?5 AND first_seq < ?4 ORDER BY last_seq DESC";
        let read = async {
            // A rolled-up record may reach past `before`, by at most a minute's records.
            let query = sqlx::query_scalar(select).bind(site).bind(run).bind(after).bind(before);
            let mut rows = query.bind(before.saturating_add(2000)).fetch(&pool);
            let mut records = Vec::new();
            let mut bytes = 0;
            while let Some::<String>(body) = rows.try_next().await? {
                if records.len() == limit || bytes > PAGE_BYTES {
                    return Ok(StoredPage { records, more: true });
                }
                bytes += body.len();
                if let Ok(record) = serde_json::from_str(&body) {
                    records.push(record);
                }
            }
            Ok(StoredPage { records, more: false })
        };
        self.checked(read.await).await
    }

    /// Each run of a site and its last record, newest first.
    pub async fn runs(&self, site: &str) -> Result<Vec<RunEnd>> {
        let select = "SELECT run, max(last_seq) FROM records WHERE site = ? GROUP BY run ORDER BY max(rowid) DESC LIMIT 10000";
        let query = sqlx::query_as(select).bind(site);
        let rows = self.checked(query.fetch_all(&self.pool().await?).await).await?;
        Ok(rows.into_iter().map(|(run, last)| RunEnd { run, last }).collect())
    }

    /// Each run that a controller has fetched from.
    pub async fn cursors(&self, site: &str) -> Result<Vec<Cursor>> {
        let query = sqlx::query_as("SELECT run, ranges FROM cursors WHERE site = ?").bind(site);
        let rows = self.checked(query.fetch_all(&self.pool().await?).await).await?;
        Ok(rows.into_iter().map(|(run, ranges)| Cursor { run, ranges }).collect())
    }

    /// Visits the records of a period in order of time.
    pub async fn each_record(
        &self,
        Period { from, links_from, to }: Period,
        mut visit: impl FnMut(&str, Record),
    ) -> Result<()> {
        let pool = self.pool().await?;
        let select = "SELECT site, iif(time < ?2, json_remove(body, '$.links', '$.reading.keys'), body) FROM records \
            WHERE time BETWEEN ?1 AND ?3 AND (time >= ?2 OR instr(body, '\"outcomes\"')) ORDER BY time";
        let read = async {
            let mut rows = sqlx::query_as(select).bind(from).bind(links_from).bind(to).fetch(&pool);
            while let Some::<(String, String)>((site, body)) = rows.try_next().await? {
                if let Some(record) = serde_json::from_str::<Record>(&body)
                    .ok()
                    .filter(|record| record.fault().is_none())
                {
                    visit(&site, record);
                }
            }
            Ok(())
        };
        self.checked(read.await).await
    }
}

pub(super) async fn insert(
    db: &mut SqliteConnection,
    site: &str,
    run: i64,
    record: &Record,
    rolled: bool,
) -> sqlx::Result<()> {
    // Minutes are counted from the run's start, so an agent and a controller roll up alike.
    let minute = (!rolled).then_some(record.uptime_ms / 60_000);
    let query = sqlx::query("INSERT OR IGNORE INTO records VALUES (?, ?, ?, ?, ?, ?, ?)")
        .bind(site)
        .bind(run);
    let query = query.bind(record.first).bind(record.last).bind(record.time_ms).bind(minute);
    query.bind(to_json(record)?).execute(db).await.map(drop)
}

const ROLLUP_SPAN: Millis = 60_000;

impl Store {
    /// Enforces retention until stopped. Reads the limits each round, since a reload can change
    /// them.
    pub async fn enforce_retention(&self, limits: impl Fn() -> Storage, stop: &CancellationToken) {
        while !stop.is_cancelled() {
            let limits = limits();
            // The store logs its own faults.
            stop.run_until_cancelled(self.apply_retention(&limits, clock::wall())).await;
            let shortest = limits.raw_retention.min(limits.retention);
            let interval = (shortest / 4).clamp(Duration::from_secs(1), Duration::from_secs(30));
            stop.run_until_cancelled(tokio::time::sleep(interval)).await;
        }
    }

    /// Expires and rolls up by age. Past the size cap it rolls up early, then drops the oldest.
    /// Each step is short enough for writers to get in between.
    pub async fn apply_retention(&self, limits: &Storage, now: Millis) -> Result<()> {
        let pool = self.pool().await?;
        let apply_retention = async {
            let horizon = now - millis(limits.retention);
            while drop_oldest(&pool, horizon).await? {}
            for expire in [
                "DELETE FROM latencies WHERE time < ?",
                "DELETE FROM cursors WHERE time < ? - 86400000",
                "DELETE FROM outbox WHERE time < ? - 86400000",
            ] {
                sqlx::query(expire).bind(horizon).execute(&pool).await?;
            }
            while roll_up_oldest(&pool, now - millis(limits.raw_retention)).await? {}
            // A tenth is left for what arrives before the next round.
            let cap = i64::from(limits.max_size_mib) * (1 << 20) / 10 * 9;
            while used_bytes(&pool).await? > cap
                && (roll_up_oldest(&pool, now).await?
                    || drop_latencies(&pool).await?
                    || drop_oldest(&pool, Millis::MAX).await?)
            {}
            // Each row of this pragma frees one page, so it must be read to its end.
            sqlx::query("PRAGMA incremental_vacuum").fetch_all(&pool).await.map(drop)
        };
        self.checked(apply_retention.await).await
    }
}

async fn used_bytes(pool: &SqlitePool) -> sqlx::Result<i64> {
    let select = "SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count, pragma_page_size";
    sqlx::query_scalar(select).fetch_one(pool).await
}

async fn drop_oldest(pool: &SqlitePool, before: Millis) -> sqlx::Result<bool> {
    let delete = "DELETE FROM records WHERE rowid IN (SELECT rowid FROM records WHERE time < ? ORDER BY time LIMIT 50)";
    Ok(sqlx::query(delete).bind(before).execute(pool).await?.rows_affected() > 0)
}

/// Drops the latencies that are older than every record.
async fn drop_latencies(pool: &SqlitePool) -> sqlx::Result<bool> {
    let delete = "DELETE FROM latencies WHERE time < (SELECT min(time) FROM records)";
    Ok(sqlx::query(delete).execute(pool).await?.rows_affected() > 0)
}

/// Rolls up the oldest raw minute, if all of it lies before `before`.
async fn roll_up_oldest(pool: &SqlitePool, before: Millis) -> sqlx::Result<bool> {
    let mut db = pool.begin_with("BEGIN IMMEDIATE").await?;
    let oldest = "SELECT site, run, minute, last_seq FROM records WHERE minute IS NOT NULL AND time < ? ORDER BY time LIMIT 1";
    let found = sqlx::query_as(oldest).bind(before - ROLLUP_SPAN).fetch_optional(&mut *db).await?;
    let Some::<(String, i64, i64, i64)>((site, run, minute, seq)) = found else { return Ok(false) };
    // The shortest flush interval gives 1,200 records a minute.
    let take = "DELETE FROM records WHERE site = ?1 AND run = ?2 AND last_seq BETWEEN ?3 - 2000 AND ?3 + 2000 AND minute = ?4 RETURNING body";
    let bodies: Vec<String> = sqlx::query_scalar(take)
        .bind(&site)
        .bind(run)
        .bind(seq)
        .bind(minute)
        .fetch_all(&mut *db)
        .await?;
    let mut raw: Vec<Record> =
        bodies.iter().filter_map(|body| serde_json::from_str(body).ok()).collect();
    raw.sort_by_key(|record| record.last);
    if let Some(rolled) = Record::roll_up(&raw) {
        insert(&mut db, &site, run, &rolled, true).await?;
    }
    db.commit().await.map(|()| true)
}
