//! Fills in the placeholders of a command or a sentence.

use std::collections::BTreeMap;

use super::facts::unscoped;
use crate::model::SiteId;

/// How an operator addresses the replica at one site.
#[derive(Clone, Debug, Default)]
pub struct Contact {
    pub site: SiteId,
    pub name: String,
    pub address: String,
    pub client_url: Option<String>,
    /// The system's own id for the member, once the replica has reported it.
    pub member_id: Option<String>,
    /// The system's own name for the member, once the replica has reported it.
    pub member_name: Option<String>,
    /// Each of the preset's own values, and what the replica has said for it.
    pub values: BTreeMap<String, Option<String>>,
    /// The template to use while this replica leads.
    pub move_leader_template: Option<String>,
}

/// The members that a template's placeholders refer to.
#[derive(Clone, Copy, Default)]
pub struct TemplateContext<'a> {
    pub leader: Option<&'a Contact>,
    pub target: Option<&'a Contact>,
    /// The voters that are neither the leader nor the target.
    pub others: &'a [Contact],
    /// The one of `others` that a repeated step is being filled in for.
    pub other: Option<&'a Contact>,
    pub stream: Option<&'a str>,
}

/// What a pair of braces in a template stands for.
enum Placeholder<'a> {
    Value(&'a str),
    /// A placeholder of ours, whose value is not known.
    Missing,
    /// Braces that are no placeholder of ours, such as a shell's `${HOME}`.
    Foreign,
}

impl<'a> TemplateContext<'a> {
    /// Fills in a command, with every value quoted for a shell. `None` if a value is not known.
    pub fn command(&self, template: &str) -> Option<String> {
        // A value may come from outside, and must not pass for a flag.
        self.fill(template, |value| {
            shlex::try_quote(value).ok().filter(|_| !value.starts_with('-')).map(String::from)
        })
    }

    /// Fills in a sentence. `None` if a value is not known.
    pub fn sentence(&self, template: &str) -> Option<String> {
        self.fill(template, |value| Some(value.into()))
    }

    fn fill(&self, template: &str, write: impl Fn(&str) -> Option<String>) -> Option<String> {
        let mut pieces = template.split('{');
        let mut filled = pieces.next()?.to_owned();
        for piece in pieces {
            let (name, rest) = piece.split_once('}').unwrap_or_default();
            match self.placeholder(name) {
                Placeholder::Value(value) => filled.extend([&write(value)?, rest]),
                Placeholder::Missing => return None,
                Placeholder::Foreign => filled.extend(["{", piece]),
            }
        }
        Some(filled)
    }

    fn placeholder(&self, name: &str) -> Placeholder<'a> {
        let (role, part) = name.split_once('_').unwrap_or((name, "name"));
        let contact = match role {
            "leader" => self.leader,
            "target" => self.target,
            "other" => self.other,
            _ if name == "stream" => {
                return self.stream.map(unscoped).map_or(Placeholder::Missing, Placeholder::Value);
            }
            _ => return Placeholder::Foreign,
        };
        let Some(contact) = contact else { return Placeholder::Missing };
        let value = match part {
            "name" => Some(contact.name.as_str()),
            "address" => Some(contact.address.as_str()).filter(|address| !address.is_empty()),
            "url" => contact.client_url.as_deref(),
            "id" => contact.member_id.as_deref(),
            "member" => contact.member_name.as_deref(),
            own => match contact.values.get(own) {
                Some(value) => value.as_deref(),
                None => return Placeholder::Foreign,
            },
        };
        value.map_or(Placeholder::Missing, Placeholder::Value)
    }

    /// The one command that moves the leader, if its system has one.
    pub fn move_leader_command(&self) -> Option<String> {
        self.command(self.leader?.move_leader_template.as_ref()?)
    }
}
