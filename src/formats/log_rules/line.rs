//! What one rule finds in one line.

use std::borrow::Cow;
use std::cell::OnceCell;

use memchr::memchr;
use serde_json::Value;

use super::matcher::{Compiled, Test};
use crate::measure::slow_path::Path;
use crate::measure::slow_path::keys::KeyLog;

/// A line as rules see it.
pub struct Line<'a> {
    pub text: &'a [u8],
    json: OnceCell<Option<Value>>,
}

/// What a rule's groups captured.
#[derive(Default)]
pub struct Captured {
    /// In the order of [`Path::ALL`].
    pub numbers: [Option<u64>; Path::ALL.len()],
    pub key_hash: Option<u64>,
    pub client: Option<String>,
}

impl<'a> Line<'a> {
    pub fn new(text: &'a [u8]) -> Self {
        Self { text: text.trim_ascii_end(), json: OnceCell::new() }
    }

    /// `None` if the rule does not match.
    pub fn test(&self, rule: &Compiled, keys: &KeyLog) -> Option<Captured> {
        let mut captured = Captured::default();
        for Test { field, pattern } in &rule.tests {
            let subject = match field {
                Some(field) => Cow::Owned(self.field(field)?),
                None => Cow::Borrowed(self.text),
            };
            if pattern.captures_len() == 1 {
                if !pattern.is_match(&subject) {
                    return None;
                }
                continue;
            }
            let groups = pattern.captures(&subject)?;
            let bytes = |name: &str| Some(groups.name(name)?.as_bytes());
            let text = |name: &str| str::from_utf8(bytes(name)?).ok();
            captured.key_hash = captured.key_hash.or(bytes("key").map(|key| keys.hash(key)));
            captured.client = captured.client.or(text("client").map(String::from));
            for (number, path) in captured.numbers.iter_mut().zip(Path::ALL) {
                *number = number.or_else(|| text(path.name())?.parse().ok());
            }
        }
        Some(captured)
    }

    fn field(&self, path: &str) -> Option<Vec<u8>> {
        let text = self.text;
        let parse =
            || serde_json::from_str(&String::from_utf8_lossy(&text[memchr(b'{', text)?..])).ok();
        let root = self.json.get_or_init(parse).as_ref()?;
        let value = root
            .get(path)
            .or_else(|| path.split('.').try_fold(root, |value, key| value.get(key)))?;
        Some(value.as_str().map_or_else(|| value.to_string(), String::from).into_bytes())
    }
}
