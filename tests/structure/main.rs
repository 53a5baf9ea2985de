//! The shape of the source: imports run one way, and fields have names.
//!
//! Each file under `src/` is parsed, and every path in it is followed, through re-exports, to the
//! file that defines the item. Paths in expressions, macros and attributes count as imports.

mod imports;
mod source;

use std::collections::BTreeSet;

use source::Source;

/// A top-level module imports only from those before it.
const ORDER: &str = "util model search cluster measure formats systems report render advice config \
    runtime agent controller cli sim";

/// The modules and types without which nothing can be measured, predicted or decided.
const DECIDES_OR_PREDICTS: &[&str] =
    &["advice", "search", "Scenario", "Deployment", "Group", "Network", "Readings"];

const MOST_POSITIONAL_READS_IN_1000_LINES: usize = 3;

fn listed(faults: &BTreeSet<String>) -> String {
    faults.iter().map(|fault| format!("\n  {fault}")).collect()
}

#[test]
fn imports_between_top_level_modules_run_one_way() {
    let faults = Source::of_this_crate().against(ORDER);
    assert!(faults.is_empty(), "a module may import only earlier ones:{}", listed(&faults));
}

#[test]
fn advice_makes_no_sentence() {
    let faults = Source::of_this_crate().uses("advice", &["render"]);
    assert!(faults.is_empty(), "give the report a code, for render to word:{}", listed(&faults));
}

#[test]
fn render_has_only_the_report_to_say_what_was_decided() {
    let faults = Source::of_this_crate().uses("render", DECIDES_OR_PREDICTS);
    assert!(faults.is_empty(), "put what it needs in the report:{}", listed(&faults));
}

#[test]
fn a_forbidden_use_is_found_by_its_module_or_its_name() {
    let uses = |text: &str, forbidden: &str| {
        let high = "mod inner; pub use inner::Item;";
        let inner = ("high/inner.rs", "pub struct Item;");
        let files = [("lib.rs", ""), ("low.rs", text), ("high/mod.rs", high), inner];
        Source::of_files(&files).uses("low", &[forbidden]).len()
    };
    for forbidden in ["high", "Item"] {
        assert_eq!(uses("use crate::high::Item;", forbidden), 1);
        assert_eq!(uses("fn f(_: crate::high::Item) {}", forbidden), 1);
        assert_eq!(uses("use other_crate::Item;", forbidden), 0);
    }
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let faults = Source::of_this_crate().circles();
    assert!(faults.is_empty(), "move what these share to a file of its own:{}", listed(&faults));
}

#[test]
fn fields_are_seldom_read_by_position() {
    let Source { lines, positional_reads, .. } = Source::of_this_crate();
    let reads: usize = positional_reads.values().sum();
    println!("{reads} reads by position in {lines} lines: {positional_reads:#?}");
    assert!(reads * 1000 <= MOST_POSITIONAL_READS_IN_1000_LINES * lines, "give these fields names");
}

#[test]
fn an_upward_import_is_found_however_it_is_written() {
    for low in [
        "use crate::high::run;",
        "use crate::{high::{self as other}};",
        "use crate::high::*;",
        "use super::high;",
        "fn f() { crate::high::run() }",
        "fn f() { println!(\"{:?}\", [crate::high::run()]) }",
        "#[arg(value_parser = crate::high::run)] struct Flags;",
        "mod tests { use super::super::high::run; }",
    ] {
        let source =
            Source::of_files(&[("lib.rs", ""), ("low.rs", low), ("high.rs", "fn run() {}")]);
        assert_eq!(source.against("low high").len(), 1, "{low}");
        assert_eq!(source.against("high low").len(), 0, "{low}");
        assert_eq!(source.against("high").len(), 1, "{low}");
    }
}

#[test]
fn a_circle_is_followed_through_re_exports() {
    let circles = |b: &str| {
        let parent = "mod a; mod b; pub use a::A; pub use b::*; struct Parent;";
        let a = "use super::B; pub struct A;";
        Source::of_files(&[("lib.rs", ""), ("m/mod.rs", parent), ("m/a.rs", a), ("m/b.rs", b)])
            .circles()
    };
    assert_eq!(listed(&circles("pub struct B;")), "");
    assert_eq!(
        listed(&circles("pub struct B(crate::m::A);")),
        "\n  m/a.rs imports super::B from m/b.rs\n  m/b.rs imports crate::m::A from m/a.rs"
    );
    assert!(listed(&circles("pub struct B(super::Parent);")).contains("Parent from m/mod.rs"));
}

#[test]
fn reads_by_position_are_counted_in_macros_and_numbers_are_not() {
    let text = "fn f() { a.0; b.0.1; m!(c.1, d()?.0.1, 1.0, 0..2, x..3, \"e.0\"); }";
    assert_eq!(Source::of_files(&[("lib.rs", text)]).positional_reads["lib.rs"], 6);
}
