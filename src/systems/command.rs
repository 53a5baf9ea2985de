//! The command that moves a leader, filled in from a system's template.

use crate::model::SiteId;

/// How an operator addresses the replica at one site.
#[derive(Clone, Debug)]
pub struct Contact {
    pub site: SiteId,
    pub name: String,
    pub address: String,
    pub client_url: Option<String>,
    /// The system's own name for the member, once the replica has told it.
    pub member_id: Option<String>,
    /// The template to use while this replica leads.
    pub move_leader_template: Option<String>,
}

/// What a pair of braces in a template stands for.
enum Placeholder<'a> {
    Value(&'a str),
    /// One of ours, whose value is not known.
    Missing,
    /// Not one of ours, such as a shell's `${HOME}`.
    Foreign,
}

/// Every value is quoted for a shell. `None` if it needs a value that is not known.
pub fn move_leader_command(leader: &Contact, target: &Contact) -> Option<String> {
    let mut pieces = leader.move_leader_template.as_ref()?.split('{');
    let mut command = pieces.next()?.to_owned();
    for piece in pieces {
        let (name, rest) = piece.split_once('}').unwrap_or_default();
        match placeholder(name, leader, target) {
            Placeholder::Value(value) => command.extend([&*shlex::try_quote(value).ok()?, rest]),
            Placeholder::Missing => return None,
            Placeholder::Foreign => command.extend(["{", piece]),
        }
    }
    Some(command)
}

fn placeholder<'a>(name: &str, leader: &'a Contact, target: &'a Contact) -> Placeholder<'a> {
    let (role, part) = name.split_once('_').unwrap_or((name, "name"));
    let contact = match role {
        "leader" => leader,
        "target" => target,
        _ => return Placeholder::Foreign,
    };
    let value = match part {
        "name" => Some(contact.name.as_str()),
        "address" => Some(contact.address.as_str()),
        "url" => contact.client_url.as_deref(),
        // The id comes from outside, and must not pass for a flag.
        "id" => contact.member_id.as_deref().filter(|id| !id.starts_with('-')),
        _ => return Placeholder::Foreign,
    };
    value.map_or(Placeholder::Missing, Placeholder::Value)
}
