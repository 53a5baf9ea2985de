//! The connection to one database: locking, pragmas, migrations, its record of faults, and what to
//! do with a file that cannot be used.

use std::fs::{DirBuilder, File, TryLockError};
use std::io::ErrorKind;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use anyhow::{Context, Result, anyhow, bail};
use serde::Serialize;
use serde::de::DeserializeOwned;
use sqlx::migrate::{MigrateError, Migrator};
use sqlx::sqlite::{
    SqliteAutoVacuum, SqliteConnectOptions, SqliteJournalMode, SqliteLockingMode,
    SqlitePoolOptions, SqliteSynchronous,
};
use sqlx::{SqliteConnection, SqlitePool};
use tokio::sync::Mutex;

use crate::util::clock;
use crate::util::error::bad;

/// The daemon that a database belongs to. Both can share a folder.
#[derive(Clone, Copy)]
pub enum DaemonKind {
    Agent,
    Controller,
}

impl DaemonKind {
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
    pub async fn open(folder: &Path, owner: DaemonKind) -> Result<Self> {
        let store = Self::closed(owner.database_in(folder), None);
        match store.pool().await {
            Err(error) if !is_transient(&error) => Err(error),
            _ => Ok(store),
        }
    }

    /// For reading beside a running daemon, or without one.
    pub async fn open_read_only(path: &Path) -> Result<Self> {
        Ok(Self::closed(path.to_owned(), Some(connect_read_only(path).await?)))
    }

    /// Opens the controller's database in its data folder, for reading.
    pub async fn open_controller_read_only(folder: &Path) -> Result<Self> {
        Self::open_read_only(&DaemonKind::Controller.database_in(folder)).await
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
            std::fs::metadata(with_suffix(&self.path, suffix)).map_or(0, |file| file.len())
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
        let opened = open_for_daemon(&self.path, &self.lock).await;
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
                if is_corrupt(error) {
                    quarantine(&self.path)?;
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
        if !self.failing.swap(true, Relaxed) && (self.lock.get().is_some() || is_transient(error)) {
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

static MIGRATIONS: Migrator = sqlx::migrate!();
/// A larger file is not scanned at start. Damage in it is noticed when it is read.
const SCAN_LIMIT: u64 = 256 << 20;
/// Result codes of SQLite.
const READ_ONLY: i32 = 8;
const CANNOT_OPEN: i32 = 14;

#[derive(Debug, thiserror::Error)]
#[error("it fails SQLite's integrity check")]
struct IntegrityError;

async fn open_for_daemon(path: &Path, lock: &OnceLock<File>) -> Result<SqlitePool> {
    // Only the first opening scans the file: a full disk reopens it at every flush.
    let first = lock.get().is_none();
    if first {
        lock.set(take_lock(path)?).ok();
    }
    let opened = match connect(path, first).await {
        Err(error) if is_corrupt(&error) => {
            quarantine(path)?;
            connect(path, false).await
        }
        other => other,
    };
    opened.with_context(|| format!("cannot open {}", path.display()))
}

async fn connect_read_only(path: &Path) -> Result<SqlitePool> {
    if !path.is_file() {
        return Err(bad!("there is no {}; give the controller's own --data-dir", path.display()));
    }
    let options = SqliteConnectOptions::new().filename(path).read_only(true);
    let opened = match with_version(options.clone()).await {
        Err(error) if matches!(code(&error), Some(READ_ONLY | CANNOT_OPEN)) => {
            with_version(without_side_files(options, path)).await
        }
        other => other,
    };
    let (pool, version) = opened.map_err(|error| {
        bad!("cannot read {} as a quorumscope database: {error}", path.display())
    })?;
    if !MIGRATIONS.version_exists(version) {
        return Err(bad!(
            "{} is from a newer version of quorumscope; upgrade to read it",
            path.display()
        ));
    }
    Ok(pool)
}

/// The database, and its newest migration.
async fn with_version(options: SqliteConnectOptions) -> Result<(SqlitePool, i64)> {
    let pool = single_connection(options).await?;
    let newest = sqlx::query_scalar("SELECT max(version) FROM _sqlx_migrations");
    let version = newest.fetch_one(&pool).await?;
    Ok((pool, version))
}

/// Even a reader makes a log and its index beside the database, which a read-only folder forbids.
/// A running daemon has both, so where one is missing there is no writer to lock out.
fn without_side_files(options: SqliteConnectOptions, path: &Path) -> SqliteConnectOptions {
    if with_suffix(path, "-wal").exists() {
        // The log may hold commits. These options read them, with the index in memory.
        options.vfs("unix-none").locking_mode(SqliteLockingMode::Exclusive)
    } else {
        options.immutable(true)
    }
}

fn take_lock(path: &Path) -> Result<File> {
    let folder = path.parent().unwrap_or(path);
    let unusable = || {
        format!("cannot use {} for data; choose another folder with --data-dir", folder.display())
    };
    DirBuilder::new().recursive(true).mode(0o700).create(folder).with_context(unusable)?;
    let file = File::create(path.with_extension("lock")).with_context(unusable)?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => bail!(
            "{} is in use by another quorumscope; stop it, or choose another --data-dir",
            path.display()
        ),
        Err(TryLockError::Error(error)) => Err(error).with_context(unusable),
    }
}

async fn single_connection(options: SqliteConnectOptions) -> sqlx::Result<SqlitePool> {
    let pool = SqlitePoolOptions::new().max_connections(1).idle_timeout(None).max_lifetime(None);
    pool.test_before_acquire(false).connect_with(options).await
}

async fn connect(path: &Path, scan: bool) -> Result<SqlitePool> {
    let small = std::fs::metadata(path).is_ok_and(|file| file.len() < SCAN_LIMIT);
    let options = SqliteConnectOptions::new()
        .filename(path)
        .create_if_missing(true)
        .auto_vacuum(SqliteAutoVacuum::Incremental)
        .journal_mode(SqliteJournalMode::Wal)
        // No fsync for each commit, on a disk that a replica may share. A power cut can lose the
        // last commits, but never the database.
        .synchronous(SqliteSynchronous::Normal)
        .pragma("wal_autocheckpoint", "200")
        .pragma("journal_size_limit", "1000000")
        .pragma("cache_size", "-512");
    let pool = single_connection(options).await?;
    let prepared = async {
        if scan
            && small
            && sqlx::query_scalar::<_, String>("PRAGMA quick_check(1)").fetch_one(&pool).await?
                != "ok"
        {
            bail!(IntegrityError);
        }
        MIGRATIONS.run(&pool).await.map_err(|error| match error {
            MigrateError::VersionMissing(_) | MigrateError::VersionMismatch(_) => {
                anyhow!("it is from a newer version of quorumscope and is left as it is; upgrade, or choose another --data-dir")
            }
            other => other.into(),
        })
    };
    if let Err(error) = prepared.await {
        pool.close().await;
        return Err(error);
    }
    Ok(pool)
}

/// SQLite's primary result code.
fn code(error: &anyhow::Error) -> Option<i32> {
    let database =
        error.chain().find_map(|cause| cause.downcast_ref::<sqlx::Error>()?.as_database_error());
    Some(database?.code()?.parse::<i32>().ok()? & 0xff)
}

fn is_corrupt(error: &anyhow::Error) -> bool {
    const CORRUPT: i32 = 11;
    const NOT_A_DATABASE: i32 = 26;
    error.is::<IntegrityError>() || matches!(code(error), Some(CORRUPT | NOT_A_DATABASE))
}

/// Whether the disk is full, read-only or failing, which may be fixed while the daemon runs.
fn is_transient(error: &anyhow::Error) -> bool {
    const IO_ERROR: i32 = 10;
    const FULL: i32 = 13;
    let kind = error.downcast_ref::<std::io::Error>().map(std::io::Error::kind);
    matches!(
        kind,
        Some(ErrorKind::StorageFull | ErrorKind::ReadOnlyFilesystem | ErrorKind::QuotaExceeded)
    ) || matches!(code(error), Some(READ_ONLY | IO_ERROR | FULL))
}

fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

fn quarantine(path: &Path) -> Result<()> {
    let aside = with_suffix(path, &format!(".corrupt-{}", clock::wall()));
    for suffix in
        ["-wal", "-shm", ""].into_iter().filter(|suffix| with_suffix(path, suffix).exists())
    {
        std::fs::rename(with_suffix(path, suffix), with_suffix(&aside, suffix))
            .with_context(|| format!("cannot set the corrupt {} aside", path.display()))?;
    }
    tracing::error!(
        "{} is corrupt; it is kept as {}, and a new one is started",
        path.display(),
        aside.display()
    );
    Ok(())
}
