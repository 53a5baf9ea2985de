//! The sites of a trace's clients.

use std::collections::HashMap;
use std::path::Path;

use anyhow::Result;

use super::grid::Grid;
use super::{names, text};
use crate::model::{RttMatrix, SiteId};
use crate::util::error::bad;

/// Each client's site, by the name that the trace has for the client.
pub type ClientSites = HashMap<String, SiteId>;

const TWO_SITES: &str = "already has another site; keep one of the two";

/// `1=a,2=b`, or the path of a file with a client and its site on each row.
pub fn read(argument: &str, sites: &RttMatrix) -> Result<ClientSites> {
    let path = Path::new(argument);
    if argument.contains('=') && !path.exists() {
        return from_pairs(argument, sites);
    }
    let text = as_columns(text::read(path, text::TABLE_LIMIT)?);
    let grid = Grid::new(argument, &text);
    let header = grid.header([&["client", "clientid", "id"], &["site", "region"]]);
    let (first_line, [client, site]) =
        header.map_or((0, [0, 1]), |(row, columns)| (row.line + 1, columns));
    let mut clients = ClientSites::new();
    for row in grid.rows().filter(|row| row.line >= first_line && !row.is_comment()) {
        let at = grid.parse(&row, site, |label| names::site(sites, label))?;
        let earlier = clients.insert(grid.word(&row, client, "client")?.into(), at);
        if earlier.is_some_and(|other| other != at) {
            return Err(grid.error(&row, format!("this client {TWO_SITES}")));
        }
    }
    Ok(clients)
}

fn from_pairs(pairs: &str, sites: &RttMatrix) -> Result<ClientSites> {
    let mut clients = ClientSites::new();
    for pair in pairs.split(',') {
        let (client, site) = pair
            .rsplit_once('=')
            .ok_or_else(|| bad!("--client-sites: write {pair:?} as CLIENT=SITE"))?;
        let site = names::typed(sites, site).map_err(|why| bad!("--client-sites: {why}"))?;
        if clients.insert(client.trim().into(), site).is_some_and(|other| other != site) {
            return Err(bad!("--client-sites: {client:?} {TWO_SITES}"));
        }
    }
    Ok(clients)
}

/// Turns lines such as `1 = a` or `1 East US` into rows, unless the file has columns already.
fn as_columns(text: String) -> String {
    let is_row = |line: &&str| !line.starts_with('#');
    if text.lines().filter(is_row).any(|line| line.contains([',', ';', '\t', '|'])) {
        return text;
    }
    let row = |line: &str| {
        let pair = line.split_once('=').or_else(|| line.trim().split_once(' '));
        match pair {
            _ if !is_row(&line) => "\n".to_owned(),
            Some((client, site)) => format!("{},{}\n", client.trim(), site.trim()),
            None => format!("{line}\n"),
        }
    };
    text.lines().map(row).collect()
}
