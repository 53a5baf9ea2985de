//! How a system's operators make each change, as steps to fill in.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::expression::{Expression, input};
use super::template::{Contact, TemplateContext};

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
    cast: TemplateContext,
) -> Option<Vec<String>> {
    let plan = plan.map(|plan| plan.evaluate(&input(facts(cast)))).transpose().ok()?;
    let mut lines = Vec::new();
    for template in templates {
        let mut casts = vec![cast];
        if template.for_each_other {
            casts = cast
                .others
                .iter()
                .map(|other| TemplateContext { other: Some(other), ..cast })
                .collect();
        }
        for cast in casts {
            if template.applies(cast, plan.as_ref())? {
                lines.push(template.line(cast)?);
            }
        }
    }
    Some(lines).filter(|lines| !lines.is_empty())
}

impl StepTemplate {
    fn applies(&self, cast: TemplateContext, plan: Option<&Value>) -> Option<bool> {
        let Some(condition) = &self.when else { return Some(true) };
        let mut facts = facts(cast);
        facts["plan"] = json!(plan);
        condition.evaluate(&input(facts)).ok()?.as_bool()
    }

    fn line(&self, cast: TemplateContext) -> Option<String> {
        let sentence = cast.sentence(&self.say)?;
        Some(match self.run.as_ref().and_then(|template| cast.command(template)) {
            Some(command) => format!("{}: {command}", sentence.trim_end_matches('.')),
            None => sentence,
        })
    }
}

fn facts(cast: TemplateContext) -> Value {
    json!({
        "leader": cast.leader.map(describe),
        "target": cast.target.map(describe),
        "other": cast.other.map(describe),
        "others": cast.others.iter().map(describe).collect::<Value>(),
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
