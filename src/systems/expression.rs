//! An expression in jq, compiled when it is read.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use jaq_core::data::JustLut;
use jaq_core::load::{self, Arena, File, Loader};
use jaq_core::{Compiler, Ctx, Filter, Vars, native};
use jaq_json::Val;
use serde::{Deserialize, Serialize, Serializer};
use serde_json::Value;

type JqData = JustLut<Val>;

const PRELUDE: &str = include_str!("prelude.jq");

#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
pub struct Expression {
    text: Arc<str>,
    filter: Arc<Filter<JqData>>,
}

impl Expression {
    /// The expression's first result, or null if it has none. Evaluation may take long, so keep it
    /// off a thread that others share.
    pub fn evaluate(&self, input: &Val) -> Result<Value, String> {
        let context = Ctx::<JqData>::new(&self.filter.lut, Vars::new([]));
        match self.filter.id.run((context, input.clone())).next() {
            None => Ok(Value::Null),
            Some(Ok(value)) => serde_json::from_str(&value.to_string())
                .map_err(|_| "its result is not JSON".into()),
            Some(Err(stop)) => Err(match stop.get_err() {
                Ok(error) => error.to_string(),
                Err(_) => "it halts".into(),
            }),
        }
    }

    /// Every run of the characters that a metric's name may have.
    pub fn words(&self) -> impl Iterator<Item = &str> {
        self.text.split(|c: char| !c.is_ascii_alphanumeric() && !"_:".contains(c))
    }
}

/// An expression's input.
pub fn input(value: Value) -> Val {
    serde_json::from_value(value).unwrap_or_default()
}

impl TryFrom<String> for Expression {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let prelude = load::parse(PRELUDE, |parser| parser.defs()).expect("the prelude parses");
        let definitions =
            jaq_core::defs().chain(jaq_std::defs()).chain(jaq_json::defs()).chain(prelude);
        let arena = Arena::default();
        let modules = Loader::new(definitions)
            .load(&arena, File { code: text.as_str(), path: () })
            .map_err(|errors| not_jq(errors.iter().find_map(|(_, error)| syntax_error(error))))?;
        let compiled = Compiler::default().with_funs(functions()).compile(modules);
        let filter = compiled.map_err(|errors| {
            let first = errors.iter().flat_map(|(_, undefined)| undefined).next();
            not_jq(first.map(|(name, kind)| format!("there is no {} {name}", kind.as_str())))
        })?;
        Ok(Self { text: text.as_str().into(), filter: Arc::new(filter) })
    }
}

/// jaq's functions, with `fromjson` replaced. `tonumber` calls it, and jaq's own has no limit on
/// nesting, so a page could overflow the stack.
fn functions() -> impl Iterator<Item = native::Fun<JqData>> {
    let from_json = native::run::<JqData>(("fromjson", native::v(0), |(_, value)| {
        let parsed = match &value {
            Val::TStr(text) => serde_json::from_slice(text).ok(),
            _ => None,
        };
        native::bome(parsed.ok_or_else(|| jaq_core::Error::str("cannot parse a value")))
    }));
    let standard = jaq_core::funs().chain(jaq_std::funs()).chain(jaq_json::funs());
    standard.filter(|(name, ..)| *name != "fromjson").chain([from_json])
}

fn syntax_error(error: &load::Error<&str>) -> Option<String> {
    let expected = |what: &str, found: &str| match found {
        "" => format!("expected {what} at its end"),
        _ => format!("expected {what} at \"{:.20}\"", found.lines().next().unwrap_or_default()),
    };
    match error {
        load::Error::Io(_) => Some("it cannot import".into()),
        load::Error::Lex(all) => all.first().map(|(what, found)| expected(what.as_str(), found)),
        load::Error::Parse(all) => all.first().map(|(what, found)| expected(what.as_str(), found)),
    }
}

fn not_jq(why: Option<String>) -> String {
    format!("this is not jq: {}", why.unwrap_or_default())
}

impl PartialEq for Expression {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

impl Eq for Expression {}

impl Hash for Expression {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.text.hash(hasher);
    }
}

impl fmt::Debug for Expression {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.text.fmt(f)
    }
}

impl Serialize for Expression {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.text)
    }
}
