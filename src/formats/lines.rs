//! Tables that are read a line at a time: those in a Markdown page, and columns split by spaces.

use std::sync::LazyLock;

use csv::StringRecord;
use regex::Regex;

use super::marks::{is_figure, unit};

/// A line of a file.
#[derive(Clone, Copy)]
pub struct Line<'a> {
    /// From 1.
    pub number: usize,
    pub text: &'a str,
}

pub fn numbered(text: &str) -> impl Iterator<Item = Line<'_>> {
    text.lines().zip(1..).map(|(text, number)| Line { number, text })
}

/// Whether this is the line under the header of a Markdown table.
pub fn is_rule(line: &str) -> bool {
    line.chars().all(|c| "|-:+ ".contains(c)) && line.contains('|') && line.contains('-')
}

/// The lines of a page's tables, without its prose or its tables of words.
pub fn of_tables(page: &str) -> impl Iterator<Item = Line<'_>> {
    let mut lines = numbered(page);
    let blocks = std::iter::from_fn(move || {
        let mut block = vec![lines.find(|line| line.text.contains('|'))?];
        block.extend(lines.by_ref().take_while(|line| line.text.contains('|')));
        Some(block)
    });
    let is_table = |block: &Vec<Line>| {
        let mut cells = block.iter().flat_map(|line| line.text.split('|'));
        let is_framed = |line: &Line| line.text.trim_start().starts_with('|') || is_rule(line.text);
        let is_lone_header = block.len() <= 2 && block.iter().any(is_framed);
        is_lone_header || cells.any(|cell| is_figure(cell.trim_matches([' ', '*', '`'])))
    };
    blocks.filter(is_table).flatten()
}

pub fn split_at_bars(line: &str) -> StringRecord {
    let line = line.trim_start();
    line.strip_prefix('|').unwrap_or(line).split('|').collect()
}

/// A name in quotes is one cell, and so are `10 ms` and `RTT (ms)`.
pub fn split_at_spaces(line: &str) -> StringRecord {
    static WORD: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r#""[^"]{0,200}"|\S+"#).expect("valid"));
    if line.trim_start().starts_with('#') {
        return [line].into_iter().collect();
    }
    // A header that was added by hand often has commas all the same.
    if line.contains(',') && !line.split([',', ' ', '\t']).any(is_figure) {
        return line.split(',').collect();
    }
    let mut cells: Vec<String> = Vec::new();
    for word in WORD.find_iter(line).map(|word| word.as_str()) {
        // A site may well be called `us`.
        let is_unit_of = |cell: &str| {
            word != "US"
                && unit(word).is_some()
                && cell.ends_with(|c: char| c.is_ascii_digit())
                && is_figure(cell)
        };
        match cells.last_mut() {
            Some(cell) if word.starts_with(['(', '[']) || is_unit_of(cell) => {
                cell.push(' ');
                cell.push_str(word);
            }
            _ => cells.push(word.to_owned()),
        }
    }
    cells.into()
}
