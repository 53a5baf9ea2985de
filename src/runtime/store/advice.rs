//! What a controller concludes: its state, episodes, latencies and unsent messages.

use std::collections::BTreeMap;

use anyhow::Result;
use serde::Serialize;
use serde::de::DeserializeOwned;
use sqlx::SqliteConnection;

use super::database::{Store, put_state, to_json};
use crate::cluster::{Detail, GroupId};
use crate::report::GroupEpisode;
use crate::util::clock::Millis;

/// A named group keeps one latency for each span of this length, for a day.
pub const GROUP_LATENCY_STEP: Millis = 300_000;
const SLOTS: Millis = 86_400_000 / GROUP_LATENCY_STEP;
/// A named group keeps only its newest episodes.
const MOST_EPISODES: u32 = 100;

/// The latencies at one time.
#[derive(Clone, Copy)]
pub struct LatencyPoint {
    pub time: Millis,
    pub current_ms: Option<f64>,
    pub observed_ms: Option<f64>,
    pub recommended_ms: Option<f64>,
}

/// A value that [`Store::state`] or [`Store::states`] gives back after a restart.
pub struct Saved {
    pub key: &'static str,
    pub json: String,
}

impl Saved {
    pub fn of(key: &'static str, value: &impl Serialize) -> Result<Self> {
        Ok(Self { key, json: serde_json::to_string(value)? })
    }
}

/// What is stored of one group.
pub struct GroupState {
    pub id: GroupId,
    pub state: Vec<Saved>,
    pub point: LatencyPoint,
}

/// What a receiver is to be sent.
pub struct Message {
    /// The receiver's name in the outbox.
    pub receiver: String,
    pub body: String,
}

/// A message that waits in the outbox.
pub struct Unsent {
    pub id: i64,
    pub body: String,
}

/// All that one evaluation changes. It is stored whole or not at all.
pub struct Evaluation<'a> {
    pub time: Millis,
    /// What belongs to no group.
    pub state: Vec<Saved>,
    /// Only those that are due to be stored.
    pub groups: Vec<GroupState>,
    /// Groups that are no more. Their episodes are kept.
    pub gone: &'a [Gone],
    pub episodes: &'a [GroupEpisode],
    pub messages: &'a [Message],
}

/// A group to forget, and the keys that it was saved under.
pub struct Gone {
    pub id: GroupId,
    pub keys: &'static [&'static str],
}

fn key_of(key: &str, group: &GroupId) -> String {
    group.name().map_or_else(|| key.into(), |name| format!("{key}/{name}"))
}

impl Store {
    pub async fn add_evaluation(&self, evaluation: Evaluation<'_>) -> Result<()> {
        let pool = self.pool().await?;
        let write = async {
            let mut db = pool.begin_with("BEGIN IMMEDIATE").await?;
            for Saved { key, json } in &evaluation.state {
                put_state(&mut db, key, json).await?;
            }
            for gone in evaluation.gone {
                forget(&mut db, gone).await?;
            }
            for group in &evaluation.groups {
                put_group(&mut db, group).await?;
            }
            for episode in evaluation.episodes {
                put_episode(&mut db, episode).await?;
            }
            for Message { receiver, body } in evaluation.messages {
                let insert =
                    sqlx::query("INSERT INTO outbox (time, receiver, body) VALUES (?, ?, ?)");
                insert.bind(evaluation.time).bind(receiver).bind(body).execute(&mut *db).await?;
            }
            db.commit().await
        };
        self.written(write.await).await
    }

    /// Each group's value under `key`. One that cannot be read counts as absent, with a warning.
    pub async fn states<T: DeserializeOwned>(&self, key: &str) -> BTreeMap<GroupId, T> {
        let select = "SELECT key, value FROM state WHERE key = ?1 OR key GLOB ?1 || '/*'";
        let query = sqlx::query_as(select).bind(key);
        let rows: Result<Vec<(String, String)>> =
            async { self.checked(query.fetch_all(&self.pool().await?).await).await }.await;
        let rows =
            rows.inspect_err(|error| tracing::warn!("starting without the saved {key}: {error:#}"));
        let read = |(key, json): (String, String)| {
            let value = serde_json::from_str(&json)
                .inspect_err(|error| tracing::warn!("starting without the saved {key}: {error}"));
            Some((GroupId::new(key.split_once('/').map_or("", |(_, name)| name)), value.ok()?))
        };
        rows.into_iter().flatten().filter_map(read).collect()
    }

    /// Newest first: those of one group, or else those of all.
    pub async fn episodes(&self, only: Option<&GroupId>, limit: u32) -> Result<Vec<GroupEpisode>> {
        let pool = self.pool().await?;
        let read = async {
            // A database that is opened to be read is not migrated.
            let format = sqlx::query_scalar("SELECT max(version) FROM _sqlx_migrations");
            let select = match format.fetch_one(&pool).await? {
                1_i64 => {
                    "SELECT '', body FROM episodes WHERE coalesce(?1, '') = '' \
                    ORDER BY started DESC, kind LIMIT ?2"
                }
                _ if only.is_some() => {
                    "SELECT group_name, body FROM episodes WHERE group_name = ?1 \
                    ORDER BY started DESC, kind LIMIT ?2"
                }
                _ => {
                    "SELECT group_name, body FROM episodes WHERE ?1 IS NULL \
                    ORDER BY started DESC, group_name, kind LIMIT ?2"
                }
            };
            sqlx::query_as(select).bind(only.map(GroupId::key)).bind(limit).fetch_all(&pool).await
        };
        let rows: Vec<(String, String)> = self.checked(read.await).await?;
        let episode = |(name, body): (String, String)| {
            Ok(GroupEpisode { group: GroupId::new(&name), episode: serde_json::from_str(&body)? })
        };
        rows.into_iter().map(episode).collect()
    }

    /// A group's latencies since a time. In full detail they are averaged down to about `points`.
    pub async fn latencies(
        &self,
        group: &GroupId,
        since: Millis,
        points: u32,
    ) -> Result<Vec<LatencyPoint>> {
        let select = "SELECT max(time), avg(current_ms), avg(observed_ms), avg(recommended_ms) FROM latencies WHERE time >= ?1 \
            GROUP BY time / (SELECT (max(time) - min(time)) / ?2 + 1 FROM latencies WHERE time >= ?1) ORDER BY 1";
        let named = "SELECT time, current_ms, observed_ms, recommended_ms FROM group_latencies \
            WHERE time >= ? AND group_name = ? ORDER BY time";
        let query = match group.detail() {
            Detail::Full => sqlx::query_as(select).bind(since).bind(points),
            Detail::Summary => sqlx::query_as(named).bind(since).bind(group.key()),
        };
        let rows = self.checked(query.fetch_all(&self.pool().await?).await).await?;
        let point = |(time, current_ms, observed_ms, recommended_ms)| LatencyPoint {
            time,
            current_ms,
            observed_ms,
            recommended_ms,
        };
        Ok(rows.into_iter().map(point).collect())
    }

    /// A receiver's oldest unsent message.
    pub async fn next_message(&self, receiver: &str) -> Result<Option<Unsent>> {
        let query =
            sqlx::query_as("SELECT id, body FROM outbox WHERE receiver = ? ORDER BY id LIMIT 1")
                .bind(receiver);
        let row = self.checked(query.fetch_optional(&self.pool().await?).await).await?;
        Ok(row.map(|(id, body)| Unsent { id, body }))
    }

    pub async fn remove_message(&self, id: i64) -> Result<()> {
        let query = sqlx::query("DELETE FROM outbox WHERE id = ?").bind(id);
        self.written(query.execute(&self.pool().await?).await.map(drop)).await
    }
}

async fn put_group(db: &mut SqliteConnection, group: &GroupState) -> sqlx::Result<()> {
    for Saved { key, json } in &group.state {
        put_state(db, &key_of(key, &group.id), json).await?;
    }
    let LatencyPoint { time, current_ms, observed_ms, recommended_ms } = group.point;
    let replace = match group.id.detail() {
        Detail::Full => sqlx::query("REPLACE INTO latencies VALUES (?, ?, ?, ?)"),
        Detail::Summary => sqlx::query("REPLACE INTO group_latencies VALUES (?, ?, ?, ?, ?, ?)")
            .bind(group.id.key())
            .bind(time / GROUP_LATENCY_STEP % SLOTS),
    };
    let replace = replace.bind(time).bind(current_ms).bind(observed_ms).bind(recommended_ms);
    replace.execute(db).await.map(drop)
}

async fn put_episode(db: &mut SqliteConnection, each: &GroupEpisode) -> sqlx::Result<()> {
    let GroupEpisode { group, episode } = each;
    sqlx::query("REPLACE INTO episodes VALUES (?, ?, ?, ?)")
        .bind(episode.started_at.timestamp_millis())
        .bind(episode.kind.name())
        .bind(to_json(episode)?)
        .bind(group.key())
        .execute(&mut *db)
        .await?;
    if group.detail() == Detail::Full {
        return Ok(());
    }
    let trim = "DELETE FROM episodes WHERE rowid IN (SELECT rowid FROM episodes \
        WHERE group_name = ? ORDER BY started DESC LIMIT -1 OFFSET ?)";
    sqlx::query(trim).bind(group.key()).bind(MOST_EPISODES).execute(db).await.map(drop)
}

async fn forget(db: &mut SqliteConnection, Gone { id, keys }: &Gone) -> sqlx::Result<()> {
    for key in *keys {
        let delete = sqlx::query("DELETE FROM state WHERE key = ?").bind(key_of(key, id));
        delete.execute(&mut *db).await?;
    }
    let delete = sqlx::query("DELETE FROM group_latencies WHERE group_name = ?").bind(id.key());
    delete.execute(db).await.map(drop)
}
