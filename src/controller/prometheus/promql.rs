//! Just enough PromQL to find an expression's selectors.

use std::ops::Range;
use std::sync::LazyLock;

use regex::Regex;

/// Where the user wants `prometheus.filter`.
const FILTER: &str = "$filter";
const STRING: &str = r#""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`"#;
/// Keywords that could pass for a metric's name. The ones after `nan` are VictoriaMetrics's own.
const KEYWORDS: &str = "and or unless atan2 bool offset group_left group_right inf nan \
    default if ifnot limit keep_metric_names";

static STRING_OR_COMMENT: LazyLock<Regex> = LazyLock::new(|| pattern(&format!("({STRING})|#.*")));
static MATCHER: LazyLock<Regex> = LazyLock::new(|| pattern(&format!("(?:{STRING}|[^,])+")));

/// A selector, or else something whose words must not be taken for one: a string, a range, a
/// number, a list of labels, or the name of a function.
static TOKEN: LazyLock<Regex> = LazyLock::new(|| {
    let name = r"[a-zA-Z_:][\w:.]*";
    let braces = format!(r#"\{{(?:{STRING}|[^{{}}"'`])*\}}"#);
    let labels = r"(?i:by|without|on|ignoring|group_left|group_right)\s*\([^)]*\)";
    let function = format!(r"{name}(?:\s+{labels}|\s*\()");
    let others = format!(r"{STRING}|\[[^\]]*\]|[0-9][\w.]*|{labels}|{function}");
    pattern(&format!(r"{others}|(?<selector>{name}(?:\s*{braces})?|{braces})"))
});

fn pattern(text: &str) -> Regex {
    Regex::new(text).expect("the pattern is valid")
}

#[derive(Clone, PartialEq)]
pub struct Selector {
    /// Empty if the matchers name the metric.
    pub name: String,
    matchers: Vec<String>,
}

impl Selector {
    /// The selector that is the whole of an expression, if one is.
    pub fn whole(expression: &str) -> Option<Self> {
        let expression = without_comments(expression);
        let place = places(&expression).into_iter().next()?;
        (place.len() == expression.len()).then(|| Self::parse(&expression))
    }

    pub fn first_in(expression: &str) -> Option<Self> {
        let expression = without_comments(expression);
        places(&expression).into_iter().next().map(|place| Self::parse(&expression[place]))
    }

    fn parse(text: &str) -> Self {
        let (name, braces) = text.split_once('{').unwrap_or((text, "}"));
        let matchers = MATCHER.find_iter(braces.strip_suffix('}').unwrap_or(braces));
        let matchers = matchers.map(|matcher| matcher.as_str().trim().to_owned());
        Self { name: name.trim().into(), matchers: matchers.collect() }
    }

    /// This selector, with `suffix` removed from the metric's name.
    pub fn without_suffix(&self, suffix: &str) -> Option<Self> {
        Some(Self { name: self.name.strip_suffix(suffix)?.into(), ..self.clone() })
    }

    /// As PromQL, with `filter` among its matchers.
    pub fn with(&self, filter: &str) -> String {
        let own = self.matchers.iter().map(String::as_str).filter(|&matcher| matcher != FILTER);
        let matchers: Vec<&str> = own.chain([filter]).filter(|part| !part.is_empty()).collect();
        format!("{}{{{}}}", self.name, matchers.join(","))
    }

    /// As PromQL that has yet to be given its filter.
    pub fn text(&self) -> String {
        self.with(FILTER)
    }
}

/// Puts `filter` in the selectors that have `$filter`, or in all of them if none has.
pub fn filtered(expression: &str, filter: &str) -> String {
    let mut expression = without_comments(expression);
    let is_placed = expression.contains(FILTER);
    for place in places(&expression).into_iter().rev() {
        let text = &expression[place.clone()];
        if text.contains(FILTER) || !(is_placed || filter.is_empty()) {
            let narrowed = Selector::parse(text).with(filter);
            expression.replace_range(place, &narrowed);
        }
    }
    expression
}

/// A comment would swallow whatever is added after it.
fn without_comments(expression: &str) -> String {
    STRING_OR_COMMENT.replace_all(expression, "$1").trim().into()
}

/// The byte range of each selector.
fn places(expression: &str) -> Vec<Range<usize>> {
    let is_keyword =
        |word: &str| KEYWORDS.split(' ').any(|keyword| keyword.eq_ignore_ascii_case(word));
    let mut places = Vec::new();
    for token in TOKEN.captures_iter(expression) {
        let Some(found) = token.name("selector") else { continue };
        let braces = found.as_str().find('{');
        if !is_keyword(found.as_str()[..braces.unwrap_or(found.len())].trim()) {
            places.push(found.range());
        } else if let Some(braces) = braces {
            places.push(found.start() + braces..found.end());
        }
    }
    places
}
