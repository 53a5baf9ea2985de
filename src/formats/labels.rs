//! The parts of a label such as `Asia Pacific (Tokyo) ap-northeast-1`.

use super::regions;
use crate::model::name_key;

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
pub fn forms(label: &str) -> Vec<&str> {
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

/// What a row's label and a column's label share if they are one site.
pub fn identity(label: &str) -> String {
    name_key(code(label).unwrap_or(label))
}
