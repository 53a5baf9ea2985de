//! The page's parts, the answer first.

use maud::{Markup, html};

use super::figures;
use crate::render::html::{table, table_with_alarms};
use crate::render::reasons::pause_code;
use crate::render::tables;
use crate::report::{DataState, Episode, Fault, Lines, Phase, Problem, Recommendation, Report};
use crate::runtime::store::LatencyPoint;

/// `episodes` is `None` if the database cannot be read.
pub fn all(
    report: &Report,
    latencies: &[LatencyPoint],
    episodes: Option<&[Episode]>,
    healthy: bool,
) -> Markup {
    html! {
        (verdict(report, healthy))
        (super::what_if::invitation(report))
        (figures::pictures(report))
        @if !report.recommendations.is_empty() {
            section #options {
                h2 { "Options, cheapest change first" }
                div.cards { @for option in &report.recommendations { (card(option)) } }
            }
        }
        section.pair {
            (figures::over_time(latencies, episodes.unwrap_or_default()))
            @if !report.protocols.is_empty() { figure #p-slow { (figures::by_p_slow(report)) } }
        }
        @if report.current.is_some() {
            section #clients { h2 { "Latency, in ms" } (table(&tables::clients(report))) }
        }
        section #network { h2 { "Round trips, in ms" } (figures::heat_map(report)) }
        @if report.current.is_some() {
            section #failures { h2 { "After a failure" } (table(&tables::failures(report))) p.quiet { "Clients at a lost site go with it, and leave the mean." } }
            section #protocols { h2 { "Each protocol at its best, in ms" } (table(&tables::protocols(report))) }
        }
        section #history {
            h2 { "History" }
            @match episodes {
                None => p.problem { "The database cannot be read; see the controller's log." },
                Some([]) => p.quiet { "No recommendation has fired yet." },
                Some(episodes) => (history(episodes)),
            }
        }
        (footer())
    }
}

pub fn footer() -> Markup {
    html! { footer.quiet { "quorumscope " (env!("CARGO_PKG_VERSION")) " advises, and never changes the cluster." } }
}

fn verdict(report: &Report, healthy: bool) -> Markup {
    let did_harm =
        report.problems.iter().any(|problem| problem.alert == Fault::ChangeMadeThingsWorse);
    let (tone, badge) = match report.state {
        DataState::WarmingUp => ("wait", "… Warming up"),
        DataState::Stale => ("bad", "! Stale"),
        DataState::Ok if report.current.is_none() => ("bad", "! No quorum"),
        DataState::Ok if did_harm => ("bad", "! A change made things worse"),
        DataState::Ok
            if report.recommendations.iter().any(|option| option.phase == Phase::Firing) =>
        {
            ("act", "▲ Change recommended")
        }
        DataState::Ok if report.problems.iter().any(|problem| problem.firing) => {
            ("bad", "! Needs attention")
        }
        DataState::Ok => ("good", "✓ No change needed"),
    };
    html! {
        p.quiet {
            "quorumscope · cluster " (report.cluster)
            @if report.named_groups.is_some() {
                " · " a href="./" { "all groups" }
                " · group " b { (report.group) }
            }
            @if let Some(time) = report.evaluated_at { " · " time { "as of " (time.format("%F %T UTC")) } }
        }
        header #verdict class=(tone) {
            span.badge { (badge) }
            h1 { (report.verdict) }
            @if let Some(code) = &report.pause_code { p.quiet #pause-code { "Pause code: " code { (code) } } }
            @if let Some(current) = &report.current { @for line in tables::today(current) { p { (line) } } }
            @if let Some(line) = tables::objective(report) { p { (line) } }
        }
        (warnings(tables::problems(report), &report.notes.lines(), healthy))
    }
}

pub fn warnings<'a>(
    problems: impl Iterator<Item = &'a Problem>,
    notes: &[String],
    healthy: bool,
) -> Markup {
    html! {
        @if !healthy { p.problem { b { "Stuck. " } "An evaluation is overdue, so all of this may be out of date." } }
        @for problem in problems {
            p class=(if problem.firing { "problem" } else { "note" }) {
                @if problem.firing { b { (problem.alert.alert_name()) ". " } }
                (problem.summary)
            }
        }
        @for note in notes { p.note { (note) } }
    }
}

fn card(option: &Recommendation) -> Markup {
    let open = option.firing || option.phase == Phase::Pending;
    html! {
        article class={ "card " (option.phase.name()) @if open { " open" } } {
            h3 {
                span.kind { (option.kind.name()) }
                @if option.p99_worse_by_ms.is_some() { span.badge.bad.verbatim { "! p99 is worse" } }
                span.badge { (option.phase.name()) }
            }
            p.lead { (option.summary) }
            @if option.phase != Phase::Keep { p.quiet { (option.reason) (pause_code(&option.pause_code)) } }
            @if open {
                @if let Some(cause) = &option.cause { p { (cause) } }
                @for line in option.caveats.lines() { p { (line) } }
                ol { @for step in option.steps.lines() { li { (step) } } }
            } @else if let Some(caveat) = option.proof.caveat() {
                p.quiet { (caveat) }
            }
            @for line in option.ruled_out_lines() { p.quiet { (line) } }
        }
    }
}

fn history(episodes: &[Episode]) -> Markup {
    html! {
        (table_with_alarms(&tables::episode_rows(episodes), |row| episodes[row].way_back.is_some()))
        @if episodes.iter().any(|episode| episode.achieved_gain_ms.is_some()) {
            p.quiet { (tables::OUTCOME_LEGEND) }
        }
    }
}
