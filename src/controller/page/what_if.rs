//! The what-if: a form, and its figures beside today's.
//!
//! It is a view of its own that never refreshes, since without scripts a refresh would wipe a
//! half-made choice and the focus.

use axum::http::StatusCode;
use maud::{Markup, html};

use super::sections::{as_of, blank_form, status_page};
use crate::advice::what_if::{BEST, WhatIfQuery};
use crate::cluster::{GroupId, Layout};
use crate::controller::shared::Controller;
use crate::controller::what_if::{EvaluatedGroup, WhatIfError};
use crate::formats::names;
use crate::model::{Entry, Protocol};
use crate::render::layouts::what_is_survived;
use crate::render::notes::tail_sentences;
use crate::report::{Current, Lines, WhatIf};

/// `text` is the page's query string.
pub async fn view(controller: &Controller, group: &GroupId, text: &str) -> (StatusCode, Markup) {
    let evaluated = match EvaluatedGroup::find(controller, group) {
        Ok(evaluated) => evaluated,
        Err(error) => {
            let body =
                html! { h1 { "What if" } (error_message(&error)) p { a href="./" { "Status" } } };
            return (error.status, body);
        }
    };
    let (query, outcome) = match WhatIfQuery::parse(text) {
        Ok(query) => (
            query.clone(),
            evaluated.predict(controller, query, crate::advice::what_if::what_if).await,
        ),
        Err(mistake) => (WhatIfQuery::default(), Err(mistake.into())),
    };
    let report = evaluated.report();
    let today = report.current.as_ref();
    let body = html! {
        p.quiet {
            a href=(status_page(group)) { "Status" } " · cluster " (report.cluster)
            @if let Some(group) = group.name() { " · group " b { (group) } }
            (as_of(report.evaluated_at))
        }
        h1 { "What if" }
        div #what-if {
            section {
                @match (&outcome, today) {
                    (Ok(outcome), Some(today)) => (comparison(today, outcome, query.fail.as_deref().map(|name| evaluated.spelling(name)))),
                    (Err(error), _) => (error_message(error)),
                    (Ok(_), None) => {},
                }
                p.quiet { "Nothing here changes the cluster. This view does not refresh: Estimate takes the newest measurements. To share a choice, send this page's address." }
            }
            @if let Some(today) = today { (form(&evaluated, &today.layout, &query)) }
        }
    };
    (outcome.map_or_else(|error| error.status, |_| StatusCode::OK), body)
}

fn error_message(error: &WhatIfError) -> Markup {
    html! { p.problem role="alert" { b { "No figure: " } (error.why) } }
}

fn comparison(today: &Current, outcome: &WhatIf, failed: Option<String>) -> Markup {
    let WhatIf { layout, latencies, survives, tail, warnings } = outcome;
    let words = |label: &str, of: fn(&Layout) -> String| {
        html! {
            tr { th scope="row" { (label) } td { (of(&today.layout)) } td { (of(layout)) } }
        }
    };
    let figure = |id: &str, label: &str, now: Option<f64>, then: f64| {
        html! {
            tr id=(id) {
                th scope="row" { (label) }
                td { @if let Some(now) = now { (format!("{now:.1} ms")) } }
                td {
                    b { (format!("{then:.1} ms")) }
                    @if let Some(change) = now.map(|now| then - now).filter(|change| change.abs() >= 0.05) {
                        " " span class={ "badge " (if change < 0.0 { "good" } else { "bad" }) } {
                            (format!("{:.1} ", change.abs())) (if change < 0.0 { "faster" } else { "slower" })
                        }
                    }
                }
            }
        }
    };

    html! {
        table {
            thead { tr { td {} th scope="col" { "Today" } th scope="col" { "What if" } } }
            tbody {
                (figure("mean", "Mean", Some(today.latency_ms), latencies.latency_ms.ms()))
                (figure("p99", "p99", today.percentiles.p99_ms, latencies.p99_ms.ms()))
                tr #survives {
                    th scope="row" { "Survives" }
                    td { (today.survives.map(what_is_survived).unwrap_or_default()) }
                    td {
                        (what_is_survived(*survives))
                        @if today.survives.is_some_and(|today| !survives.covers(today)) { " " span.badge.bad { "less" } }
                    }
                }
                (words("Protocol", |layout| layout.protocol.to_string()))
                (words("Replicas", |layout| layout.replicas.join(", ")))
                (words("Leader", |layout| layout.leader.clone().unwrap_or_else(|| "none".into())))
                @if !layout.fast_set.is_empty() || !today.layout.fast_set.is_empty() {
                    (words("Fast set", |layout| names::list(&layout.fast_set)))
                }
            }
        }
        @if let Some(site) = failed { p.note { "This supposes that " (site) " fails. Any clients there go with it, and leave the mean." } }
        @for warning in warnings.lines() { p.note { (warning) } }
        @for line in tail_sentences(tail) { p.quiet { (line) } }
    }
}

/// Each member has a box and a list adds one more, so 50 sites take no more room than 3.
fn form(evaluated: &EvaluatedGroup, today: &Layout, query: &WhatIfQuery) -> Markup {
    let group = &evaluated.report().group;
    let mut members: Vec<String> =
        query.replicas.iter().map(|name| evaluated.spelling(name)).collect();
    if members.is_empty() {
        members.clone_from(&today.replicas);
    }
    let mut sites: Vec<&str> =
        evaluated.sites().ids().map(|site| evaluated.sites().name(site)).collect();
    sites.sort_by_key(|site| (!members.iter().any(|member| member == site), *site));
    let spelled = |name: &Option<String>| name.as_deref().map(|name| evaluated.spelling(name));
    let mut leaders = sites.clone();
    leaders.extend((!sites.contains(&BEST)).then_some(BEST));
    let protocols: Vec<&str> = Protocol::ALL.iter().map(|protocol| protocol.name()).collect();
    let entries: Vec<&str> =
        Entry::ALL.iter().map(|entry| entry.name()).chain(sites.clone()).collect();
    let as_today = |value: &str| format!("as today ({value})");
    let has_more = query.entry.is_some() || query.faults.is_some() || !query.fast_set.is_empty();
    html! {
        form method="get" action="./" {
            input type="hidden" name="group" value=(group.key());
            label { "Leader" (select("leader", &as_today(today.leader.as_deref().unwrap_or("none")), &leaders, spelled(&query.leader))) }
            fieldset {
                legend { "Replicas: untick one to remove it" }
                @for member in &members { label { input type="checkbox" name="replicas" value=(member) checked; " " (member) } }
            }
            label { "Add a replica at" (select("replicas", "no site", &sites, None)) }
            label { "Protocol" (select("protocol", &as_today(today.protocol.name()), &protocols, query.protocol.clone())) }
            label { "Fail a site" (select("fail", "none", &sites, spelled(&query.fail))) }
            details open[has_more] {
                summary { "Entry and quorums" }
                label { "Clients enter at" (select("entry", &as_today(today.entry_site.as_deref().unwrap_or(today.entry.name())), &entries, query.entry.clone())) }
                label { "Fast set, for swiftpaxos or accord: a,b or best" input name="fast_set" value=(query.fast_set.join(",")); }
                label { "Failures to survive, for atlas" input name="faults" type="number" min="1" value=[&query.faults]; }
            }
            p { button { "Estimate" } " " a href=(blank_form(group)) { "Start again" } }
        }
    }
}

/// The first option leaves the parameter out. A choice that is not on offer stays, to be corrected.
fn select(name: &str, unset: &str, options: &[&str], chosen: Option<String>) -> Markup {
    let chosen = chosen.as_deref();
    let stray = chosen.filter(|chosen| !options.contains(chosen));
    html! {
        select name=(name) {
            option value="" { (unset) }
            @for option in options.iter().copied().chain(stray) {
                option value=(option) selected[chosen == Some(option)] { (option) }
            }
        }
    }
}
