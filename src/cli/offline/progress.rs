//! Progress on standard error: a bar on a terminal, and a line now and then anywhere else.

use std::io::Write;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

const BETWEEN_LINES: Duration = Duration::from_secs(5);

/// Clears itself when dropped.
pub struct Progress {
    bar: ProgressBar,
    last_line: Instant,
}

impl Progress {
    /// With no count of steps, it shows only the time.
    pub fn start(steps: Option<usize>) -> Self {
        let (bar, template) = match steps {
            Some(steps) => (ProgressBar::new(steps as u64), "{bar:30} {pos}/{len}, {eta} left"),
            None => (ProgressBar::new_spinner(), "{spinner} searching for {elapsed}"),
        };
        if let Ok(style) = ProgressStyle::with_template(template) {
            bar.set_style(style);
        }
        bar.enable_steady_tick(Duration::from_millis(200));
        Self { bar, last_line: Instant::now() }
    }

    pub fn step(&mut self) {
        self.bar.inc(1);
        if self.bar.is_hidden() && self.last_line.elapsed() >= BETWEEN_LINES {
            self.last_line = Instant::now();
            let done = self.bar.position();
            let all = self.bar.length().unwrap_or(0);
            writeln!(std::io::stderr(), "{done} of {all} done").ok();
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
