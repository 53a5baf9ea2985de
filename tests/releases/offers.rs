//! What a build offers, as lines of text, and the comparison with what each release offered.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::common::*;

/// The type of a JSON field that has only been seen to be null.
const ANY: &str = "any";
/// The JSON fields whose values are names that programs match on.
const NAMING_FIELDS: [&str; 14] = [
    "at",
    "checked",
    "ending",
    "entry",
    "kind",
    "leader_source",
    "objective",
    "phase",
    "premise",
    "protocol",
    "purpose",
    "scope",
    "standing",
    "state",
];

/// The release to write the fixtures of, if this run records one.
pub fn recording() -> Option<Release> {
    let number = std::env::var("RECORD_RELEASE").ok()?;
    let release = Release::new(number.parse().expect("RECORD_RELEASE is a release's number"));
    std::fs::create_dir_all(&release.folder).unwrap();
    Some(release)
}

/// The source under test: this one, or the release that is being recorded.
fn checkout() -> PathBuf {
    match recording() {
        Some(_) => project(&std::env::var("RELEASE_CHECKOUT").expect("set RELEASE_CHECKOUT")),
        None => project(""),
    }
}

/// The program under test.
pub fn binary() -> String {
    match recording() {
        Some(_) => checkout().join("target/debug/quorumscope").display().to_string(),
        None => BINARY.into(),
    }
}

/// A file of the source under test.
pub fn shipped(path: &str) -> String {
    std::fs::read_to_string(checkout().join(path)).unwrap()
}

/// A release's folder of fixtures.
pub struct Release {
    pub number: u16,
    folder: PathBuf,
}

impl Release {
    fn new(number: u16) -> Self {
        Self { number, folder: project(&format!("tests/fixtures/release-{number}")) }
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    pub fn read(&self, name: &str) -> String {
        let file = self.file(name);
        std::fs::read_to_string(&file).unwrap_or_else(|error| panic!("{}: {error}", file.display()))
    }
}

/// Release `first`, and each one after it.
pub fn releases_from(first: u16) -> Vec<Release> {
    let releases: Vec<Release> = (first..=u16::MAX)
        .map(Release::new)
        .take_while(|release| release.folder.exists())
        .collect();
    assert!(!releases.is_empty(), "release {first} is not recorded");
    releases
}

#[derive(Default)]
pub struct Offers {
    lines: BTreeSet<String>,
}

impl Offers {
    pub fn add(&mut self, line: String) {
        self.lines.insert(line);
    }

    /// The path and type of every field, as in `status.links[].rtt_ms: number`.
    pub fn add_json(&mut self, path: &str, value: &Value) {
        let kind = match value {
            Value::Object(fields) if !fields.is_empty() => {
                for (name, field) in fields {
                    self.add_json(&format!("{path}.{name}"), field);
                }
                return;
            }
            Value::Array(items) => {
                for item in items {
                    self.add_json(&format!("{path}[]"), item);
                }
                "array"
            }
            Value::Object(_) | Value::Null => ANY,
            Value::Bool(_) => "boolean",
            Value::Number(number) if number.is_f64() => "number",
            Value::Number(_) => "integer",
            Value::String(_) => "string",
        };
        self.add(format!("{path}: {kind}"));
    }

    /// The value of each of the [`NAMING_FIELDS`], as in `scope can be site`.
    pub fn add_names(&mut self, value: &Value) {
        match value {
            Value::Object(fields) => {
                for (field, value) in fields {
                    match value.as_str() {
                        Some(name) if NAMING_FIELDS.contains(&field.as_str()) => {
                            self.add(format!("{field} can be {name}"));
                        }
                        _ => self.add_names(value),
                    }
                }
            }
            Value::Array(items) => items.iter().for_each(|item| self.add_names(item)),
            _ => {}
        }
    }

    /// Each column with its place, as programs read CSV by position too.
    pub fn add_csv(&mut self, source: &str, text: &str) {
        let mut reader = csv::Reader::from_reader(text.as_bytes());
        for (index, column) in reader.headers().unwrap().iter().enumerate() {
            self.add(format!("{source} CSV column {:02} {column}", index + 1));
        }
    }

    /// Each metric with its type, and each of its labels.
    pub fn add_metrics(&mut self, text: &str) {
        let label = regex::Regex::new(r#"[{,](\w+)=""#).unwrap();
        for line in text.lines() {
            if let Some(name_and_type) = line.strip_prefix("# TYPE ") {
                self.add(format!("metric {name_and_type}"));
            } else if let Some((name, _)) = line.split_once('{').filter(|_| !line.starts_with('#'))
            {
                for found in label.captures_iter(line) {
                    self.add(format!("metric {name} label {}", &found[1]));
                }
            }
        }
    }

    /// Fails unless these include all that each release has in its list of this name.
    #[track_caller]
    pub fn assert_kept(&self, name: &str) {
        self.assert_kept_from(1, name);
    }

    /// The same for a list that release `first` was the first to have.
    #[track_caller]
    pub fn assert_kept_from(&self, first: u16, name: &str) {
        if let Some(release) = recording() {
            self.write(&release.file(name));
        }
        for release in releases_from(first) {
            let (file, promised) = (release.file(name), release.read(name));
            assert!(!promised.is_empty(), "{} is empty", file.display());
            let gone: Vec<&str> = promised.lines().filter(|line| !self.keeps(line)).collect();
            assert!(gone.is_empty(), "gone since {}:\n{}", file.display(), gone.join("\n"));
        }
    }

    fn keeps(&self, promise: &str) -> bool {
        self.lines.contains(promise) || self.has_type_for(promise)
    }

    /// Whether `line` is of a field with no known type, which another line knows more of.
    fn has_type_for(&self, line: &str) -> bool {
        let Some(path) = line.strip_suffix(&format!(": {ANY}")) else { return false };
        let mut rests = self
            .lines
            .iter()
            .filter(|other| *other != line)
            .filter_map(|other| other.strip_prefix(path));
        rests.any(|rest| rest.starts_with([':', '.']))
    }

    fn write(&self, file: &Path) {
        let lines = self.lines.iter().filter(|line| !self.has_type_for(line));
        std::fs::write(file, lines.map(|line| format!("{line}\n")).collect::<String>()).unwrap();
    }
}
