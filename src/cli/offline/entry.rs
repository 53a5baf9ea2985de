//! `--entry`: a way in which clients choose a replica, or one replica's site.

use anyhow::Result;
use clap::builder::{PossibleValue, StringValueParser, TypedValueParser};

use crate::cluster::DeploymentSpec;
use crate::formats::names;
use crate::model::{Entry, RttMatrix};
use crate::util::error::bad;

#[derive(Clone, PartialEq)]
pub enum EntryFlag {
    Mode(Entry),
    Site(String),
}

impl EntryFlag {
    /// The deployment, entered as the flag says.
    pub fn apply(&self, matrix: &RttMatrix, spec: DeploymentSpec) -> Result<DeploymentSpec> {
        match self {
            Self::Mode(entry) => Ok(DeploymentSpec { entry: *entry, ..spec }),
            Self::Site(name) => match names::typed(matrix, name.trim()) {
                Ok(site) => Ok(DeploymentSpec {
                    entry_site: spec.protocol.forwards().then_some(site),
                    ..spec
                }),
                Err(why) => {
                    let modes: Vec<&str> = Entry::ALL.iter().map(|entry| entry.name()).collect();
                    Err(bad!("--entry takes {} or a replica's site: {why}", modes.join(", ")))
                }
            },
        }
    }
}

/// Takes any text, and lists the modes for help and shell completion. A mode's name wins over a
/// site of that name.
#[derive(Clone)]
pub struct EntryParser;

impl TypedValueParser for EntryParser {
    type Value = EntryFlag;

    fn parse_ref(
        &self,
        command: &clap::Command,
        arg: Option<&clap::Arg>,
        value: &std::ffi::OsStr,
    ) -> Result<EntryFlag, clap::Error> {
        let text = StringValueParser::new().parse_ref(command, arg, value)?;
        Ok(text.parse().map_or(EntryFlag::Site(text), EntryFlag::Mode))
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        Some(Box::new(Entry::ALL.iter().map(|entry| PossibleValue::new(entry.name()))))
    }
}
