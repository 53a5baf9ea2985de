//! What both daemons share: signals, reloads and systemd's protocol.

use std::ffi::OsStr;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use anyhow::{Context, Result};
use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::http::{Access, server};
use crate::config::{Config, Storage};
use crate::util::clock;

/// A configuration, with the secrets that it names.
pub struct LoadedConfig {
    pub config: Config,
    pub access: Access,
}

/// The configuration in force. A reload replaces it whole.
pub type LiveConfig = watch::Receiver<Arc<LoadedConfig>>;

impl LoadedConfig {
    pub fn load(path: &Path) -> Result<Self> {
        let config = Config::load(path)?;
        Ok(Self { access: Access::load(&config.security)?, config })
    }
}

impl AsRef<Access> for LoadedConfig {
    fn as_ref(&self) -> &Access {
        &self.access
    }
}

pub fn current(live: &LiveConfig) -> Arc<LoadedConfig> {
    live.borrow().clone()
}

/// Shows that a loop is not stuck: each iteration sets a deadline for the next.
#[derive(Clone, Default)]
pub struct Heartbeat {
    /// The deadline on the steady clock, or 0 before the first is set.
    due: Arc<AtomicI64>,
}

impl Heartbeat {
    const GRACE: Duration = Duration::from_secs(30);

    pub fn set_deadline(&self, time: Duration) {
        self.due.store(clock::steady() + clock::millis(time + Self::GRACE), Ordering::Relaxed);
    }

    fn overdue(&self) -> bool {
        (1..clock::steady()).contains(&self.due.load(Ordering::Relaxed))
    }
}

/// What a daemon is given to run with.
#[derive(Clone)]
pub struct Lifecycle {
    pub live: LiveConfig,
    pub stop: CancellationToken,
    /// Cancelled by the daemon once it serves requests.
    pub ready: CancellationToken,
    /// An agent's flushes, or a controller's evaluations.
    pub main_loop: Heartbeat,
    /// An agent's probes, which have a thread of their own.
    pub probe_loop: Heartbeat,
    /// 1 while the file on disk is one that a reload refused.
    pub reload_failed: Arc<AtomicI64>,
}

impl Lifecycle {
    pub fn new(live: LiveConfig, stop: CancellationToken) -> Self {
        Self {
            live,
            stop,
            ready: CancellationToken::new(),
            main_loop: Heartbeat::default(),
            probe_loop: Heartbeat::default(),
            reload_failed: Arc::default(),
        }
    }

    pub fn healthy(&self) -> bool {
        !self.main_loop.overdue() && !self.probe_loop.overdue()
    }

    pub fn storage_limits(&self) -> Storage {
        current(&self.live).config.storage.clone()
    }

    /// Sleeps; false if the daemon is told to stop first.
    pub async fn pause(&self, time: Duration) -> bool {
        self.stop.run_until_cancelled(tokio::time::sleep(time)).await.is_some()
    }
}

impl server::ServerContext for Lifecycle {
    type LoadedConfig = LoadedConfig;

    fn live(&self) -> &LiveConfig {
        &self.live
    }

    fn is_healthy(&self) -> bool {
        self.healthy()
    }

    fn announce_ready(&self) {
        self.ready.cancel();
    }

    fn stop(&self) -> &CancellationToken {
        &self.stop
    }
}

/// A token that SIGTERM or SIGINT cancels.
pub fn stop_signal() -> Result<CancellationToken> {
    let mut term = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let stop = CancellationToken::new();
    let guard = stop.clone().drop_guard();
    tokio::spawn(async move {
        tokio::select! { _ = term.recv() => {}, _ = interrupt.recv() => {} }
        drop(guard);
    });
    Ok(stop)
}

/// Runs a daemon until it is stopped. SIGHUP loads the file again, and applies it if `accept` agrees.
pub async fn supervise(
    setup: LoadedConfig,
    accept: impl Fn(&LoadedConfig) -> Result<()>,
    daemon: impl AsyncFnOnce(Lifecycle) -> Result<()>,
) -> Result<()> {
    // Databases and their journals are for this user alone.
    rustix::process::umask(rustix::fs::Mode::from_raw_mode(0o077));
    let path = setup.config.path.clone();
    let (updates, live) = watch::channel(Arc::new(setup));
    let lifecycle = Lifecycle::new(live, stop_signal()?);
    let mut hangup = signal(SignalKind::hangup()).context("cannot catch SIGHUP")?;
    let reload = || {
        let now = NotifyState::monotonic_usec_now();
        notify(&[NotifyState::Reloading].into_iter().chain(now).collect::<Vec<_>>());
        let loaded = LoadedConfig::load(&path).and_then(|setup| accept(&setup).map(|()| setup));
        lifecycle.reload_failed.store(loaded.is_err().into(), Ordering::Relaxed);
        let status = match loaded {
            Ok(setup) => {
                if setup.access.has_copied_token() {
                    tracing::info!(
                        "the token is as it was at the start, since this user cannot read its file"
                    );
                }
                updates.send_replace(Arc::new(setup));
                tracing::info!("reloaded {}", path.display());
                "running"
            }
            Err(error) => {
                tracing::error!("reload refused, and the old configuration stays: {error:#}");
                "running on the old configuration: the last reload was refused"
            }
        };
        notify(&[NotifyState::Ready, NotifyState::Status(status)]);
    };
    let handle_signals = async {
        lifecycle.ready.cancelled().await;
        notify(&[NotifyState::Ready, NotifyState::Status("running")]);
        let watchdog = sd_notify::watchdog_enabled();
        let mut ticks = tokio::time::interval(
            watchdog
                .map_or(Duration::from_hours(1), |limit| limit / 3)
                .max(Duration::from_millis(1)),
        );
        loop {
            tokio::select! {
                _ = hangup.recv() => reload(),
                _ = ticks.tick() => if watchdog.is_some() && lifecycle.healthy() { notify(&[NotifyState::Watchdog]) },
                () = lifecycle.stop.cancelled() => break,
            }
        }
        notify(&[NotifyState::Stopping]);
        std::future::pending().await
    };
    tokio::select! { biased; never = handle_signals => never, result = daemon(lifecycle.clone()) => result }
}

fn notify(states: &[NotifyState]) {
    let Some(socket) = std::env::var_os("NOTIFY_SOCKET") else { return };
    let message: String = states.iter().map(|state| format!("{state}\n")).collect();
    if let Err(error) = send_to(&socket, &message) {
        tracing::warn!("cannot notify systemd: {error}");
    }
}

/// A name that starts with `@` is in the abstract namespace, which `sd_notify` takes for a path.
fn send_to(socket: &OsStr, message: &str) -> std::io::Result<usize> {
    let address = match socket.as_bytes().strip_prefix(b"@") {
        Some(name) => SocketAddr::from_abstract_name(name)?,
        None => SocketAddr::from_pathname(socket)?,
    };
    UnixDatagram::unbound()?.send_to_addr(message.as_bytes(), &address)
}

/// Logs a fault when it starts, changes or ends, and not each time it repeats.
#[derive(Default)]
pub struct FaultLog {
    fault: Option<String>,
}

impl FaultLog {
    pub fn note<T>(&mut self, what: &str, result: Result<T>) -> Option<T> {
        let now = result.as_ref().err().map(|error| format!("{error:#}"));
        match &now {
            Some(error) if now != self.fault => tracing::warn!("{what}: {error}"),
            None if self.fault.is_some() => tracing::info!("{what}: working again"),
            _ => {}
        }
        self.fault = now;
        result.ok()
    }

    pub fn current(&self) -> Option<&str> {
        self.fault.as_deref()
    }
}

/// A panic elsewhere must not spread through a lock.
pub fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_heartbeat_is_overdue_only_after_its_deadline() {
        let heartbeat = Heartbeat::default();
        assert!(!heartbeat.overdue());
        heartbeat.set_deadline(Duration::ZERO);
        assert!(!heartbeat.overdue());
        heartbeat.due.store(clock::steady() - 1, Ordering::Relaxed);
        assert!(heartbeat.overdue());
    }
}
