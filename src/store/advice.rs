//! What a controller concludes: its state, episodes, latencies and unsent messages.

use anyhow::Result;

use super::database::{Store, put_state, to_json};
use crate::clock::Millis;
use crate::report::Episode;

/// The latencies at one time.
#[derive(Clone, Copy)]
pub struct LatencyPoint {
    pub time: Millis,
    pub current_ms: Option<f64>,
    pub observed_ms: Option<f64>,
    pub recommended_ms: Option<f64>,
}

/// A value that [`Store::state`] gives back after a restart.
pub struct Saved {
    pub key: &'static str,
    pub json: String,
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
    pub state: Vec<Saved>,
    pub episodes: &'a [Episode],
    pub point: LatencyPoint,
    pub messages: &'a [Message],
}

impl Store {
    pub async fn add_evaluation(&self, evaluation: Evaluation<'_>) -> Result<()> {
        let pool = self.pool().await?;
        let LatencyPoint { time, current_ms, observed_ms, recommended_ms } = evaluation.point;
        let write = async {
            let mut db = pool.begin_with("BEGIN IMMEDIATE").await?;
            for Saved { key, json } in &evaluation.state {
                put_state(&mut db, key, json).await?;
            }
            for episode in evaluation.episodes {
                let replace = sqlx::query("REPLACE INTO episodes VALUES (?, ?, ?)")
                    .bind(episode.started_at.timestamp_millis());
                replace.bind(episode.kind.name()).bind(to_json(episode)?).execute(&mut *db).await?;
            }
            let replace = sqlx::query("REPLACE INTO latencies VALUES (?, ?, ?, ?)").bind(time);
            replace
                .bind(current_ms)
                .bind(observed_ms)
                .bind(recommended_ms)
                .execute(&mut *db)
                .await?;
            for Message { receiver, body } in evaluation.messages {
                let insert =
                    sqlx::query("INSERT INTO outbox (time, receiver, body) VALUES (?, ?, ?)");
                insert.bind(time).bind(receiver).bind(body).execute(&mut *db).await?;
            }
            db.commit().await
        };
        self.written(write.await).await
    }

    /// Newest first.
    pub async fn episodes(&self, limit: u32) -> Result<Vec<Episode>> {
        let query =
            sqlx::query_scalar("SELECT body FROM episodes ORDER BY started DESC, kind LIMIT ?")
                .bind(limit);
        let bodies: Vec<String> = self.checked(query.fetch_all(&self.pool().await?).await).await?;
        Ok(bodies.iter().map(|body| serde_json::from_str(body)).collect::<Result<_, _>>()?)
    }

    /// The latencies since a time, averaged down to about `points` of them.
    pub async fn latencies(&self, since: Millis, points: u32) -> Result<Vec<LatencyPoint>> {
        let select = "SELECT max(time), avg(current_ms), avg(observed_ms), avg(recommended_ms) FROM latencies WHERE time >= ?1 \
            GROUP BY time / (SELECT (max(time) - min(time)) / ?2 + 1 FROM latencies WHERE time >= ?1) ORDER BY 1";
        let query = sqlx::query_as(select).bind(since).bind(points);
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
