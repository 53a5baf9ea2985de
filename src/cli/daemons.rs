//! `agent` and `controller`: where their files are, and the runtime that they run on.

use std::env::var_os;
use std::path::PathBuf;

use anyhow::Result;
use tokio::sync::watch;

use crate::model::name_key;
use crate::runtime::daemon::{self, LoadedConfig};
use crate::runtime::http::server;
use crate::util::error::bad;

#[derive(clap::Args)]
pub struct ConfigFile {
    /// The cluster's configuration
    #[arg(
        long = "config",
        value_name = "FILE",
        env = "QUORUMSCOPE_CONFIG",
        default_value = "/etc/quorumscope/quorumscope.toml"
    )]
    pub path: PathBuf,
}

#[derive(clap::Args)]
pub struct Files {
    #[command(flatten)]
    pub config: ConfigFile,
    /// The database's folder [default: systemd's state directory, or one under ~/.local/state/quorumscope]
    #[arg(long, value_name = "DIR")]
    pub data_dir: Option<PathBuf>,
}

impl Files {
    /// The folder of a site's agent, or of the controller.
    pub fn data_dir(&self, site: Option<&str>) -> Result<PathBuf> {
        let own = site.map_or("controller".into(), |site| {
            format!("agent-{}", name_key(site).replace('/', "_"))
        });
        let state = var_os("XDG_STATE_HOME")
            .map(PathBuf::from)
            .or_else(|| Some(std::env::home_dir()?.join(".local/state")));
        let given = self.data_dir.clone().or(var_os("STATE_DIRECTORY").map(PathBuf::from));
        given
            .or(state.map(|state| state.join("quorumscope").join(own)))
            .ok_or_else(|| bad!("there is no home folder; give --data-dir"))
    }
}

/// Measure at one site: ping the others, and read the replica's log and CPU
#[derive(clap::Args)]
pub struct AgentArgs {
    #[command(flatten)]
    files: Files,
    /// This host's name under [sites]
    #[arg(long, env = "QUORUMSCOPE_SITE")]
    site: String,
}

pub fn agent(AgentArgs { files, site }: AgentArgs) -> Result<()> {
    let setup = LoadedConfig::load(&files.config.path)?;
    let address = crate::agent::listen_address(&setup.config, &site)?;
    setup.access.check_listener(address)?;
    let data = files.data_dir(Some(&site))?;
    let listener = server::bind(address)?;
    let accept = |new: &LoadedConfig| {
        if crate::agent::listen_address(&new.config, &site)? != address {
            return Err(bad!("the agent's address or port has changed, which takes a restart"));
        }
        new.access.check_listener(address)
    };
    block_on(daemon::supervise(setup, accept, async |lifecycle| {
        crate::agent::run(lifecycle, &site, &data, listener, None).await
    }))
}

pub fn controller(files: Files) -> Result<()> {
    let setup = LoadedConfig::load(&files.config.path)?;
    let address = setup.config.controller.listen;
    setup.access.check_listener(address)?;
    let data = files.data_dir(None)?;
    let listener = server::bind(address)?;
    let accept = |new: &LoadedConfig| {
        if new.config.controller.listen != address {
            return Err(bad!("controller.listen has changed, which takes a restart"));
        }
        new.access.check_listener(address)
    };
    block_on(daemon::supervise(setup, accept, async |lifecycle| {
        crate::controller::run(lifecycle, &data, listener, watch::Sender::default()).await
    }))
}

/// Runs a command's asynchronous part on this thread.
pub fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let result = runtime.block_on(work);
    // A name lookup that hangs must not hold up the exit.
    runtime.shutdown_background();
    result
}
