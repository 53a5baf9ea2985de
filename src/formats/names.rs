//! Finds the site that a user means by a name, or by a part of a cloud's label.

use super::regions;
use crate::model::{RttMatrix, SiteId, name_key};

/// The most similar of `known`, or all of them if none is, as a phrase that ends an error message.
pub fn suggestion<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let key = name_key(&super::grid::shorten(name));
    let likeness = |other: &&str| {
        let alike = |form: &str| strsim::jaro_winkler(&key, &name_key(form));
        label_forms(other).into_iter().map(alike).fold(0.0, f64::max)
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
    find(matrix, label, label_identity(label))
}

/// Like [`site`], but an unknown name is `None`, as it may be another cluster's.
pub fn known_site(matrix: &RttMatrix, label: &str) -> Result<Option<SiteId>, String> {
    look_up(matrix, label, label_identity(label))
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
        label_forms(matrix.name(site))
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
pub fn first_few(names: &[&str]) -> String {
    let (first, rest) = names.split_at(names.len().min(3));
    match rest.len() {
        0 => first.join(", "),
        more => format!("{} and {more} more", first.join(", ")),
    }
}

/// A cloud's code for a region, such as `ap-northeast-1` or `europe-west4`, if it has just one.
fn code(label: &str) -> Option<&str> {
    let is_code = |word: &&str| {
        word.contains('-')
            && word.starts_with(|c: char| c.is_ascii_lowercase())
            && word.contains(|c: char| c.is_ascii_digit())
            && regions::built_in(word).is_some()
    };
    let mut codes = label.split([' ', '\n', '(', ')', '[', ']', ',', ':']).filter(is_code);
    codes.next().filter(|first| codes.all(|other| other == *first))
}

/// What the label may be called: itself, its code, the words beside the code, or a bracketed part.
pub fn label_forms(label: &str) -> Vec<&str> {
    let mut forms = vec![label];
    if let Some(code) = code(label) {
        forms.push(code);
        forms.extend(
            label.split(code).map(|rest| rest.trim().trim_end_matches('(').trim_start_matches(')')),
        );
    }
    if let Some((before, rest)) = label.split_once('(') {
        forms.extend([before].into_iter().chain(rest.split(')')));
    }
    forms.retain(|form| !form.trim().is_empty());
    forms
}

/// A key that a row's label and a column's label share if they are one site.
pub fn label_identity(label: &str) -> String {
    name_key(code(label).unwrap_or(label))
}
