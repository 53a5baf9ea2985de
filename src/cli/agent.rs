use anyhow::Result;

use super::files::Files;
use crate::agent;
use crate::runtime::daemon::{self, LoadedConfig};
use crate::runtime::http::server;
use crate::util::error::bad;

/// Measure at one site: ping the others, and read the replica's log and CPU
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    files: Files,
    /// This host's name under [sites]
    #[arg(long, env = "QUORUMSCOPE_SITE")]
    site: String,
}

pub fn run(Args { files, site }: Args) -> Result<()> {
    let setup = LoadedConfig::load(&files.config.path)?;
    let address = agent::listen_address(&setup.config, &site)?;
    setup.access.check_listener(address)?;
    let data = files.data_dir(Some(&site))?;
    let listener = server::bind(address)?;
    let accept = |new: &LoadedConfig| {
        if agent::listen_address(&new.config, &site)? != address {
            return Err(bad!("the agent's address or port has changed, which takes a restart"));
        }
        new.access.check_listener(address)
    };
    super::block_on(daemon::supervise(setup, accept, async |life| {
        agent::run(life, &site, &data, listener, None).await
    }))
}
