//! Writes a replica's log as the things that collect it would.

use serde_json::{Value, json};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Wrapper {
    Docker,
    Cri,
    Syslog,
    Rfc5424,
    /// `journalctl --output json`.
    Journal,
}

const TIME: &str = "2026-01-05T10:00:00.123456789Z";

impl Wrapper {
    pub const ALL: [Self; 5] =
        [Self::Docker, Self::Cri, Self::Syslog, Self::Rfc5424, Self::Journal];

    /// Lines of over `longest` bytes are split, by the wrappers that can mark a piece.
    pub fn wrap(self, log: &str, longest: usize) -> String {
        let splits = !matches!(self, Self::Syslog | Self::Rfc5424);
        let mut wrapped = String::new();
        for mut rest in log.lines() {
            while splits && rest.len() > longest {
                let piece;
                (piece, rest) = rest.split_at(rest.floor_char_boundary(longest));
                wrapped += &self.line(piece, false);
            }
            wrapped += &self.line(rest, true);
        }
        wrapped
    }

    fn line(self, text: &str, is_last: bool) -> String {
        let without_controls = || text.replace('\x1b', "#033").replace('\t', "#011");
        let line = match self {
            Self::Docker => {
                let log = json!(format!("{text}{}", if is_last { "\n" } else { "" }));
                let log = log.to_string().replace('<', r"\u003c").replace('>', r"\u003e");
                format!(r#"{{"log":{log},"stream":"stderr","time":"{TIME}"}}"#)
            }
            Self::Cri => format!("{TIME} stderr {} {text}", if is_last { 'F' } else { 'P' }),
            Self::Syslog => format!("Jan  5 10:00:00 node1 kv[71]: {}", without_controls()),
            Self::Rfc5424 => format!("<30>1 {TIME} node1 kv 71 - - {}", without_controls()),
            Self::Journal => journal_entry(text, is_last).to_string(),
        };
        line + "\n"
    }
}

fn journal_entry(text: &str, is_last: bool) -> Value {
    let message = if text.contains('\x1b') { json!(text.as_bytes()) } else { json!(text) };
    let mut entry = json!({
        "__REALTIME_TIMESTAMP": "1767607200123456",
        "_SYSTEMD_UNIT": "kv.service",
        "MESSAGE": message,
    });
    if !is_last {
        entry["CONTAINER_PARTIAL_MESSAGE"] = json!("true");
    }
    entry
}
