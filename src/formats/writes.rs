//! A trace of requests: `time,site,key`, and perhaps what each request did.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;

use anyhow::Result;

use super::client_sites::ClientSites;
use super::grid::{Grid, heading, shorten};
use super::time::{self, Times};
use super::{names, text};
use crate::measure::slow_path::forecast::{Trace, Write};
use crate::model::{RttMatrix, SiteId};
use crate::util::clock::Millis;
use crate::util::error::bad;

const SITE_HEADINGS: &[&str] = &["site", "source", "region", "client", "clientid"];
const CLIENT_HEADINGS: &[&str] = &["client", "clientid", "site", "source", "region"];
const KEY_HEADINGS: &[&str] = &["key", "objid", "objectid", "object", "lbn"];
const OPERATION_HEADINGS: &[&str] =
    &["op", "operation", "optype", "command", "cmd", "method", "rw"];
/// Those of key-value stores, SQL and HTTP, and SCSI's codes in hexadecimal.
const READ_OPERATIONS: &str = "r read reads get gets mget hget hmget hgetall getlease getrange lookup scan range \
    select head exists list watch 08 28 88 a8";
const WRITE_OPERATIONS: &str = "w write writes set mset hset setex setnx setlease put add replace cas append prepend \
    incr decr insert update upsert create txn post patch del delete remove touch expire 0a 2a 8a aa";

pub struct ParsedTrace {
    pub trace: Trace,
    pub reads_left_out: u64,
}

pub fn read(path: &Path, sites: &RttMatrix, clients: &ClientSites) -> Result<ParsedTrace> {
    parse(&path.display().to_string(), &text::read(path, text::SERIES_LIMIT)?, sites, clients)
}

pub(super) fn parse(
    name: &str,
    text: &str,
    sites: &RttMatrix,
    clients: &ClientSites,
) -> Result<ParsedTrace> {
    let grid = Grid::new(name, text);
    let who = if clients.is_empty() { SITE_HEADINGS } else { CLIENT_HEADINGS };
    let (header, [time, site, key]) = grid.require_header([time::HEADINGS, who, KEY_HEADINGS])?;
    let operation = header.column(OPERATION_HEADINGS);
    let times = Times::new(&grid, &header, time);
    let mut known = clients.clone();
    let mut keys: HashMap<String, usize> = HashMap::new();
    let mut operations = Operations::default();
    let mut writes: Vec<(Millis, SiteId, usize)> = Vec::new();
    let mut reads_left_out = 0;
    for row in grid.body(&header) {
        let row = row?;
        if operation.is_some_and(|column| operations.is_read(row.cell(column))) {
            reads_left_out += 1;
            continue;
        }
        let at = grid.parse(&row, time, |cell| times.parse(cell))?;
        let from = match known.get(row.cell(site)) {
            Some(&from) => from,
            None => {
                let from = grid.parse(&row, site, |label| site_of(sites, label))?;
                *known.entry(row.cell(site).into()).or_insert(from)
            }
        };
        let next = keys.len();
        writes.push((at, from, *keys.entry(grid.word(&row, key, "key")?.into()).or_insert(next)));
    }
    if !operations.unknown.is_empty() {
        tracing::warn!(
            "{name}: {} counted as writes; call any that only reads \"read\"",
            names::list(operations.unknown.iter().map(|word| format!("{word:?}")))
        );
    }
    let first = writes.iter().map(|&(at, ..)| at).min().unwrap_or(0);
    let last = writes.iter().map(|&(at, ..)| at).max().unwrap_or(0);
    if last <= first {
        let reads = if reads_left_out > 0 { ", and reads are left out" } else { "" };
        return Err(bad!("{name}: a rate needs writes at two or more different times{reads}"));
    }
    // As days since 1900, these are the years 2009 to 2064.
    if times.unit.is_none() && (40_000_000..60_000_000).contains(&first) && last - first < 100_000 {
        tracing::warn!(
            "{name}: the times are read as seconds; if they are a spreadsheet's days, format \
             them as dates and save again"
        );
    }
    let tick = writes.iter().fold(0, |tick, &(at, ..)| common_divisor(tick, at - first));
    let write = |(at, site, key)| Write { time: (at - first) as f64 / 1e3, site, key };
    let trace = Trace { writes: writes.into_iter().map(write).collect(), tick: tick as f64 / 1e3 };
    Ok(ParsedTrace { trace, reads_left_out })
}

fn site_of(sites: &RttMatrix, label: &str) -> Result<SiteId, String> {
    names::site(sites, label).map_err(|why| match label {
        "" => why,
        _ => format!(
            "{why} (if it is a client, give its site with --client-sites {}=SITE)",
            shorten(label)
        ),
    })
}

fn common_divisor(a: Millis, b: Millis) -> Millis {
    if a == 0 { b } else { common_divisor(b % a, a) }
}

#[derive(Default)]
struct Operations {
    /// Whether each spelling that has been seen is a read.
    seen: HashMap<String, bool>,
    unknown: BTreeSet<String>,
}

impl Operations {
    fn is_read(&mut self, cell: &str) -> bool {
        if let Some(&is_read) = self.seen.get(cell) {
            return is_read;
        }
        let word = heading(cell);
        let is_among =
            |words: &str| words.split(' ').any(|known| known == word.trim_start_matches("0x"));
        if !is_among(READ_OPERATIONS) && !is_among(WRITE_OPERATIONS) {
            self.unknown.insert(shorten(cell));
        }
        *self.seen.entry(cell.into()).or_insert(is_among(READ_OPERATIONS))
    }
}
