use anyhow::Result;
use serde::Serialize;

use crate::render::{Printable, Table};

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Ok,
    Warning,
    Error,
}

#[derive(Serialize)]
pub struct Finding {
    pub level: Level,
    pub subject: String,
    /// The line in the configuration file.
    pub line: Option<usize>,
    pub message: String,
}

#[derive(Serialize)]
pub struct Findings {
    pub ok: bool,
    findings: Vec<Finding>,
}

impl Finding {
    /// A failure gets the level `failure`.
    pub fn of(subject: impl Into<String>, failure: Level, result: Result<String>) -> Self {
        let (level, message) =
            result.map_or_else(|error| (failure, format!("{error:#}")), |good| (Level::Ok, good));
        Self { level, subject: subject.into(), line: None, message }
    }
}

impl Findings {
    pub fn new(findings: Vec<Finding>) -> Self {
        Self { ok: findings.iter().all(|finding| finding.level != Level::Error), findings }
    }
}

impl Printable for Findings {
    fn rows(&self) -> Table {
        let row = |f: &Finding| {
            let (level, line) =
                (["ok", "warning", "error"][f.level as usize], f.line.map(|line| line.to_string()));
            [level.into(), f.subject.clone(), line.unwrap_or_default(), f.message.clone()]
        };
        Table::new(["level", "subject", "line", "message"], self.findings.iter().map(row))
    }

    fn text(&self) -> String {
        let lines =
            self.rows().rows.into_iter().map(|row| format!("{:<8} {}: {}", row[0], row[1], row[3]));
        lines.collect::<Vec<_>>().join("\n")
    }
}
