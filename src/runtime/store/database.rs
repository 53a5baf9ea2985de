//! The connection to one database, and its record of faults.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use anyhow::{Context, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;
use sqlx::{SqliteConnection, SqlitePool};
use tokio::sync::Mutex;

use super::open;

/// The daemon that a database belongs to. Both can share a folder.
#[derive(Clone, Copy)]
pub enum Owner {
    Agent,
    Controller,
}

impl Owner {
    fn database_in(self, folder: &Path) -> PathBuf {
        folder.join(match self {
            Self::Agent => "agent.db",
            Self::Controller => "controller.db",
        })
    }
}

pub struct Store {
    path: PathBuf,
    /// One connection, so that writers never contend.
    pool: Mutex<Option<SqlitePool>>,
    lock: std::sync::OnceLock<File>,
    failing: AtomicBool,
    errors: AtomicU64,
}

impl Store {
    /// Opens or creates a daemon's database. A full or read-only disk is not an error here: later
    /// calls try again.
    pub async fn open(folder: &Path, owner: Owner) -> Result<Self> {
        let store = Self::closed(owner.database_in(folder), None);
        match store.pool().await {
            Err(error) if !open::may_pass(&error) => Err(error),
            _ => Ok(store),
        }
    }

    /// For reading beside a running daemon, or without one.
    pub async fn open_read_only(path: &Path) -> Result<Self> {
        Ok(Self::closed(path.to_owned(), Some(open::read_only(path).await?)))
    }

    /// Opens the controller's database in its data folder, for reading.
    pub async fn open_controllers_read_only(folder: &Path) -> Result<Self> {
        Self::open_read_only(&Owner::Controller.database_in(folder)).await
    }

    fn closed(path: PathBuf, pool: Option<SqlitePool>) -> Self {
        Self {
            path,
            pool: pool.into(),
            lock: Default::default(),
            failing: false.into(),
            errors: 0.into(),
        }
    }

    pub async fn close(&self) {
        if let Some(pool) = self.pool.lock().await.take() {
            pool.close().await;
        }
    }

    /// Whether the last write failed.
    pub fn failing(&self) -> bool {
        self.failing.load(Relaxed)
    }

    pub fn errors(&self) -> u64 {
        self.errors.load(Relaxed)
    }

    /// The database and its write-ahead log.
    pub fn size_bytes(&self) -> u64 {
        let size = |suffix: &str| {
            std::fs::metadata(open::beside(&self.path, suffix)).map_or(0, |file| file.len())
        };
        size("") + size("-wal")
    }

    /// A value saved under `key`. One that cannot be read counts as absent, with a warning.
    pub async fn state<T: DeserializeOwned>(&self, key: &str) -> Option<T> {
        let query = sqlx::query_scalar("SELECT value FROM state WHERE key = ?").bind(key);
        let text: Result<Option<String>> =
            async { self.checked(query.fetch_optional(&self.pool().await?).await).await }.await;
        let value =
            text.and_then(|text| Ok(text.map(|text| serde_json::from_str(&text)).transpose()?));
        value
            .inspect_err(|error| tracing::warn!("starting without the saved {key}: {error:#}"))
            .ok()
            .flatten()
    }

    pub(super) async fn pool(&self) -> Result<SqlitePool> {
        let mut slot = self.pool.lock().await;
        if let Some(pool) = slot.clone() {
            return Ok(pool);
        }
        let opened = open::for_daemon(&self.path, &self.lock).await;
        Ok(slot.insert(opened.inspect_err(|error| self.note_fault(error))?).clone())
    }

    pub(super) async fn checked<T>(&self, result: sqlx::Result<T>) -> Result<T> {
        let result = result.with_context(|| format!("cannot use {}", self.path.display()));
        if let Err(error) = &result
            && self.lock.get().is_some()
        {
            self.note_fault(error);
            let mut slot = self.pool.lock().await;
            if let Some(pool) = slot.take() {
                pool.close().await;
                if open::is_corrupt(error) {
                    open::set_aside(&self.path)?;
                }
            }
        }
        result
    }

    pub(super) async fn written(&self, result: sqlx::Result<()>) -> Result<()> {
        self.checked(result).await?;
        if self.failing.swap(false, Relaxed) {
            tracing::info!("storing in {} again", self.path.display());
        }
        Ok(())
    }

    fn note_fault(&self, error: &anyhow::Error) {
        self.errors.fetch_add(1, Relaxed);
        if !self.failing.swap(true, Relaxed) && (self.lock.get().is_some() || open::may_pass(error))
        {
            tracing::error!("{error}: {}", error.root_cause());
        }
    }
}

pub(super) fn to_json(value: &impl Serialize) -> sqlx::Result<String> {
    serde_json::to_string(value).map_err(|error| sqlx::Error::Encode(error.into()))
}

pub(super) async fn put_state(
    db: &mut SqliteConnection,
    key: &str,
    value: &str,
) -> sqlx::Result<()> {
    let upsert =
        "INSERT INTO state VALUES (?1, ?2) ON CONFLICT DO UPDATE SET value = ?2 WHERE value != ?2";
    sqlx::query(upsert).bind(key).bind(value).execute(db).await.map(drop)
}
