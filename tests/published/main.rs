//! The commands against third-party tables, real logs and independently computed answers.
//!
//! `cargo test --test published` reads them from `../shared/data`, and fails without it.

mod advice;
#[path = "../common/mod.rs"]
mod common;
mod files;
mod noisy;
mod optima;
mod probes;
mod runs;
mod shapes;
mod slow_path;
mod tables;

use std::path::{Path, PathBuf};

const GLOBAL_CLIENTS: &str = "francecentral,brazilsouth,canadacentral,australiasoutheast,japaneast";

fn path(file: &str) -> PathBuf {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/data").join(file);
    assert!(path.is_file(), "this suite needs {}", path.display());
    path
}

/// The path, ready for a command line.
fn data(file: &str) -> String {
    shlex::try_quote(path(file).to_str().unwrap()).unwrap().into_owned()
}

/// Runs a command in the folder of one of the cases, such as `advice/lossy-leader`.
fn run_case(case: &str, line: &str) -> common::Outcome {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/cases").join(case);
    assert!(folder.is_dir(), "this suite needs {}", folder.display());
    common::outcome(common::quorumscope(&line.split(' ').collect::<Vec<_>>()).current_dir(folder))
}
