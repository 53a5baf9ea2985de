use std::path::PathBuf;
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};

use serde_json::Value;
use tempfile::TempDir;
use toml::Table;

use super::*;

pub const TOKEN: &str = "s3cret-token";
/// For a test that is not about protocols. In a debug build, comparing all ten in every evaluation
/// takes more CPU than the rest of a cluster.
pub const ONE_PROTOCOL: &str = "advice.protocols = []";
/// After this many evaluations, all that is in the window of a new [`Cluster`] has been replaced.
pub const EVALUATIONS_IN_A_WINDOW: u32 = 5;

/// A configuration file and its folder. The first three sites hold replicas, and the first leads.
pub struct Cluster {
    pub folder: TempDir,
    pub names: Vec<String>,
    /// A loopback address of its own, so that tests can use fixed ports side by side.
    pub host: String,
    /// The program that its commands run. It is this build, unless a test wants a release.
    pub binary: String,
    settings: Table,
}

impl Cluster {
    /// Agents listen on ports 7500, 7501 and so on. Windows and holds are short.
    pub fn new(names: &[&str], settings: &str) -> Self {
        static COUNT: AtomicU32 = AtomicU32::new(1);
        let (process, count) = (std::process::id(), COUNT.fetch_add(1, Ordering::Relaxed));
        let host = format!("127.{}.{}.{count}", 1 + process / 256 % 250, process % 256);
        let quote = |name: &str| toml::Value::from(name).to_string();
        let site = |(i, name): (usize, &&str)| {
            format!("sites.{} = {{ address = '{host}', port = {} }}\n", quote(name), 7500 + i)
        };
        let base = format!(
            "cluster = {{ replicas = {}, leader = {} }}
             agent = {{ probe_interval = '100ms', probe_method = 'tcp' }}
             controller = {{ listen = '{host}:7471', schedule = '* * * * * *', window = '4s' }}
             advice.hold = '1s'
             alerts.resend_interval = '1s'
             security.token_file = 'token'\n{}",
            toml::Value::from(names[..3].to_vec()),
            quote(names[0]),
            names.iter().enumerate().map(site).collect::<String>(),
        );
        let names = names.iter().map(|name| name.to_string()).collect();
        let mut cluster = Self {
            folder: TempDir::new().unwrap(),
            names,
            host,
            binary: BINARY.into(),
            settings: base.parse().unwrap(),
        };
        cluster.write("token", TOKEN);
        cluster.set(settings);
        cluster
    }

    /// What `init` writes, given these arguments, with the short windows and holds of
    /// [`Cluster::new`]. Its `names` are for the caller to fill.
    pub fn initialised(arguments: &[&str]) -> Self {
        let mut cluster = Self::new(&["a", "b", "c"], "agent.probe_method = 'unset'");
        cluster.names.clear();
        let mut short = std::mem::take(&mut cluster.settings);
        short.retain(|table, _| !["cluster", "sites"].contains(&table));
        std::fs::remove_file(cluster.path("quorumscope.toml")).unwrap();
        println!("{}", output(&mut cluster.command(&[&["init"], arguments].concat())));
        let written = cluster.read("quorumscope.toml");
        println!("{written}");
        cluster.set(&written);
        cluster.set(&short.to_string());
        cluster
    }

    /// Sites `s0`, `s1` and so on, with the default intervals, window and hold.
    pub fn of_size(sites: usize, settings: &str) -> Self {
        let names: Vec<String> = (0..sites).map(|site| format!("s{site}")).collect();
        let defaults = "agent = 'unset'\nadvice = 'unset'\ncontroller = { schedule = 'unset', window = 'unset' }";
        let mut cluster =
            Self::new(&names.iter().map(String::as_str).collect::<Vec<_>>(), defaults);
        cluster.set(settings);
        cluster
    }

    /// Runs SQL on a database in the folder, with the `sqlite3` command.
    pub fn sql(&self, database: &str, query: &str) -> String {
        output(command(["sqlite3", "-cmd", ".timeout 20000"]).arg(self.path(database)).arg(query))
            .trim()
            .into()
    }

    /// Lays settings over those so far, and writes the file. The value `'unset'` removes a key.
    pub fn set(&mut self, settings: &str) {
        fn merge(into: &mut Table, from: Table) {
            for (key, value) in from {
                match (into.get_mut(&key), value) {
                    (Some(toml::Value::Table(into)), toml::Value::Table(from)) => merge(into, from),
                    (_, value) if value.as_str() == Some("unset") => drop(into.remove(&key)),
                    (_, value) => drop(into.insert(key, value)),
                }
            }
        }
        merge(&mut self.settings, settings.parse().unwrap());
        self.write("quorumscope.toml", &self.settings.to_string());
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Returns the file's path.
    pub fn write(&self, name: &str, text: &str) -> String {
        std::fs::write(self.path(name), text).unwrap();
        self.path(name).display().to_string()
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn append(&self, name: &str, bytes: &[u8]) {
        let mut file =
            std::fs::File::options().create(true).append(true).open(self.path(name)).unwrap();
        std::io::Write::write_all(&mut file, bytes).unwrap();
    }

    /// A quorumscope command with this configuration, run in its folder by way of `wrapper`.
    pub fn command_in(&self, wrapper: &[&str], arguments: &[&str]) -> Command {
        let mut command = command([wrapper, &[self.binary.as_str()], arguments].concat());
        command.arg("--config").arg(self.path("quorumscope.toml")).current_dir(self.folder.path());
        command
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        self.command_in(&[], arguments)
    }

    pub fn json(&self, arguments: &[&str]) -> Value {
        serde_json::from_str(&output(self.command(arguments).args(["--format", "json"]))).unwrap()
    }

    /// Its data is in `agent-N`.
    pub fn agent_command(&self, wrapper: &[&str], site: usize) -> Command {
        self.command_in(
            wrapper,
            &["agent", "--site", &self.names[site], "--data-dir", &format!("agent-{site}")],
        )
    }

    pub fn agent(&self, site: usize) -> Process {
        listening(&mut self.agent_command(&[], site))
    }

    pub fn agents(&self) -> Vec<Process> {
        (0..self.names.len()).map(|site| self.agent(site)).collect()
    }

    pub fn controller_command(&self, wrapper: &[&str]) -> Command {
        self.command_in(wrapper, &["controller", "--data-dir", "controller"])
    }

    pub fn controller(&self) -> Process {
        listening(&mut self.controller_command(&[]))
    }

    pub fn agent_address(&self, site: usize) -> String {
        let address = self.settings["sites"][&self.names[site]]["address"].as_str().unwrap();
        let host = if address.contains(':') { format!("[{address}]") } else { address.into() };
        format!("{host}:{}", 7500 + site)
    }

    pub fn agent_metrics(&self, site: usize) -> String {
        get(&format!("http://{}/metrics", self.agent_address(site)), Some(TOKEN))
            .unwrap_or_default()
    }

    /// An agent's answer at a route under `/api/v1`.
    #[track_caller]
    pub fn ask_agent(&self, site: usize, route: &str) -> Value {
        get_json(&format!("http://{}/api/v1/{route}", self.agent_address(site)), Some(TOKEN))
            .unwrap()
    }

    pub fn url(&self, route: &str) -> String {
        format!("http://{}:7471{route}", self.host)
    }

    pub fn metrics(&self) -> String {
        get(&self.url("/metrics"), Some(TOKEN)).unwrap_or_default()
    }

    pub fn metric(&self, name: &str, labels: &[&str]) -> Option<f64> {
        metric(&self.metrics(), name, labels)
    }

    /// Null if the controller does not answer.
    pub fn status(&self) -> Value {
        get_json(&self.url("/api/v1/status"), Some(TOKEN)).unwrap_or_default()
    }

    /// Waits for a status that `holds`, which is not asked while the controller does not answer.
    #[track_caller]
    pub fn status_when(&self, what: &str, holds: impl Fn(&Value) -> bool) -> Value {
        self.answer_when("/api/v1/status", what, holds)
    }

    /// The same at any route of the controller.
    #[track_caller]
    pub fn answer_when(&self, route: &str, what: &str, holds: impl Fn(&Value) -> bool) -> Value {
        /// Shows the last status if the wait fails.
        struct Last(Value);
        impl Drop for Last {
            fn drop(&mut self) {
                if std::thread::panicking() {
                    eprintln!("--- the last status\n{:.6000}", self.0.to_string());
                }
            }
        }
        let mut last = Last(Value::Null);
        until(what, || {
            last.0 = get_json(&self.url(route), Some(TOKEN)).unwrap_or_default();
            !last.0.is_null() && holds(&last.0)
        });
        last.0.take()
    }

    #[track_caller]
    pub fn state(&self, state: &str) -> Value {
        self.status_when(state, |status| status["state"] == state)
    }

    /// Waits for a recommendation to fire, and returns it.
    #[track_caller]
    pub fn firing(&self, kind: &str) -> Value {
        option(
            &self.status_when(&format!("{kind} to fire"), |status| {
                option(status, kind)["firing"] == true
            }),
            kind,
        )
        .clone()
    }

    #[track_caller]
    pub fn resolved(&self, kind: &str) {
        self.status_when(&format!("{kind} to resolve"), |status| {
            option(status, kind)["firing"] == false
        });
    }

    /// Waits for an alert about the cluster or the data to fire.
    #[track_caller]
    pub fn problem(&self, alert: &str) -> Value {
        self.status_when(alert, |status| problems(status).contains(&alert))
    }

    /// Waits for this many more evaluations.
    #[track_caller]
    pub fn evaluations(&self, count: u32) {
        let made = || self.metric("evaluations_total", &[]);
        let goal = wait_for("metrics", made) + f64::from(count);
        until("more evaluations", || made() >= Some(goal));
    }
}

/// Starts a daemon, and waits until it is ready.
pub fn listening(command: &mut Command) -> Process {
    let process = Process::start(command);
    process.says("listens on");
    process
}

pub fn option<'a>(status: &'a Value, kind: &str) -> &'a Value {
    list(&status["recommendations"])
        .iter()
        .find(|option| option["kind"] == kind)
        .unwrap_or(&Value::Null)
}

pub fn link<'a>(status: &'a Value, source: &str, target: &str) -> &'a Value {
    let between = |link: &&Value| link["source"] == source && link["target"] == target;
    list(&status["links"]).iter().find(between).unwrap_or(&Value::Null)
}

/// The names of the problems that fire.
pub fn problems(status: &Value) -> Vec<&str> {
    let firing = list(&status["problems"]).iter().filter(|problem| problem["firing"] == true);
    firing.map(|problem| problem["alert"].as_str().unwrap()).collect()
}
