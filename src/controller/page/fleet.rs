//! The page of all the groups.

use crate::render::tables;
use maud::{Markup, html};

use super::{figures, sections};
use crate::render::html::table_with_alarms;
use crate::report::{DataState, Fault, GroupEpisode, GroupSummary, Overview, Phase, Report};

/// Relative, for a proxy that serves the page under a path.
pub fn link_to(group: &str) -> String {
    let name: String = url::form_urlencoded::byte_serialize(group.as_bytes()).collect();
    format!("./?group={name}")
}

/// `mesh` is any report that has the links. `episodes` is `None` if the database cannot be read.
pub fn all(
    overview: &Overview,
    mesh: &Report,
    episodes: Option<&[GroupEpisode]>,
    healthy: bool,
) -> Markup {
    html! {
        (verdict(overview))
        (sections::warnings(overview.problems.iter(), &overview.notes, healthy))
        section #groups { h2 { "Groups, largest gain first" } (groups(overview)) }
        section #network { h2 { "Round trips, in ms" } (figures::heat_map(mesh)) }
        section #history {
            h2 { "History" }
            @match episodes {
                None => p.problem { "The database cannot be read; see the controller's log." },
                Some([]) => p.quiet { "No recommendation has fired yet." },
                Some(all) => (table_with_alarms(&tables::episodes(all), |row| all[row].episode.way_back.is_some())),
            }
        }
        (sections::footer())
    }
}

fn verdict(overview: &Overview) -> Markup {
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
            @if let Some(time) = overview.evaluated_at { " · " time { "as of " (time.format("%F %T UTC")) } }
        }
        header #verdict class=(tone) { span.badge { (badge) } h1 { (overview.verdict) } }
    }
}

fn groups(overview: &Overview) -> Markup {
    let table = tables::groups(overview);
    let class = |column: usize| table.header[column].ends_with(", ms").then_some("number");
    html! {
        div.scroll tabindex="0" {
            table {
                thead { tr { @for (i, name) in table.header.iter().enumerate() { th class=[class(i)] { (name) } } } }
                tbody { @for (group, row) in overview.groups.iter().zip(&table.rows) {
                    tr.due[group.is_in(Phase::Firing)] {
                        td { a href=(link_to(group.id.key())) { (row[0]) } }
                        @for (i, cell) in row.iter().enumerate().skip(1) { td class=[class(i)] { (cell) } }
                    }
                } }
            }
        }
    }
}
