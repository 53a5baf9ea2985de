//! Finds the site that a user means.

use crate::model::{RttMatrix, SiteId, name_key};

use super::labels;

/// The most similar of `known`, or all of them if none is, as a phrase that ends an error message.
pub fn suggestion<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let key = name_key(&super::grid::shorten(name));
    let likeness = |other: &&str| {
        let alike = |form: &str| strsim::jaro_winkler(&key, &name_key(form));
        labels::forms(other).into_iter().map(alike).fold(0.0, f64::max)
    };
    let known: Vec<&str> = known.into_iter().collect();
    match known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        Some(nearest) if likeness(nearest) >= 0.7 || known.len() > 9 => {
            format!("; did you mean {nearest:?}?")
        }
        Some(_) => format!("; there are {}", list(known)),
        None => String::new(),
    }
}

/// A site by its whole name, or by a part of a label such as `Asia Pacific (Tokyo) ap-northeast-1`.
/// `label` may be such a label itself.
pub fn site(matrix: &RttMatrix, label: &str) -> Result<SiteId, String> {
    find(matrix, label, labels::identity(label))
}

/// Like [`site`], where a name may well be some other cluster's.
pub fn known_site(matrix: &RttMatrix, label: &str) -> Result<Option<SiteId>, String> {
    look_up(matrix, label, labels::identity(label))
}

/// The sites that one cell lists: with spaces between them, or commas if a name has a space.
pub fn sites(matrix: &RttMatrix, cell: &str) -> Result<Vec<SiteId>, String> {
    let separators: &[char] =
        if cell.contains([',', ';']) { &[',', ';'] } else { &[' ', '\u{a0}', '\n'] };
    let labels = cell.split(separators).filter(|label| !label.trim().is_empty());
    labels.map(|label| site(matrix, label)).collect()
}

/// Like [`site`], for an argument, all of which must be the name: `us-east-1:9` is a mistake.
pub fn typed(matrix: &RttMatrix, name: &str) -> Result<SiteId, String> {
    find(matrix, name, name_key(name))
}

fn find(matrix: &RttMatrix, name: &str, code: String) -> Result<SiteId, String> {
    look_up(matrix, name, code)?.ok_or_else(|| {
        let known = matrix.ids().map(|site| matrix.name(site));
        format!("unknown site {name:?}{}", suggestion(name, known))
    })
}

fn look_up(matrix: &RttMatrix, name: &str, code: String) -> Result<Option<SiteId>, String> {
    if let Some(site) = matrix.find(name) {
        return Ok(Some(site));
    }
    let key = name_key(name);
    if key.is_empty() {
        return Err("the site's name is empty; fill it in".into());
    }
    let answers = |&site: &SiteId| {
        labels::forms(matrix.name(site))
            .into_iter()
            .map(name_key)
            .any(|form| form == key || form == code)
    };
    match matrix.ids().filter(answers).collect::<Vec<_>>()[..] {
        [site] => Ok(Some(site)),
        [a, b, ..] => Err(format!(
            "{name:?} could be {:?} or {:?}; give the whole name",
            matrix.name(a),
            matrix.name(b)
        )),
        [] => Ok(None),
    }
}

/// A list for a sentence: `a, b and c`, cut short past eight.
pub fn list<T: AsRef<str>>(names: impl IntoIterator<Item = T>) -> String {
    let mut names: Vec<String> = names.into_iter().map(|name| name.as_ref().to_owned()).collect();
    if names.len() > 9 {
        let more = names.drain(8..).count();
        names.push(format!("{more} more"));
    }
    match names.split_last() {
        Some((last, rest)) if !rest.is_empty() => format!("{} and {last}", rest.join(", ")),
        _ => names.concat(),
    }
}

/// The first three names, and how many more there are.
pub fn some_of(names: &[&str]) -> String {
    let (first, rest) = names.split_at(names.len().min(3));
    match rest.len() {
        0 => first.join(", "),
        more => format!("{} and {more} more", first.join(", ")),
    }
}
