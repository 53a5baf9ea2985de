//! Shell completions and man pages, from the definitions that parse the command line.

use std::path::Path;

use anyhow::{Context, Result};
use clap::Command;
use clap_complete::Shell;

use crate::render::print;

pub fn completions(mut command: Command, shell: Shell) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "quorumscope", &mut script);
    print(&String::from_utf8(script)?)
}

pub fn man(command: Command, folder: &Path) -> Result<()> {
    let write =
        std::fs::create_dir_all(folder).and_then(|()| clap_mangen::generate_to(command, folder));
    write.with_context(|| format!("cannot write to {}", folder.display()))
}
