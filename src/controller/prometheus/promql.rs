//! Just enough PromQL to find an expression's selectors, and to give it a filter and a range.

use std::ops::Range;
use std::sync::LazyLock;
use std::time::Duration;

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
pub struct VectorSelector {
    /// Empty if the matchers name the metric.
    pub name: String,
    matchers: Vec<String>,
}

impl VectorSelector {
    /// The selector that is the whole of an expression, if one is.
    pub fn whole(expression: &str) -> Option<Self> {
        let expression = without_comments(expression);
        let range = selector_ranges(&expression).into_iter().next()?;
        (range.len() == expression.len()).then(|| Self::parse(&expression))
    }

    pub fn first_in(expression: &str) -> Option<Self> {
        let expression = without_comments(expression);
        selector_ranges(&expression).into_iter().next().map(|range| Self::parse(&expression[range]))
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
fn filtered(expression: &str, filter: &str) -> String {
    let mut expression = without_comments(expression);
    let is_placed = expression.contains(FILTER);
    for range in selector_ranges(&expression).into_iter().rev() {
        let text = &expression[range.clone()];
        if text.contains(FILTER) || !(is_placed || filter.is_empty()) {
            let narrowed = VectorSelector::parse(text).with(filter);
            expression.replace_range(range, &narrowed);
        }
    }
    expression
}

/// A comment would swallow whatever is added after it.
fn without_comments(expression: &str) -> String {
    STRING_OR_COMMENT.replace_all(expression, "$1").trim().into()
}

/// The byte range of each selector.
fn selector_ranges(expression: &str) -> Vec<Range<usize>> {
    let is_keyword =
        |word: &str| KEYWORDS.split(' ').any(|keyword| keyword.eq_ignore_ascii_case(word));
    let mut selector_ranges = Vec::new();
    for token in TOKEN.captures_iter(expression) {
        let Some(found) = token.name("selector") else { continue };
        let braces = found.as_str().find('{');
        if !is_keyword(found.as_str()[..braces.unwrap_or(found.len())].trim()) {
            selector_ranges.push(found.range());
        } else if let Some(braces) = braces {
            selector_ranges.push(found.start() + braces..found.end());
        }
    }
    selector_ranges
}

/// A query for the samples of the last `range`: a selector's own, or an expression's at each `step`.
pub fn range_query(expression: &str, filter: &str, range: Duration, step: Duration) -> String {
    let range = range.as_secs() + 1;
    match VectorSelector::whole(expression) {
        Some(selector) => format!("{}[{range}s]", selector.with(filter)),
        None => format!("({})[{range}s:{}s]", filtered(expression, filter), step.as_secs().max(1)),
    }
}

/// Whether a query for a range has steps, and not the samples' own times.
pub fn is_subquery(query: &str) -> bool {
    query.rsplit('[').next().is_some_and(|range| range.contains(':'))
}
