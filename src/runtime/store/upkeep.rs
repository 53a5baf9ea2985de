//! Keeps the database bounded, in steps short enough for writers to get between them.

use std::time::Duration;

use anyhow::Result;
use sqlx::SqlitePool;
use tokio_util::sync::CancellationToken;

use super::database::Store;
use super::records;
use crate::config::Storage;
use crate::measure::record::Record;
use crate::util::clock::{self, Millis, millis};

const MINUTE: Millis = 60_000;

impl Store {
    /// Enforces retention until stopped. Reads the limits each round, since a reload can change
    /// them.
    pub async fn keep_tidy(&self, limits: impl Fn() -> Storage, stop: &CancellationToken) {
        while !stop.is_cancelled() {
            let limits = limits();
            // The store logs its own faults.
            stop.run_until_cancelled(self.tidy(&limits, clock::wall())).await;
            let shortest = limits.raw_retention.min(limits.retention);
            let rest = (shortest / 4).clamp(Duration::from_secs(1), Duration::from_secs(30));
            stop.run_until_cancelled(tokio::time::sleep(rest)).await;
        }
    }

    /// Expires and rolls up by age. Past the size cap it rolls up early, then drops the oldest.
    /// Each step is short enough for writers to get in between.
    pub async fn tidy(&self, limits: &Storage, now: Millis) -> Result<()> {
        let pool = self.pool().await?;
        let tidy = async {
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
        self.checked(tidy.await).await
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
    let found = sqlx::query_as(oldest).bind(before - MINUTE).fetch_optional(&mut *db).await?;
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
        records::insert(&mut db, &site, run, &rolled, true).await?;
    }
    db.commit().await.map(|()| true)
}
