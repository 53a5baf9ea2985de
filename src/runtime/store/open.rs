//! Locking, pragmas, migrations, and what to do with a file that cannot be used.

use std::fs::{DirBuilder, File, TryLockError};
use std::io::ErrorKind;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use anyhow::{Context, Result, anyhow, bail};
use sqlx::SqlitePool;
use sqlx::migrate::{MigrateError, Migrator};
use sqlx::sqlite::{
    SqliteAutoVacuum, SqliteConnectOptions, SqliteJournalMode, SqliteLockingMode,
    SqlitePoolOptions, SqliteSynchronous,
};

use crate::util::clock;
use crate::util::error::bad;

static MIGRATIONS: Migrator = sqlx::migrate!();
/// A larger file is not scanned at start. Damage in it is noticed when it is read.
const SCAN_LIMIT: u64 = 256 << 20;
/// Result codes of SQLite.
const READ_ONLY: i32 = 8;
const CANNOT_OPEN: i32 = 14;

#[derive(Debug, thiserror::Error)]
#[error("it fails SQLite's integrity check")]
struct Damaged;

pub async fn for_daemon(path: &Path, lock: &OnceLock<File>) -> Result<SqlitePool> {
    // Only the first opening scans the file: a full disk reopens it at every flush.
    let first = lock.get().is_none();
    if first {
        lock.set(take_lock(path)?).ok();
    }
    let opened = match connect(path, first).await {
        Err(error) if is_corrupt(&error) => {
            set_aside(path)?;
            connect(path, false).await
        }
        other => other,
    };
    opened.with_context(|| format!("cannot open {}", path.display()))
}

pub async fn read_only(path: &Path) -> Result<SqlitePool> {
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
    let pool = pool(options).await?;
    let newest = sqlx::query_scalar("SELECT max(version) FROM _sqlx_migrations");
    let version = newest.fetch_one(&pool).await?;
    Ok((pool, version))
}

/// Even a reader makes a log and its index beside the database, which a read-only folder forbids.
/// A running daemon has both, so where one is missing there is no writer to lock out.
fn without_side_files(options: SqliteConnectOptions, path: &Path) -> SqliteConnectOptions {
    if beside(path, "-wal").exists() {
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

async fn pool(options: SqliteConnectOptions) -> sqlx::Result<SqlitePool> {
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
    let pool = pool(options).await?;
    let prepared = async {
        if scan
            && small
            && sqlx::query_scalar::<_, String>("PRAGMA quick_check(1)").fetch_one(&pool).await?
                != "ok"
        {
            bail!(Damaged);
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

pub fn is_corrupt(error: &anyhow::Error) -> bool {
    const CORRUPT: i32 = 11;
    const NOT_A_DATABASE: i32 = 26;
    error.is::<Damaged>() || matches!(code(error), Some(CORRUPT | NOT_A_DATABASE))
}

/// Whether the disk is full, read-only or failing, which may be fixed while the daemon runs.
pub fn may_pass(error: &anyhow::Error) -> bool {
    const IO_ERROR: i32 = 10;
    const FULL: i32 = 13;
    let kind = error.downcast_ref::<std::io::Error>().map(std::io::Error::kind);
    matches!(
        kind,
        Some(ErrorKind::StorageFull | ErrorKind::ReadOnlyFilesystem | ErrorKind::QuotaExceeded)
    ) || matches!(code(error), Some(READ_ONLY | IO_ERROR | FULL))
}

pub fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

pub fn set_aside(path: &Path) -> Result<()> {
    let aside = beside(path, &format!(".corrupt-{}", clock::wall()));
    for suffix in ["-wal", "-shm", ""].into_iter().filter(|suffix| beside(path, suffix).exists()) {
        std::fs::rename(beside(path, suffix), beside(&aside, suffix))
            .with_context(|| format!("cannot set the corrupt {} aside", path.display()))?;
    }
    tracing::error!(
        "{} is corrupt; it is kept as {}, and a new one is started",
        path.display(),
        aside.display()
    );
    Ok(())
}
