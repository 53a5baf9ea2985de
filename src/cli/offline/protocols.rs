//! `--protocols`, which chooses what to compare.

use clap::builder::{PossibleValue, TypedValueParser};

use super::values::PROTOCOL;
use crate::model::Protocol;

#[derive(clap::Args)]
pub struct Protocols {
    /// The protocols to compare, or all [default: the paper's five]
    #[arg(long, value_delimiter = ',', value_parser = Parser)]
    protocols: Vec<Choice>,
}

#[derive(Clone, Copy)]
enum Choice {
    One(Protocol),
    All,
}

impl Protocols {
    /// In their usual order, once each.
    pub fn resolve(&self) -> Vec<Protocol> {
        if self.protocols.is_empty() {
            return Protocol::PAPER.into();
        }
        let is_chosen = |protocol: &Protocol| {
            self.protocols.iter().any(|choice| match choice {
                Choice::One(chosen) => chosen == protocol,
                Choice::All => true,
            })
        };
        Protocol::ALL.iter().copied().filter(is_chosen).collect()
    }
}

#[derive(Clone)]
struct Parser;

impl TypedValueParser for Parser {
    type Value = Choice;

    fn parse_ref(
        &self,
        command: &clap::Command,
        arg: Option<&clap::Arg>,
        value: &std::ffi::OsStr,
    ) -> Result<Choice, clap::Error> {
        if value.eq_ignore_ascii_case("all") {
            return Ok(Choice::All);
        }
        PROTOCOL.parse_ref(command, arg, value).map(Choice::One)
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        Some(Box::new(PROTOCOL.possible_values()?.chain([PossibleValue::new("all")])))
    }
}
