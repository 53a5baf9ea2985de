//! The status page's HTML, for one group or for all, with its charts and its heat map.

use crate::report::SlowPath;
use chrono::{DateTime, Utc};
use maud::{Markup, html};

use crate::cluster::GroupId;
use crate::measure::network::Health;
use crate::render::chart::{Band, ChartSeries, LineChart};
use crate::render::html::{table, table_with_alarms};
use crate::render::reasons::pause_code;
use crate::render::{pictures, tables};
use crate::report::{
    DataState, Episode, Fault, GroupEpisode, GroupSummary, Lines, LinkRow, Overview, Phase,
    Problem, ProtocolBest, Recommendation, Report,
};
use crate::runtime::store::LatencyPoint;

/// One group's page, with the verdict first.
pub fn one_group(
    report: &Report,
    latencies: &[LatencyPoint],
    episodes: Option<&[Episode]>,
    healthy: bool,
) -> Markup {
    html! {
        (verdict(report, healthy))
        (what_if_link(report))
        (deployment_pictures(report))
        @if !report.recommendations.is_empty() {
            section #options {
                h2 { "Options, cheapest change first" }
                div.cards { @for option in &report.recommendations { (card(option)) } }
            }
        }
        section.pair {
            (over_time(latencies, episodes.unwrap_or_default()))
            @if !report.protocols.is_empty() { figure #p-slow { (by_p_slow(report)) } }
        }
        @if report.current.is_some() {
            section #clients { h2 { "Latency, in ms" } (table(&tables::clients(report))) }
        }
        section #network { h2 { "Round trips, in ms" } (heat_map(report)) }
        @if report.current.is_some() {
            section #failures { h2 { "After a failure" } (table(&tables::failures(report))) p.quiet { "Clients at a lost site go with it, and leave the mean." } }
            section #protocols { h2 { "Each protocol at its best, in ms" } (table(&tables::protocols(report))) }
        }
        (history(episodes, episode_table))
        (footer())
    }
}

/// `episodes` is `None` if the database cannot be read.
fn history<E>(episodes: Option<&[E]>, table: impl Fn(&[E]) -> Markup) -> Markup {
    html! {
        section #history {
            h2 { "History" }
            @match episodes {
                None => p.problem { "The database cannot be read; see the controller's log." },
                Some([]) => p.quiet { "No recommendation has fired yet." },
                Some(episodes) => (table(episodes)),
            }
        }
    }
}

pub fn as_of(time: Option<DateTime<Utc>>) -> Markup {
    html! { @if let Some(time) = time { " · " time { "as of " (time.format("%F %T UTC")) } } }
}

/// The link is relative, for a proxy that serves the page under a path.
pub fn status_page(group: &GroupId) -> String {
    format!("./?{}", group.query())
}

pub fn blank_form(group: &GroupId) -> String {
    status_page(group) + "&leader="
}

fn what_if_link(report: &Report) -> Markup {
    html! {
        @if report.current.is_some() {
            p #what-if-link {
                a href=(blank_form(&report.group)) { "What if…" }
                " Try another leader, other members, another protocol or a failed site."
            }
        }
    }
}

fn footer() -> Markup {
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
            (as_of(report.evaluated_at))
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

fn warnings<'a>(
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

fn episode_table(episodes: &[Episode]) -> Markup {
    html! {
        (table_with_alarms(&tables::episode_rows(episodes), |row| episodes[row].way_back.is_some()))
        @if episodes.iter().any(|episode| episode.achieved_gain_ms.is_some()) {
            p.quiet { (tables::OUTCOME_LEGEND) }
        }
    }
}

/// The page of all the groups. `mesh` is any report that has the links.
pub fn all_groups(
    overview: &Overview,
    mesh: &Report,
    episodes: Option<&[GroupEpisode]>,
    healthy: bool,
) -> Markup {
    html! {
        (overview_verdict(overview))
        (warnings(overview.problems.iter(), &overview.notes, healthy))
        section #groups { h2 { "Groups, largest gain first" } (groups_table(overview)) }
        section #network { h2 { "Round trips, in ms" } (heat_map(mesh)) }
        (history(episodes, |all| table_with_alarms(&tables::episodes(all), |row| all[row].episode.way_back.is_some())))
        (footer())
    }
}

fn overview_verdict(overview: &Overview) -> Markup {
    let any = |is: fn(&GroupSummary) -> bool| overview.groups.iter().any(is);
    let (tone, badge) = if any(|group| group.problems.contains(&Fault::QuorumLost)) {
        ("bad", "! No quorum")
    } else if any(|group| group.is_in(Phase::Firing)) {
        ("act", "▲ Change recommended")
    } else if any(|group| group.state == DataState::Stale || !group.problems.is_empty())
        || overview.problems.iter().any(|problem| problem.firing)
    {
        ("bad", "! Needs attention")
    } else if any(|group| group.state == DataState::WarmingUp) {
        ("wait", "… Warming up")
    } else {
        ("good", "✓ No change needed")
    };
    html! {
        p.quiet {
            "quorumscope · cluster " (overview.cluster)
            (as_of(overview.evaluated_at))
        }
        header #verdict class=(tone) { span.badge { (badge) } h1 { (overview.verdict) } }
    }
}

fn groups_table(overview: &Overview) -> Markup {
    let table = tables::groups(overview);
    let class = |column: usize| table.header[column].ends_with(", ms").then_some("number");
    html! {
        div.scroll tabindex="0" {
            table {
                thead { tr { @for (i, name) in table.header.iter().enumerate() { th class=[class(i)] { (name) } } } }
                tbody { @for (group, row) in overview.groups.iter().zip(&table.rows) {
                    tr.due[group.is_in(Phase::Firing)] {
                        td { a href=(status_page(&group.id)) { (row[0]) } }
                        @for (i, cell) in row.iter().enumerate().skip(1) { td class=[class(i)] { (cell) } }
                    }
                } }
            }
        }
    }
}

/// Beyond this many sites, columns are numbered and cells are small.
const MAX_NAMED_COLUMNS: usize = 12;
const SHADES: f64 = 6.0;

fn deployment_pictures(report: &Report) -> Markup {
    let Some(picture) = &report.picture else { return html! {} };
    let links = report.link_grid();
    // The picture and the grid both list the sites in the order of the configuration.
    pictures::all(picture, |a, b| links.get(a)?.get(b).copied()??.rtt_ms)
}

/// The recent history, shaded while advice fired.
fn over_time(latencies: &[LatencyPoint], episodes: &[Episode]) -> Markup {
    let series = |name: &str, value: fn(&LatencyPoint) -> Option<f64>| {
        let points = latencies.iter().map(|point| (point.time as f64, value(point))).collect();
        let is_known = latencies.iter().any(|point| value(point).is_some());
        is_known.then(|| ChartSeries { name: name.into(), points })
    };
    let series = [
        series("current", |point| point.current_ms),
        series("best option", |point| point.recommended_ms),
        series("observed, end to end", |point| point.observed_ms),
    ];
    let chart = LineChart {
        title: "Mean latency over time".into(),
        x_label: "UTC".into(),
        y_label: "ms".into(),
        series: series.into_iter().flatten().collect(),
        x_is_time: true,
        marker: None,
    };
    let band = |episode: &Episode| Band {
        from: episode.started_at.timestamp_millis() as f64,
        to: episode.ended_at.map(|end| end.timestamp_millis() as f64),
        label: episode.kind.name().into(),
    };
    let mut bands: Vec<Band> = episodes.iter().map(band).collect();
    bands.sort_by(|a, b| a.from.total_cmp(&b.from));
    let known = || latencies.iter().filter_map(|point| point.current_ms);
    html! {
        figure #latency {
            (chart.svg_with(&bands))
            figcaption {
                @if let Some((least, most)) = known().reduce(f64::min).zip(known().reduce(f64::max)) {
                    (format!("The mean was between {least:.1} and {most:.1} ms. "))
                }
                @if !bands.is_empty() { "▼ marks an alert, and the shade lasts while it fired. History lists them." }
            }
        }
    }
}

fn by_p_slow(report: &Report) -> Markup {
    let series = |best: &ProtocolBest| ChartSeries {
        name: best.layout.protocol.to_string(),
        points: (0..)
            .map(|tenths| f64::from(tenths) / 10.0)
            .zip(best.latency_by_p_slow_ms.iter().copied())
            .collect(),
    };
    // A protocol keeps its line's style as its rank changes.
    let mut protocols: Vec<&ProtocolBest> = report.protocols.iter().collect();
    protocols.sort_by_key(|best| best.layout.protocol);
    // The running protocol's estimate, or else that of the best that has a slow path.
    let today = report.current.iter().map(|current| &current.layout);
    let ranked = today.chain(report.protocols.iter().map(|best| &best.layout));
    let marked = ranked.filter_map(|layout| report.slow_path(layout.protocol)).next();
    let chart = LineChart {
        title: "Mean against p_slow, at today's best placements".into(),
        x_label: "p_slow".into(),
        y_label: "ms".into(),
        series: protocols.into_iter().map(series).collect(),
        x_is_time: false,
        marker: marked.map(|&SlowPath { protocol, estimate, .. }| {
            (
                estimate.p_slow,
                format!("{protocol} {:.2}, {}", estimate.p_slow, estimate.source.name()),
            )
        }),
    };
    chart.svg()
}

fn heat_map(report: &Report) -> Markup {
    let dense = report.sites.len() > MAX_NAMED_COLUMNS;
    let longest = report.links.iter().filter_map(LinkRow::measured_ms).fold(1.0, f64::max);
    let class = |link: Option<&LinkRow>| match link {
        Some(link) if link.health == Health::Dead => Some("dead".into()),
        link => link?
            .measured_ms()
            .map(|ms| format!("h{}", (ms / longest * SHADES).min(SHADES - 1.0) as u8)),
    };
    html! {
        div.scroll tabindex="0" {
            table.heat.dense[dense] {
                thead { tr {
                    th { "from \\ to" }
                    @for (i, site) in report.sites.iter().enumerate() {
                        th scope="col" title=(site.name) { @if dense { (i + 1) } @else { (site.name) } }
                    }
                } }
                tbody { @for (i, (site, row)) in report.sites.iter().zip(report.link_grid()).enumerate() {
                    tr {
                        th scope="row" { @if dense { (i + 1) " " } (site.name) }
                        @for (j, link) in row.into_iter().enumerate() {
                            td class=[class(link)] { @if i != j { (tables::link(link, 0)) } }
                        }
                    }
                } }
            }
        }
        p.quiet { "The median over the window. " (tables::LINK_LEGEND) }
    }
}
