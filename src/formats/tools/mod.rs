//! The output of `ping`, `fping`, `mtr` and RIPE Atlas, told apart by how it begins.

mod atlas;
mod fping;
mod mtr;
pub mod output;
mod ping;
#[cfg(test)]
mod tests;

use anyhow::Result;

use crate::util::error::bad;

use output::ToolOutput;

/// How much of a file tells what wrote it, in bytes.
const HEAD: usize = 8192;

/// `None` if no tool wrote the text.
pub fn parse(name: &str, text: &str) -> Result<Option<ToolOutput>> {
    let start = text.trim_start();
    let head = &start[..start.floor_char_boundary(HEAD)];
    let read = if atlas::recognises(head) {
        atlas::read
    } else if mtr::recognises_json(head) {
        mtr::read_json
    } else if mtr::recognises_csv(head) {
        mtr::read_csv
    } else if mtr::recognises_report(head) {
        mtr::read_report
    } else if ping::recognises(head) {
        ping::read
    } else if fping::recognises(head) {
        fping::read
    } else {
        return Ok(None);
    };
    let mut output = ToolOutput::new(name, text.len());
    read(text, &mut output)?;
    if output.links.is_empty() {
        return Err(bad!("{name} has no round trip to a target; measure again, or leave it out"));
    }
    Ok(Some(output))
}
