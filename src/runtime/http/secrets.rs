//! Files of secrets.

use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::formats::text;
use crate::util::error::bad;

/// Where a secret is: among systemd's credentials if one has its file name, or else at its path.
pub(super) fn locate(path: &Path) -> PathBuf {
    let credential = std::env::var_os("CREDENTIALS_DIRECTORY").zip(path.file_name());
    let credential = credential.map(|(folder, name)| Path::new(&folder).join(name));
    // A credential is a copy made at start, so the file itself is preferred if it can be read.
    credential
        .filter(|copy| copy.exists() && std::fs::File::open(path).is_err())
        .unwrap_or_else(|| path.to_owned())
}

/// The lines of a file of secrets, of which there is at least one.
pub fn read_secret(path: &Path) -> Result<Vec<String>> {
    let text = text::read(&locate(path), text::MIB)?;
    let lines: Vec<String> =
        text.lines().map(str::trim).filter(|line| !line.is_empty()).map(String::from).collect();
    if lines.is_empty() {
        return Err(bad!("{} is empty; put the secret on its first line", path.display()));
    }
    Ok(lines)
}

pub(super) fn read_pem(path: &Path) -> Result<Vec<u8>> {
    text::read(&locate(path), text::MIB).map(String::into_bytes)
}
