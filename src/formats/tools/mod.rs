//! The output of `ping`, `fping`, `mtr` and RIPE Atlas, told apart by how it begins.

mod atlas;
mod fping;
mod lines;
mod mtr;
pub mod output;
mod ping;
mod run;
#[cfg(test)]
mod tests;

use anyhow::Result;

use crate::util::error::bad;

use output::Output;

/// How much of a file tells what wrote it, in bytes.
const HEAD: usize = 8192;

/// `None` if no tool wrote the text.
pub fn parse(name: &str, text: &str) -> Result<Option<Output>> {
    let start = text.trim_start();
    let head = &start[..start.floor_char_boundary(HEAD)];
    let read = if atlas::wrote(head) {
        atlas::read
    } else if mtr::wrote_json(head) {
        mtr::read_json
    } else if mtr::wrote_csv(head) {
        mtr::read_csv
    } else if mtr::wrote_report(head) {
        mtr::read_report
    } else if ping::wrote(head) {
        ping::read
    } else if fping::wrote(head) {
        fping::read
    } else {
        return Ok(None);
    };
    let mut output = Output::new(name, text.len());
    read(text, &mut output)?;
    if output.links.is_empty() {
        return Err(bad!("{name} has no round trip to a target; measure again, or leave it out"));
    }
    Ok(Some(output))
}
