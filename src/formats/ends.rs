//! Finds the source and target of a file's links where the file does not name them.

use anyhow::Result;

use super::grid::{Grid, GridRow, shorten};
use super::numbers::is_missing;
use super::text::File;
use super::tools::output::{ToolLink, ToolOutput};
use crate::util::error::bad;

/// `--source` and `--target`.
#[derive(Default)]
pub struct SiteOverrides {
    source: SiteFlag,
    target: SiteFlag,
}

#[derive(Default)]
struct SiteFlag {
    given: Option<String>,
    /// The host in a tool's output that the flag has replaced.
    host: Option<String>,
    is_used: bool,
    /// Whether a series has used the flag. A table then takes it only if nothing else names the
    /// site.
    is_spent: bool,
}

/// A tool's measurements between two sites.
pub struct NamedLink {
    pub source: String,
    pub target: String,
    pub link: ToolLink,
}

impl SiteOverrides {
    pub fn new(source: Option<String>, target: Option<String>) -> Self {
        let end = |given| SiteFlag { given, ..SiteFlag::default() };
        Self { source: end(source), target: end(target) }
    }

    /// Ends the series. A flag that the series needed is not also meant for the table beside it.
    pub fn finish_series(&mut self) {
        self.source.is_spent = self.source.is_used;
        self.target.is_spent = self.target.is_used;
    }

    pub fn warn_if_unused(&self) {
        for (flag, end) in [("--source", &self.source), ("--target", &self.target)] {
            if end.given.is_some() && !end.is_used {
                tracing::warn!("{flag} is not used, as the files name their own");
            }
        }
    }

    /// The source for a file that names none.
    pub(super) fn source(&mut self, file: &File) -> Result<String> {
        let own = file.site.clone();
        let source = match own {
            Some(own) if self.source.is_spent => Some(own),
            _ => self.source.take().or(own),
        };
        source.ok_or_else(|| bad!("{} names no source; give its site with --source", file.name))
    }

    /// The target for a file that names none.
    pub(super) fn target(&mut self, file: &File) -> Result<String> {
        let target = self.target.take();
        target.ok_or_else(|| bad!("{} names no target; give its site with --target", file.name))
    }

    /// Names each link's sites. A tool knows only hosts, so a flag also replaces the host it names.
    pub(super) fn name(&mut self, file: &File, output: ToolOutput) -> Result<Vec<NamedLink>> {
        let mut named = Vec::new();
        for (ends, link) in output.links {
            let source = match ends.source {
                Some(host) => self.source.instead_of(host, "--source", file)?,
                None => self.source(file)?,
            };
            let target = match ends.target {
                Some(host) => self.target.instead_of(host, "--target", file)?,
                None => self.target(file)?,
            };
            named.push(NamedLink { source, target, link });
        }
        Ok(named)
    }
}

impl SiteFlag {
    fn take(&mut self) -> Option<String> {
        self.is_used = true;
        self.given.clone()
    }

    fn instead_of(&mut self, host: String, flag: &str, file: &File) -> Result<String> {
        if self.is_spent {
            return Ok(host);
        }
        let Some(site) = self.take() else { return Ok(host) };
        let first = self.host.get_or_insert_with(|| host.clone());
        if *first != host {
            return Err(bad!(
                "{}: {flag} cannot stand for both {first:?} and {host:?}; leave it out, and call \
                 the sites by those names",
                file.name
            ));
        }
        Ok(site)
    }
}

/// Refuses a column of names that nothing reads. It may be the missing end under an unknown
/// heading, and then many links would pass for one.
pub fn require_no_other_names(
    grid: &Grid,
    header: &GridRow,
    read: &[usize],
    end: &str,
) -> Result<()> {
    const HARMLESS: [&str; 8] =
        ["unit", "units", "status", "error", "note", "notes", "comment", "address"];
    let mut unread: Vec<usize> = (0..header.width()).filter(|at| !read.contains(at)).collect();
    unread.retain(|&at| HARMLESS.iter().all(|&heading| header.column(&[heading]) != Some(at)));
    if unread.is_empty() {
        return Ok(());
    }
    let mut first_names: Vec<Option<String>> = vec![None; unread.len()];
    let is_data = |row: &GridRow| {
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
