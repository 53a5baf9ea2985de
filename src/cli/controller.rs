use anyhow::Result;
use tokio::sync::watch;

use super::files::Files;
use crate::controller;
use crate::runtime::daemon::{self, LoadedConfig};
use crate::runtime::http::server;
use crate::util::error::bad;

/// Gather every site's measurements, export latencies, and alert when a change is worth making
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    files: Files,
}

pub fn run(Args { files }: Args) -> Result<()> {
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
    super::block_on(daemon::supervise(setup, accept, async |life| {
        controller::run(life, &data, listener, watch::Sender::default()).await
    }))
}
