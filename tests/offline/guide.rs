//! The manual's examples, run as they are printed, so that they cannot rot.
//!
//! In a `console` block, a line that starts with `$ ` is a command, and the lines up to the next are
//! all that it prints. A line of `…` stands for any number of lines.

use crate::common::{Desk, project};
use crate::pages::{self, Page};

/// Commands that need a running cluster, or a log that is not shipped.
const NOT_RUN: [&str; 3] =
    ["quorumscope init --discover ", "quorumscope status", "quorumscope slow-path "];

const GAP: &str = "…";

struct Example {
    command: String,
    output: Vec<String>,
}

fn examples(page: &Page) -> Vec<Example> {
    let mut examples: Vec<Example> = Vec::new();
    for block in page.blocks("console") {
        assert!(block.starts_with("$ "), "{page} has a console block with no command:\n{block}");
        for line in block.replace("\\\n", "").lines() {
            match line.strip_prefix("$ ") {
                Some(command) => {
                    examples.push(Example { command: command.into(), output: Vec::new() });
                }
                None => examples.last_mut().unwrap().output.push(line.into()),
            }
        }
    }
    examples
}

fn matches(shown: &[String], printed: &[&str]) -> bool {
    match shown.split_first() {
        None => printed.is_empty(),
        Some((line, rest)) if line == GAP => {
            (0..=printed.len()).any(|skipped| matches(rest, &printed[skipped..]))
        }
        Some((line, rest)) => printed.first() == Some(&&**line) && matches(rest, &printed[1..]),
    }
}

/// Stands for the source folder, so that what a command writes does not land in the real one.
fn checkout() -> Desk {
    let desk = Desk::new();
    std::os::unix::fs::symlink(project("config"), desk.path("config")).unwrap();
    desk
}

#[test]
fn every_example_prints_what_its_page_shows() {
    let desk = checkout();
    let mut wrong = Vec::new();
    let mut ran_in_the_worked_example = 0;
    for page in pages::all() {
        for Example { command, output } in examples(&page) {
            if NOT_RUN.iter().any(|start| command.starts_with(start)) {
                continue;
            }
            let Some(line) = command.strip_prefix("quorumscope ") else {
                panic!("{page} has a console block that runs another program: {command}");
            };
            let printed = desk.ok(line).out;
            if !matches(&output, &printed.lines().map(str::trim_end).collect::<Vec<_>>()) {
                wrong.push(format!("{page} shows other output for\n$ {command}\n{printed}"));
            }
            ran_in_the_worked_example += usize::from(page.path.ends_with("guide/start.md"));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    assert!(ran_in_the_worked_example >= 4, "only {ran_in_the_worked_example} commands were run");
}

#[test]
fn only_a_gap_may_stand_for_lines_that_are_not_shown() {
    let shown = ["a", GAP, "d"].map(String::from);
    assert!(matches(&shown, &["a", "d"]) && matches(&shown, &["a", "b", "d", "d"]));
    assert!(!matches(&shown, &["a", "b"]) && !matches(&shown, &["a", "d", "e"]));
    assert!(!matches(&shown, &["b", "a", "d"]));
}

/// Only a running etcd can give the address and the id, so the rest is held to the preset.
#[test]
fn the_worked_example_shows_the_command_of_the_etcd_preset() {
    let preset: toml::Table = include_str!("../../config/presets/etcd.toml").parse().unwrap();
    let command = regex::escape(preset["move_leader_command"].as_str().unwrap())
        .replace(r"\{leader_url\}", r"http://\S+")
        .replace(r"\{target_id\}", "[0-9a-f]+");
    let page = std::fs::read_to_string(project("docs/guide/start.md")).unwrap();
    assert!(regex::Regex::new(&command).unwrap().is_match(&page), "nothing matches {command}");
}
