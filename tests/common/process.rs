use std::ffi::OsStr;
use std::process::{Child, Command, ExitStatus, Stdio};

pub use rustix::process::Signal;
use rustix::process::{Pid, kill_process};
use tempfile::NamedTempFile;

pub const BINARY: &str = env!("CARGO_BIN_EXE_quorumscope");

pub fn command(words: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Command {
    let mut words = words.into_iter();
    let mut command = Command::new(words.next().unwrap());
    command.args(words).stdin(Stdio::null());
    for variable in ["RUST_LOG", "QUORUMSCOPE_LOG_FORMAT", "NOTIFY_SOCKET"] {
        command.env_remove(variable);
    }
    for variable in ["HTTPS_PROXY", "HTTP_PROXY", "NO_PROXY"] {
        command.env_remove(variable).env_remove(variable.to_lowercase());
    }
    command
}

/// For a package manager, which may need this machine's proxy to reach its registry.
pub fn fetching(words: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Command {
    let mut command = command(words);
    command.envs(std::env::vars_os());
    command
}

pub fn quorumscope(arguments: &[&str]) -> Command {
    command([&[BINARY], arguments].concat())
}

/// How a command ended.
#[derive(Debug)]
pub struct Outcome {
    /// -1 if a signal ended it.
    pub code: i32,
    pub out: String,
    pub errors: String,
}

/// Runs a command to its end.
pub fn outcome(command: &mut Command) -> Outcome {
    let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
    Outcome {
        code: output.status.code().unwrap_or(-1),
        out: text(&output.stdout),
        errors: text(&output.stderr),
    }
}

/// Runs a command that must succeed.
#[track_caller]
pub fn success(command: &mut Command) -> Outcome {
    let outcome = outcome(command);
    assert_eq!(outcome.code, 0, "{command:?}\n{}{}", outcome.out, outcome.errors);
    outcome
}

/// The standard output of a command that must succeed.
#[track_caller]
pub fn output(command: &mut Command) -> String {
    success(command).out
}

/// Killed when dropped. If a test fails, it shows the end of its log.
pub struct Process {
    child: Child,
    name: String,
    log: NamedTempFile,
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        let sink = || std::fs::File::options().append(true).open(log.path()).unwrap();
        let child = command.stdout(sink()).stderr(sink()).spawn();
        let name = format!("{command:?}");
        Self {
            child: child.unwrap_or_else(|error| panic!("cannot run {name}: {error}")),
            name,
            log,
        }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Standard output and standard error, so far.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.log.path()).unwrap()).into_owned()
    }

    #[track_caller]
    pub fn says(&self, text: &str) {
        super::until(&format!("{text:?} in the log"), || self.log().contains(text));
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Sends SIGHUP, and waits for the file to be applied.
    #[track_caller]
    pub fn reload(&self) {
        let reloads = || self.log().matches("reloaded").count();
        let before = reloads();
        self.signal(Signal::HUP);
        super::until("a reload", || reloads() > before);
    }

    #[track_caller]
    pub fn exit(&mut self) -> ExitStatus {
        super::wait_for("the process to exit", || self.child.try_wait().unwrap())
    }

    /// Sends SIGTERM, and expects a clean exit.
    #[track_caller]
    pub fn stop(mut self) {
        self.signal(Signal::TERM);
        assert!(self.exit().success());
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
        if std::thread::panicking() {
            let log = self.log();
            let tail: Vec<&str> = log.lines().rev().take(12).collect();
            eprintln!(
                "--- {}\n{}",
                self.name,
                tail.into_iter().rev().collect::<Vec<_>>().join("\n")
            );
        }
    }
}
