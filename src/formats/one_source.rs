//! Lists that have no column for one end of their links, or for either.

use anyhow::Result;

use super::grid::{Grid, Row, shorten};
use super::number::is_missing;

/// Refuses a column of names that nothing reads. It may be the missing end under an unknown
/// heading, and then many links would pass for one.
pub fn require_no_other_names(grid: &Grid, header: &Row, read: &[usize], end: &str) -> Result<()> {
    const HARMLESS: [&str; 8] =
        ["unit", "units", "status", "error", "note", "notes", "comment", "address"];
    let mut unread: Vec<usize> = (0..header.width()).filter(|at| !read.contains(at)).collect();
    unread.retain(|&at| HARMLESS.iter().all(|&heading| header.column(&[heading]) != Some(at)));
    if unread.is_empty() {
        return Ok(());
    }
    let mut first_names: Vec<Option<String>> = vec![None; unread.len()];
    let is_data = |row: &Row| {
        row.line > header.line
            && row.width() > 1
            && !row.is_comment()
            && !row.cells().eq(header.cells())
    };
    for row in grid.rows().filter(is_data) {
        for (&column, first) in unread.iter().zip(&mut first_names).take(row.width()) {
            let cell = row.cell(column);
            if is_missing(cell) || grid.number(cell.trim_end_matches(['%', 'm', 's'])).is_ok() {
                continue;
            }
            if first.get_or_insert_with(|| cell.to_owned()) != cell {
                let heading = shorten(header.cell(column));
                let why =
                    format!("{heading:?} may be each row's {end}; head it {end}, or remove it");
                return Err(grid.error(header, why));
            }
        }
    }
    Ok(())
}
