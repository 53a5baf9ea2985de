//! The commands that need no cluster, run as a user would run them.

#[path = "../common/mod.rs"]
mod common;
mod estimate;
mod files;
mod guide;
mod pages;
mod plan;
mod plan_page;
mod protocols;
mod safety;
mod series;
mod shapes;
mod slow_path;
mod sweep;
mod tables;
mod tools;

use common::Desk;

/// Small enough to work out by hand.
const FOUR: &str = "\
rtt_ms,Paris,Virginia,Tokyo,Oregon
Paris,,80,220,140
Virginia,80,,150,60
Tokyo,220,150,,90
Oregon,140,60,90,
";

fn desk() -> Desk {
    Desk::new().with("four.csv", FOUR).with("aws.csv", include_str!("../../config/example-rtt.csv"))
}
