//! Follows a unit's journal through `journalctl`, so that no systemd library is linked.

use std::io::{BufRead, BufReader, Read};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, SyncSender, TryRecvError, sync_channel};
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result, bail};
use serde::{Deserialize, Serialize};

use super::sink::LogSink;
use crate::formats::log_rules::CarryOver;
use crate::util::clock::{self, Millis};

const MAX_ENTRY_BYTES: u64 = 8 << 20;
/// Messages wait for a flush in `MAX_BATCHES` batches of this size. Past that, `journalctl` blocks.
const BATCH_BYTES: usize = 64 << 10;
const MAX_BATCHES: usize = 256;
const RESTART_DELAY: Millis = 10_000;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct JournalPosition {
    unit: String,
    cursor: Option<String>,
    /// Where to start until there is a cursor.
    since: Millis,
}

#[derive(Default)]
struct Batch {
    lines: Vec<u8>,
    cursor: String,
    written: Millis,
}

pub struct JournalTail {
    pub position: JournalPosition,
    reader: Option<Journalctl>,
    started: Millis,
}

struct Journalctl {
    child: Child,
    batches: Receiver<Batch>,
    /// Entries that have not yet filled a batch.
    open: Arc<Mutex<Batch>>,
}

impl Drop for Journalctl {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).ok();
    }
}

impl JournalTail {
    pub fn new(position: JournalPosition) -> Self {
        Self { position, reader: None, started: 0 }
    }

    pub(super) fn read(&mut self, unit: &str, sink: &mut LogSink) -> Result<()> {
        if self.position.unit != unit {
            *self = Self::new(JournalPosition {
                unit: unit.into(),
                cursor: None,
                since: clock::wall(),
            });
            sink.scanner.carry = CarryOver::late();
        }
        if self.reader.is_none() && clock::steady() - self.started > RESTART_DELAY {
            self.started = clock::steady();
            self.reader = Some(self.start().context("cannot run journalctl")?);
        }
        let stopped =
            "journalctl has stopped; check that this user is in the group systemd-journal";
        let reader = self.reader.as_ref().context(stopped)?;
        // While this thread holds the lock nothing is being sent, so the open batch is the newest.
        let mut open = reader.open.try_lock().ok();
        let waiting: Vec<Batch> = reader
            .batches
            .try_iter()
            .take(MAX_BATCHES)
            .chain(open.as_deref_mut().map(std::mem::take))
            .collect();
        let ended = open.is_some()
            && waiting.len() <= MAX_BATCHES
            && matches!(reader.batches.try_recv(), Err(TryRecvError::Disconnected));
        drop(open);
        for batch in waiting.into_iter().filter(|batch| !batch.cursor.is_empty()) {
            sink.feed(&batch.lines, batch.written);
            self.position.cursor = Some(batch.cursor);
        }
        if ended {
            self.reader = None;
            bail!(stopped);
        }
        Ok(())
    }

    fn start(&self) -> Result<Journalctl> {
        let JournalPosition { unit, cursor, since } = &self.position;
        let from = cursor.as_ref().map_or_else(
            || format!("--since=@{}.{:03}", since / 1000, since % 1000),
            |cursor| format!("--after-cursor={cursor}"),
        );
        let mut child = Command::new("journalctl")
            .args([
                "--follow",
                // Without `--merge`, only entries with the boot id in /proc are followed: none from
                // before a reboot, and none at all in a sandboxed unit inside a container.
                "--merge",
                "--no-tail",
                "--all",
                "--quiet",
                "--output=json",
                "--output-fields=MESSAGE,CONTAINER_PARTIAL_MESSAGE,_LINE_BREAK",
            ])
            .args([format!("--unit={unit}"), from])
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .spawn()?;
        let output = child.stdout.take().context("it has no output")?;
        let (sender, batches) = sync_channel(MAX_BATCHES);
        let reader = Journalctl { child, batches, open: Default::default() };
        let open = reader.open.clone();
        std::thread::Builder::new()
            .name("journal".into())
            .spawn(move || forward(output, &open, &sender))?;
        Ok(reader)
    }
}

#[derive(Deserialize)]
struct JournalEntry {
    #[serde(rename = "__CURSOR")]
    cursor: String,
    #[serde(rename = "__REALTIME_TIMESTAMP")]
    micros: String,
    #[serde(rename = "MESSAGE")]
    message: JournalMessage,
    /// Set by Docker on all but the last piece of a long line.
    #[serde(rename = "CONTAINER_PARTIAL_MESSAGE")]
    partial: Option<String>,
    /// Why the journal ended the line, if it had no end of its own.
    #[serde(rename = "_LINE_BREAK")]
    line_break: Option<String>,
}

/// The journal gives anything with colours or invalid UTF-8 as an array of bytes.
#[derive(Deserialize)]
#[serde(untagged)]
enum JournalMessage {
    Text(String),
    Bytes(Vec<u8>),
}

fn forward(output: impl Read, open: &Mutex<Batch>, sender: &SyncSender<Batch>) {
    let mut output = BufReader::new(output);
    let mut line = Vec::new();
    while output
        .by_ref()
        .take(MAX_ENTRY_BYTES)
        .read_until(b'\n', &mut line)
        .is_ok_and(|count| count > 0)
    {
        if let Ok(JournalEntry { cursor, micros, message, partial, line_break }) =
            serde_json::from_slice(&line)
        {
            let mut batch = crate::runtime::daemon::lock(open);
            if batch.lines.is_empty() {
                batch.written = micros.parse::<Millis>().unwrap_or(0) / 1000;
            }
            batch.lines.extend(match message {
                JournalMessage::Text(text) => text.into_bytes(),
                JournalMessage::Bytes(bytes) => bytes,
            });
            if partial.is_none() && line_break.as_deref() != Some("line-max") {
                batch.lines.push(b'\n');
            }
            batch.cursor = cursor;
            if batch.lines.len() > BATCH_BYTES && sender.send(std::mem::take(&mut batch)).is_err() {
                return;
            }
        }
        line.clear();
    }
}
