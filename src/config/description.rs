//! What is wrong with a table that describes a replica.

use std::collections::HashMap;

use super::file::Config;
use super::mistakes::Mistakes;
use super::replica::Replica;
use crate::formats::exposition::MetricSelector;
use crate::formats::log_rules::Matcher;
use crate::measure::record::{MAX_NAME, Reading};
use crate::systems::{Fact, PageFormat, StatusPage};

const MAX_PAGES: usize = 16;

/// Checks each table as it is written, and each preset where it is first named.
pub(super) fn check(config: &Config, mistakes: &mut Mistakes) {
    let mut unchecked: HashMap<_, _> = config.presets.iter().collect();
    for table in config.replica_tables() {
        keys(table.replica, &table.key, mistakes);
        if let Some(preset) = table.replica.preset.as_ref().and_then(|name| unchecked.remove(name))
        {
            keys(&table.replica.clone().over(preset.clone()), &table.key, mistakes);
        }
    }
    if !mistakes.found.is_empty() {
        return;
    }
    for group in config.sections() {
        let table = group.name.map_or("replica".into(), |name| format!("groups.{name}.replica"));
        for replica in config.all_replicas(group) {
            whole(&replica, &table, mistakes);
            if group.name.is_some() && replica.lists_groups() {
                mistakes.add(&format!("{table}.stream"), "missing; say which stream this group is");
            }
        }
    }
}

fn keys(replica: &Replica, table: &str, mistakes: &mut Mistakes) {
    let mut blame = |key: &str, why: &str| mistakes.add(&format!("{table}.{key}"), why);
    if replica.log.is_some() && replica.journal_unit.is_some() {
        blame("journal_unit", "set either this or log, or lines would count twice");
    }
    if let Some(Err(why)) = replica.rules.as_deref().map(Matcher::new) {
        blame("rules", &why);
    }
    for (key, selector) in replica.selectors() {
        if let Some(Err(why)) = selector.as_deref().map(str::parse::<MetricSelector>) {
            blame(key, &why);
        }
    }
    for (name, page) in &replica.pages {
        if let Some(why) = page.fault() {
            blame(&format!("pages.{name}"), why);
        }
    }
    if replica.moves.gain_factor.is_some_and(|factor| !(1.0..=100.0).contains(&factor)) {
        blame("moves.gain_factor", "give a number from 1 to 100");
    }
    if replica.token_header.as_deref().is_some_and(|header| !is_header(header)) {
        blame("token_header", "write a header's name, or as in \"Authorization: Bearer\"");
    }
}

fn is_header(header: &str) -> bool {
    let (name, scheme) = header.split_once(':').unwrap_or((header, ""));
    let is_word = |word: &str| word.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
    !name.is_empty() && is_word(name) && is_word(scheme.trim())
}

/// What only shows once every table that bears on a member is laid over its preset.
fn whole(replica: &Replica, table: &str, mistakes: &mut Mistakes) {
    let mut blame = |key: &str, why: &str| mistakes.add(&format!("{table}.{key}"), why);
    if replica.pages.len() > MAX_PAGES {
        blame("pages", &format!("name at most {MAX_PAGES} pages"));
    }
    let values = &replica.values;
    if values.len() > Reading::MAX_VALUES || values.keys().any(|name| name.len() > MAX_NAME) {
        blame("values", &format!("give at most {} values, with short names", Reading::MAX_VALUES));
    }
    if !replica.pages.is_empty() && replica.server().is_none() {
        blame("address", "missing; say where the pages are, as in \"127.0.0.1:8200\"");
    }
    if !replica.read.is_empty() && replica.pages.is_empty() && replica.metrics_url.is_none() {
        blame("pages", "missing; read needs a page, as in [pages.status]");
    }
    if replica.stream.is_some() && !replica.reads(Fact::Groups) {
        blame("stream", "this system has no streams; remove it, or use a preset with read.groups");
    }
    if replica.token_file.is_some() && !replica.pages.values().any(|page| page.token) {
        blame("token_file", "no page would be sent it; remove it, or give a page token = true");
    }
    let header = replica.token_header.as_deref().unwrap_or("Authorization");
    if replica.token_file.is_some()
        && header.split(':').next().is_some_and(|name| name.eq_ignore_ascii_case("Authorization"))
        && replica.server().is_some_and(|server| server.has_login())
    {
        blame(
            "token_file",
            "the replica's URL has a login too, and only one can be sent; remove one",
        );
    }
    match (&replica.tls_cert, &replica.tls_key) {
        (Some(_), None) => blame("tls_cert", "this needs tls_key too"),
        (None, Some(_)) => blame("tls_key", "this needs tls_cert too"),
        _ => {}
    }
    let has_text = match replica.pages.get(StatusPage::METRICS) {
        Some(page) => page.format == PageFormat::Prometheus,
        None => replica.pages.is_empty() || replica.metrics_url.is_some(),
    };
    for (key, _) in replica.selectors().iter().filter(|(_, set)| set.is_some() && !has_text) {
        blame(key, "this needs metrics_url, or a page named metrics with format = \"prometheus\"");
    }
}
