//! How a system's operators make each change: steps and commands, with placeholders to fill in.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::expression::{Expression, input};
use super::facts::unscoped;
use crate::model::SiteId;

/// The table `[moves]`.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub struct Moves {
    pub leader: Option<Vec<StepTemplate>>,
    pub promote: Option<Vec<StepTemplate>>,
    pub demote: Option<Vec<StepTemplate>>,
    pub standby: Option<Vec<StepTemplate>>,
    pub add: Option<Vec<StepTemplate>>,
    pub remove: Option<Vec<StepTemplate>>,
    /// What the steps' conditions have in common, which they see as `.plan`.
    pub plan: Option<Expression>,
    /// What to know before moving the leader.
    pub caveat: Option<String>,
    /// How many times the usual threshold a move of the leader must gain.
    pub gain_factor: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub struct StepTemplate {
    say: String,
    run: Option<String>,
    /// Whether the step is repeated for each voter but the leader and the target.
    #[serde(default)]
    for_each_other: bool,
    when: Option<Expression>,
}

impl Moves {
    /// These moves, with `base` filling what they leave out.
    pub fn over(self, base: Self) -> Self {
        Self {
            leader: self.leader.or(base.leader),
            promote: self.promote.or(base.promote),
            demote: self.demote.or(base.demote),
            standby: self.standby.or(base.standby),
            add: self.add.or(base.add),
            remove: self.remove.or(base.remove),
            plan: self.plan.or(base.plan),
            caveat: self.caveat.or(base.caveat),
            gain_factor: self.gain_factor.or(base.gain_factor),
        }
    }
}

/// A line for each step. `None` if there are no steps, or if any cannot be filled in, since half a
/// procedure is worse than none. A command that lacks a value is only left out.
pub fn fill_steps(
    templates: &[StepTemplate],
    plan: Option<&Expression>,
    context: TemplateContext,
) -> Option<Vec<String>> {
    let plan = plan.map(|plan| plan.evaluate(&input(condition_input(context)))).transpose().ok()?;
    let mut lines = Vec::new();
    for template in templates {
        let mut contexts = vec![context];
        if template.for_each_other {
            contexts = context
                .others
                .iter()
                .map(|other| TemplateContext { other: Some(other), ..context })
                .collect();
        }
        for context in contexts {
            if template.applies(context, plan.as_ref())? {
                lines.push(template.line(context)?);
            }
        }
    }
    Some(lines).filter(|lines| !lines.is_empty())
}

impl StepTemplate {
    fn applies(&self, context: TemplateContext, plan: Option<&Value>) -> Option<bool> {
        let Some(condition) = &self.when else { return Some(true) };
        let mut facts = condition_input(context);
        facts["plan"] = json!(plan);
        condition.evaluate(&input(facts)).ok()?.as_bool()
    }

    fn line(&self, context: TemplateContext) -> Option<String> {
        let sentence = context.sentence(&self.say)?;
        Some(match self.run.as_ref().and_then(|template| context.command(template)) {
            Some(command) => format!("{}: {command}", sentence.trim_end_matches('.')),
            None => sentence,
        })
    }
}

fn condition_input(context: TemplateContext) -> Value {
    json!({
        "leader": context.leader.map(describe),
        "target": context.target.map(describe),
        "other": context.other.map(describe),
        "others": context.others.iter().map(describe).collect::<Value>(),
    })
}

fn describe(contact: &Contact) -> Value {
    let mut described = json!(contact.values);
    described["name"] = json!(contact.name);
    described["id"] = json!(contact.member_id);
    described["member"] = json!(contact.member_name);
    described
}

/// All that it takes to tell one group's operators what to do.
#[derive(Clone, Debug, Default)]
pub struct Playbook {
    /// One for each site that holds a member, and for any other that the group names.
    pub contacts: Vec<Contact>,
    pub moves: Moves,
    pub stream: Option<String>,
}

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
    /// Each of the preset's own values, and what the replica has reported for it.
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
