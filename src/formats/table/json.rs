//! A table anywhere in a JSON document: a map of maps, a list of links or an array of arrays.

use std::collections::HashSet;

use anyhow::Result;
use serde_json::{Map, Value};

use super::links::{Caption, Links};
use super::list::{self, ColumnNames, ColumnPositions};
use crate::formats::grid::{Grid, heading, shorten};
use crate::formats::names::{self, label_identity};
use crate::formats::numbers::{unit, unit_in};
use crate::util::error::bad;

/// cloudping's key and the controller's, which are read whatever else the document holds.
const USUAL_KEYS: [&str; 2] = ["data", "links"];
/// Keys that do not suggest some other quantity, as `bandwidth` would.
const NEUTRAL_KEYS: [&str; 7] = ["", "data", "links", "matrix", "table", "results", "values"];
const NAME_KEYS: [&str; 6] = ["sites", "regions", "names", "labels", "nodes", "cities"];

type Object = Map<String, Value>;

#[derive(Clone, Copy)]
enum JsonShape<'a> {
    /// `{source: {target: ms}}`
    Maps(&'a Object),
    /// `[{source, target, rtt_ms}]`
    Records(&'a [Value]),
    /// `[[ms]]`
    Arrays(&'a [Value]),
}

/// A table, and the keys that lead to it.
struct JsonTable<'a> {
    shape: JsonShape<'a>,
    keys: Vec<&'a str>,
    /// The objects around the table, from the outermost.
    parents: Vec<&'a Object>,
}

pub fn read(
    name: &str,
    text: &str,
    columns: Option<&ColumnNames>,
    links: &mut Links,
) -> Result<Caption> {
    let root: Value =
        serde_json::from_str(text).map_err(|error| bad!("{name}: not valid JSON: {error}"))?;
    let mut finder =
        TableFinder { columns, keys: Vec::new(), parents: Vec::new(), found: Vec::new() };
    finder.visit(&root);
    let read = choose(finder.found, columns).and_then(|table| table.read(columns, links));
    read.map_err(|why| bad!("{name}: {why}"))
}

struct TableFinder<'a> {
    columns: Option<&'a ColumnNames>,
    keys: Vec<&'a str>,
    parents: Vec<&'a Object>,
    found: Vec<JsonTable<'a>>,
}

impl<'a> TableFinder<'a> {
    fn visit(&mut self, value: &'a Value) {
        if let Some(shape) = self.shape_of(value) {
            self.found.push(JsonTable {
                shape,
                keys: self.keys.clone(),
                parents: self.parents.clone(),
            });
        } else if let Value::Object(object) = value {
            self.parents.push(object);
            for (key, child) in object {
                self.keys.push(key);
                self.visit(child);
                self.keys.pop();
            }
            self.parents.pop();
        }
    }

    fn shape_of(&self, value: &'a Value) -> Option<JsonShape<'a>> {
        let is_usual = self.keys.len() < 2 && self.keys.iter().all(|key| USUAL_KEYS.contains(key));
        match value {
            Value::Object(sources) if sources.values().all(Value::is_object) => {
                let mut cells = sources.values().filter_map(Value::as_object).flatten();
                let names: HashSet<String> =
                    sources.keys().map(|name| label_identity(name)).collect();
                let is_flat = cells.clone().all(|(_, cell)| !cell.is_object() && !cell.is_array());
                let is_table = (is_usual && is_flat)
                    || cells.any(|(target, _)| names.contains(&label_identity(target)));
                is_table.then_some(JsonShape::Maps(sources))
            }
            Value::Array(list) => match list.first()? {
                Value::Object(first) => {
                    let keys = keys(first);
                    let is_named =
                        |columns: &ColumnNames| list::position(&keys, &columns.source).is_some();
                    let is_table = is_usual || self.columns.map_or(list::has_ends(&keys), is_named);
                    is_table.then_some(JsonShape::Records(list))
                }
                Value::Array(first) if first.len() == list.len() => Some(JsonShape::Arrays(list)),
                _ => None,
            },
            _ => None,
        }
    }
}

fn keys(object: &Object) -> Vec<&str> {
    object.keys().map(String::as_str).collect()
}

/// The table that `--columns` leads to, or else the only one that can be of delays.
fn choose<'a>(
    mut tables: Vec<JsonTable<'a>>,
    columns: Option<&ColumnNames>,
) -> Result<JsonTable<'a>, String> {
    let paths: Vec<String> = tables.iter().take(9).map(|table| shorten(&table.path())).collect();
    let Some(example) = paths.first() else {
        return Err(r#"expected {source: {target: ms}}, or a list of {source, target, rtt_ms}; name other keys with --columns SOURCE,TARGET,RTT"#.into());
    };
    let is_named =
        |table: &JsonTable| columns.is_some_and(|columns| table.after_path(&columns.rtt).is_some());
    let is_usual = |table: &JsonTable| matches!(table.keys[..], [key] if USUAL_KEYS.contains(&key));
    if tables.iter().any(is_named) {
        tables.retain(is_named);
    } else if let Some(usual) = tables.iter().position(is_usual) {
        return Ok(tables.swap_remove(usual));
    } else {
        tables.retain(JsonTable::may_be_delays);
    }
    match tables.pop() {
        Some(table) if tables.is_empty() => Ok(table),
        _ => Err(format!(
            "cannot tell if the delays are under {}; name the key, as in --columns source,target,{example}",
            paths.join(" or ")
        )),
    }
}

impl JsonTable<'_> {
    fn path(&self) -> String {
        self.keys.join(".")
    }

    /// What is left of `latency.p50` after this table's own path.
    fn after_path<'n>(&self, name: &'n str) -> Option<&'n str> {
        let mut rest = name;
        for key in &self.keys {
            rest = rest.strip_prefix(key)?;
            rest = if rest.is_empty() { rest } else { rest.strip_prefix('.')? };
        }
        Some(rest)
    }

    fn may_be_delays(&self) -> bool {
        let key = self.keys.last().copied().unwrap_or("");
        matches!(self.shape, JsonShape::Records(_))
            || NEUTRAL_KEYS.contains(&&*heading(key))
            || !list::delays(&[key]).is_empty()
    }

    fn read(&self, columns: Option<&ColumnNames>, links: &mut Links) -> Result<Caption, String> {
        let key = columns.map(|columns| self.after_path(&columns.rtt).unwrap_or(&columns.rtt));
        let key = key.filter(|key| !key.is_empty());
        let own_unit = self.keys.iter().rev().find_map(|key| unit_in(key));
        let scale =
            own_unit.or_else(|| self.parents.iter().rev().find_map(|parent| unit_of(parent)));
        let mut reader = JsonReader {
            links,
            numbers: Grid::new("", ""),
            scale: scale.unwrap_or(1.0),
            key: String::new(),
        };
        match self.shape {
            JsonShape::Maps(sources) => reader.maps(sources, key)?,
            JsonShape::Records(list) => reader.records(list, columns.zip(key))?,
            JsonShape::Arrays(rows) => reader.arrays(rows, self.names(rows.len()))?,
        }
        let mut titles = Vec::new();
        for (key, value) in self.parents.iter().copied().flatten() {
            match value {
                Value::String(words) => titles.push(format!("{key}: {words}")),
                Value::Bool(true) => titles.push(key.clone()),
                _ => {}
            }
        }
        let heading = format!("{} {}", self.path(), reader.key).trim().to_owned();
        Ok(Caption { heading, titles, aside: None })
    }

    /// The names that stand beside an array of arrays, or else numbers from 0.
    fn names(&self, sites: usize) -> Vec<String> {
        let beside = self.parents.last().and_then(|parent| {
            NAME_KEYS
                .iter()
                .find_map(|key| parent.get(*key)?.as_array().filter(|names| names.len() == sites))
        });
        match beside {
            Some(names) => {
                names.iter().map(|name| as_cell(name.get("name").unwrap_or(name))).collect()
            }
            None => (0..sites).map(|site| site.to_string()).collect(),
        }
    }
}

fn unit_of(object: &Object) -> Option<f64> {
    unit(object.get("unit").or(object.get("units"))?.as_str()?)
}

fn as_cell(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), |text| text.trim().to_owned())
}

struct JsonReader<'a> {
    links: &'a mut Links,
    numbers: Grid<'a>,
    scale: f64,
    /// The key of each link's delay, if it has one.
    key: String,
}

impl JsonReader<'_> {
    fn add(&mut self, source: &str, target: &str, delay: &Value, scale: f64) -> Result<(), String> {
        let place = |why| format!("from {:?} to {:?}: {why}", shorten(source), shorten(target));
        let from = self.links.site(source).map_err(place)?;
        let to = self.links.site(target).map_err(place)?;
        self.links.add(from, to, self.numbers.delay(&as_cell(delay), scale).map_err(place)?);
        Ok(())
    }

    fn add_record(
        &mut self,
        source: &str,
        target: &str,
        record: &Object,
        key: &str,
    ) -> Result<(), String> {
        let delay = record.get(key).ok_or_else(|| {
            format!(
                "from {:?} to {:?}: no {key:?}; add it, if only as null",
                shorten(source),
                shorten(target)
            )
        })?;
        if self.key != key {
            self.key = key.to_owned();
            self.scale = unit_in(key).unwrap_or(self.scale);
        }
        self.add(source, target, delay, unit_of(record).unwrap_or(self.scale))
    }

    fn maps(&mut self, sources: &Object, named: Option<&str>) -> Result<(), String> {
        let mut key = named.map(str::to_owned);
        for (source, targets) in sources {
            for (target, cell) in targets.as_object().into_iter().flatten() {
                match cell.as_object() {
                    None => self.add(source, target, cell, self.scale)?,
                    Some(record) if record.is_empty() => {}
                    Some(record) => {
                        let known = key.map_or_else(|| delay_key(record), Ok)?;
                        self.add_record(source, target, record, &known)?;
                        key = Some(known);
                    }
                }
            }
        }
        Ok(())
    }

    fn records(
        &mut self,
        list: &[Value],
        named: Option<(&ColumnNames, &str)>,
    ) -> Result<(), String> {
        let keys = list[0].as_object().map(keys).unwrap_or_default();
        let at = match named {
            Some((columns, rtt)) => {
                ColumnPositions::named(&keys, &ColumnNames { rtt: rtt.into(), ..columns.clone() })?
            }
            None => ColumnPositions::guess(&keys)?,
        };
        for (link, number) in list.iter().zip(1..) {
            let lacks = |key: &str| format!("link {number} has no {key:?}; add it");
            let end = |key: &str| {
                let name = link.get(key).filter(|name| name.is_string() || name.is_number());
                name.map(as_cell).ok_or_else(|| lacks(key))
            };
            let record = link.as_object().ok_or_else(|| lacks(keys[at.source]))?;
            self.add_record(&end(keys[at.source])?, &end(keys[at.target])?, record, keys[at.rtt])?;
        }
        Ok(())
    }

    fn arrays(&mut self, rows: &[Value], names: Vec<String>) -> Result<(), String> {
        for (own, (source, row)) in names.iter().zip(rows).enumerate() {
            let cells = row.as_array().filter(|cells| cells.len() == names.len());
            let cells =
                cells.ok_or_else(|| format!("row {} needs {} delays", own + 1, names.len()))?;
            let is_less =
                |other: &Value| other.as_f64() > Some(0.0) && other.as_f64() < cells[own].as_f64();
            if cells.iter().any(is_less) {
                return Err(format!(
                    "row {} is least off the diagonal, so this is no square table; write links as \
                     {{source, target, rtt_ms}}",
                    own + 1
                ));
            }
            for (target, cell) in names.iter().zip(cells) {
                self.add(source, target, cell, self.scale)?;
            }
        }
        Ok(())
    }
}

fn delay_key(record: &Object) -> Result<String, String> {
    let keys = keys(record);
    match list::delays(&keys)[..] {
        [at] => Ok(keys[at].to_owned()),
        _ => Err(format!(
            "cannot tell which of {} is the delay; put its name for RTT in --columns source,target,RTT",
            names::list(keys.iter().map(|key| shorten(key)))
        )),
    }
}
