//! Which sites a file is about, where it does not say.

use anyhow::Result;

use super::files::File;
use super::tools::output::{Link, Output};
use crate::util::error::bad;

/// `--source` and `--target`.
#[derive(Default)]
pub struct Ends {
    source: End,
    target: End,
}

#[derive(Default)]
struct End {
    given: Option<String>,
    /// The host in a tool's output that it has stood for.
    host: Option<String>,
    is_used: bool,
    /// Whether it has done its work, and now only fills a gap.
    is_spent: bool,
}

/// A tool's measurements between two sites.
pub struct Between {
    pub source: String,
    pub target: String,
    pub link: Link,
}

impl Ends {
    pub fn new(source: Option<String>, target: Option<String>) -> Self {
        let end = |given| End { given, ..End::default() };
        Self { source: end(source), target: end(target) }
    }

    /// A flag that a series has needed is not also meant for the table beside it.
    pub fn leave_series(&mut self) {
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

    /// For a file that names no source.
    pub(super) fn source(&mut self, file: &File) -> Result<String> {
        let own = file.site.clone();
        let source = match own {
            Some(own) if self.source.is_spent => Some(own),
            _ => self.source.take().or(own),
        };
        source.ok_or_else(|| bad!("{} names no source; give its site with --source", file.name))
    }

    /// For a file that names no target.
    pub(super) fn target(&mut self, file: &File) -> Result<String> {
        let target = self.target.take();
        target.ok_or_else(|| bad!("{} names no target; give its site with --target", file.name))
    }

    /// A tool knows hosts and not sites, so a flag also takes the place of the host that it names.
    pub(super) fn name(&mut self, file: &File, output: Output) -> Result<Vec<Between>> {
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
            named.push(Between { source, target, link });
        }
        Ok(named)
    }
}

impl End {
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
