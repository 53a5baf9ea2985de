//! What the tools that print a line at a time have in common.

use anyhow::Result;

use super::output::{date, printed_round_trip};
use crate::formats::grid::shorten;
use crate::util::clock::Millis;

/// A line that is neither blank nor a comment.
pub struct Line<'a> {
    pub number: usize,
    /// From the stamp that `-D` puts first.
    pub time: Option<Millis>,
    /// What follows any stamp.
    pub text: &'a str,
}

pub fn lines(text: &str) -> impl Iterator<Item = Line<'_>> {
    let all = text.lines().enumerate().map(|(index, line)| {
        let line = line.trim();
        let stamped = line.strip_prefix('[').and_then(|rest| rest.split_once(']'));
        let (stamp, text) = stamped.unwrap_or(("", line));
        let time = stamp.replace(',', ".").parse().ok().and_then(date);
        Line { number: index + 1, time, text: text.trim_start() }
    });
    all.filter(|line| !line.text.is_empty() && !line.text.starts_with('#'))
}

/// Whether at least half of the lines are a tool's. One in a table's title or prose is not enough.
pub fn mostly(head: &str, is_its: impl Fn(&str) -> bool) -> bool {
    let its = lines(head).filter(|line| is_its(line.text)).count();
    its > 0 && 2 * its >= lines(head).count()
}

/// Hands each line that `understand` knows to `take`, and warns once of all the others.
pub fn read<'a, T>(
    name: &str,
    text: &'a str,
    understand: impl Fn(&'a str) -> Option<T>,
    mut take: impl FnMut(&Line, T) -> Result<()>,
) -> Result<()> {
    let mut first_skipped = None;
    let mut skipped = 0;
    for line in lines(text) {
        match understand(line.text) {
            Some(meaning) => take(&line, meaning)?,
            None => {
                skipped += 1;
                first_skipped.get_or_insert(line);
            }
        }
    }
    if let Some(Line { number, text, .. }) = first_skipped {
        let others =
            if skipped > 1 { format!(", and {} more", skipped - 1) } else { String::new() };
        tracing::warn!("{name}:{number}: skipped {:?}, which is no result{others}", shorten(text));
    }
    Ok(())
}

/// The second of `min/avg/max`, with or without `/mdev`, if they are in that order.
pub fn mean_of(figures: &str) -> Option<f64> {
    let mut figures = figures.split('/').map(printed_round_trip);
    let (least, mean, most) = (figures.next()??, figures.next()??, figures.next()??);
    (least <= mean && mean <= most).then_some(mean)
}
