//! A report's tables, as the terminal and the page both show them.

use super::layouts;
use super::notes::tail_sentences;
use super::output::{Table, cell};
use super::reasons::percent;
use super::recommendation::p_slow_source;
use super::verdict::outcome;
use crate::cluster::{GroupId, Layout};
use crate::formats::names;
use crate::measure::network::Health;
use crate::measure::readings::LatencyScope;
use crate::model::{CheckedAgainst, Objective, Protocol};
use crate::report::Successor;
use crate::report::{
    ClientFigures, Current, DataState, Episode, FailureRow, GroupEpisode, GroupSummary,
    LeaderSource, LinkRow, Overview, Percentiles, Phase, Problem, ProtocolBest, Purpose,
    Recommendation, Report,
};
use crate::util::clock;

const NOTICEABLE_DISK_MS: f64 = 2.0;

pub const LINK_LEGEND: &str =
    "* is lossy, × is down, old has stopped arriving, and ? has too few replies.";

pub const OUTCOME_LEGEND: &str = "An observed gain was measured at the clients. A modelled one was \
    worked out from the probes after the change.";

/// A sentence, unless it is the usual one.
pub fn objective(report: &Report) -> Option<String> {
    let objective = Some(report.objective).filter(|&objective| objective != Objective::Mean)?;
    Some(format!("Advice minimises {objective}, and gains are in {objective}."))
}

/// The problems to list under the verdict, which may be one of them already.
pub fn problems(report: &Report) -> impl Iterator<Item = &Problem> {
    let is_news =
        |problem: &&Problem| problem.worth_showing(report) && problem.summary != report.verdict;
    report.problems.iter().filter(is_news)
}

/// Today's deployment, in a few lines.
pub fn today(current: &Current) -> Vec<String> {
    let source = current.leader_source.map(leader_source);
    let source = source.map(|words| format!(" ({words})")).unwrap_or_default();
    let observed = current.observed.map(|observed| {
        let at = match observed.at {
            LatencyScope::Server => "replicas, without the clients' leg",
            LatencyScope::Client => "clients",
        };
        format!(
            "Observed at {at}: {:.1} ms, against {:.1} ms predicted with {:.1} ms of overhead.",
            observed.latency_ms, observed.predicted_ms, current.overhead_ms
        )
    });
    let bound = if current.is_lower_bound { "at least " } else { "" };
    let Current { latency_ms, layout, .. } = current;
    let mut lines = vec![format!("Today: {bound}{latency_ms:.1} ms with {layout}{source}.")];
    if let Percentiles { p50_ms: Some(p50), p99_ms: Some(p99) } = current.percentiles {
        lines.push(format!("That is the mean. p50 is {p50:.1} ms, and p99 is {p99:.1} ms."));
    }
    if current.is_lower_bound {
        lines.push("Every figure is a lower bound, as a replica is starved of CPU.".into());
    }
    lines.extend(tail_sentences(&current.tail));
    lines.extend(current.survives.map(layouts::survival));
    let slow_disks = current.disk_ms.iter().filter(|&(_, &ms)| ms >= NOTICEABLE_DISK_MS);
    let disks = names::list(slow_disks.map(|(site, ms)| format!("{ms:.0} ms at {site}")));
    lines.extend((!disks.is_empty()).then(|| format!("Syncing a write takes {disks}.")));
    lines.extend(observed);
    lines
}

pub fn link(link: Option<&LinkRow>, decimals: usize) -> String {
    match link.map(|link| (link.health, cell(link.rtt_ms, decimals))) {
        Some((Health::Good, ms)) => ms,
        Some((Health::Lossy, ms)) => format!("{ms} *"),
        Some((Health::Dead, _)) => "×".into(),
        Some((Health::Stale, _)) => "old".into(),
        Some((Health::Thin, _)) | None => "?".into(),
    }
}

/// The measured links, in the form that `--rtt` reads.
pub fn round_trips(report: &Report) -> Table {
    let measured = report.links.iter().filter(|link| link.health.measured());
    Table::new(
        ["source", "target", "rtt_ms"],
        measured.map(|link| [link.source.clone(), link.target.clone(), cell(link.rtt_ms, 3)]),
    )
}

fn changes(report: &Report) -> impl Iterator<Item = &Recommendation> + Clone {
    report.recommendations.iter().filter(|option| option.phase != Phase::Keep)
}

pub fn failures(report: &Report) -> Table {
    let today = report.current.iter().map(|current| ("today".to_owned(), &current.failures));
    let options =
        changes(report).map(|option| (format!("new {}", option.kind.name()), &option.failures));
    let row = |deployment: &String, failure: &FailureRow| {
        let successor = |next: &Successor| format!("{} ({:.1} ms)", next.leader, next.latency_ms);
        let next = match failure.latency_ms {
            Some(_) if failure.no_clients => "no client is left".into(),
            _ if failure.no_allowed_successor => {
                "none is allowed to, so the slowest is taken".into()
            }
            Some(_) => failure.successors.iter().map(successor).collect::<Vec<_>>().join(", then "),
            None if failure.no_election => "no leader can be elected".into(),
            None => "no quorum is left".into(),
        };
        let latency_ms = failure.latency_ms.filter(|_| !failure.no_clients);
        [deployment.clone(), failure.lost.clone(), cell(latency_ms, 1), next]
    };
    let rows = today
        .chain(options)
        .flat_map(|(name, failures)| failures.iter().map(move |failure| row(&name, failure)));
    Table::new(["deployment", "losing", "mean, ms", "who should lead next"], rows)
}

fn figures(mean_ms: f64, percentiles: Percentiles) -> [String; 3] {
    [cell(mean_ms, 1), cell(percentiles.p50_ms, 1), cell(percentiles.p99_ms, 1)]
}

/// The mean, p50 and p99 of all clients and of each, today and after each change.
pub fn clients(report: &Report) -> Table {
    let Some(current) = &report.current else { return Table::default() };
    let mut header = vec!["\nclient".to_owned(), "\nshare".to_owned()];
    let mut overall = vec!["all clients".to_owned(), "100 %".to_owned()];
    let mut rows: Vec<Vec<String>> = Vec::new();
    for client in &current.clients {
        rows.push(vec![client.site.clone(), percent(client.share)]);
    }
    let mut add_columns = |name: &str, of_all: [String; 3], clients: &[ClientFigures]| {
        header.extend([format!("{name}\nmean"), "\np50".into(), "\np99".into()]);
        overall.extend(of_all);
        for (row, today) in rows.iter_mut().zip(&current.clients) {
            let client = clients.iter().find(|client| client.site == today.site);
            let cells = client.map(|client| figures(client.latency_ms, client.percentiles));
            row.extend(cells.unwrap_or_default());
        }
    };
    add_columns("today", figures(current.latency_ms, current.percentiles), &current.clients);
    for option in changes(report) {
        let name = format!("new {}", option.kind.name());
        add_columns(&name, figures(option.latency_ms, option.percentiles), &option.clients);
    }
    rows.insert(0, overall);
    Table::new(header, rows)
}

pub fn protocols(report: &Report) -> Table {
    let p_slow = |protocol: Protocol| {
        let e = report.slow_path(protocol)?.estimate;
        Some(format!("{:.2} ({:.2}–{:.2}), {}", e.p_slow, e.low, e.high, p_slow_source(e)))
    };
    let survived = |best: &ProtocolBest| {
        best.survives.map(|survives| survives.commits.min(survives.elections).members)
    };
    // Most comparisons are of like with like, and need no more columns.
    let all = &report.protocols;
    let are_unlike = all.iter().any(|best| {
        survived(best) != survived(&all[0])
            || best.checked.is_some_and(|checked| checked < CheckedAgainst::Implementation)
    });
    let mut header = vec!["protocol", "mean", "p50", "p99", "replicas", "leader", "p_slow"];
    if are_unlike {
        header.extend(["may lose", "checked against"]);
    }
    let row = |best: &ProtocolBest| {
        let [mean, p50, p99] = figures(best.latency_ms, best.percentiles);
        let fast_set = layouts::fast_set(&best.layout).map(|set| format!(", with {set}"));
        let mut row = vec![
            best.layout.protocol.to_string(),
            mean,
            p50,
            p99,
            names::list(layouts::members(&best.layout))
                + &fast_set.unwrap_or_default()
                + &best.proof.aside(),
            best.layout.leader.clone().unwrap_or_default(),
            p_slow(best.layout.protocol).unwrap_or_else(|| "no slow path".into()),
        ];
        if are_unlike {
            let members = best.layout.replicas.len();
            row.push(survived(best).map(|lost| format!("{lost} of {members}")).unwrap_or_default());
            row.push(best.checked.map_or("", CheckedAgainst::name).into());
        }
        row
    };
    Table::new(header, all.iter().map(row))
}

/// A row for each, in their order.
pub fn episode_rows(episodes: &[Episode]) -> Table {
    let row = |episode: &Episode| {
        let change = |to: &Layout| episode.change_to(to).to_string();
        let purpose = match episode.purpose {
            Purpose::Speed => String::new(),
            Purpose::Health => {
                format!(", for health. {}", episode.cause.to_string().trim_end_matches('.'))
            }
        };
        let first =
            episode.earlier.first().map(|first| format!(". At first: {}", change(&first.to)));
        let tail = episode.p99_worse_by_ms.map(|ms| format!(", though p99 is {ms:.1} ms worse"));
        let lasted =
            episode.ended_at.map(|end| clock::span((end - episode.started_at).as_seconds_f64()));
        [
            episode.started_at.format("%F %T").to_string(),
            lasted.unwrap_or_default(),
            change(&episode.to)
                + &tail.unwrap_or_default()
                + if episode.survives_less { ", surviving fewer failures" } else { "" }
                + &purpose
                + &episode.proof.aside()
                + &first.unwrap_or_default(),
            match episode.objective {
                Objective::Mean => cell(episode.gain_ms, 1),
                percentile => format!("{:.1} in {percentile}", episode.gain_ms),
            },
            outcome(episode),
        ]
    };
    let header = ["started, UTC", "lasted", "recommendation", "gain, ms", "outcome"];
    Table::new(header, episodes.iter().map(row))
}
fn leader_source(source: LeaderSource) -> &'static str {
    match source {
        LeaderSource::Discovered => "leader discovered",
        LeaderSource::Configured => "leader as configured",
        LeaderSource::LastKnown => "leader as last known",
        LeaderSource::Assumed => "leader assumed, as the known one is down",
        LeaderSource::Conflict => "leader unsure: more than one claims it",
        LeaderSource::None => "leader unsure: none claims it",
    }
}

/// A row for each group, in order. The first column is its name.
pub fn groups(overview: &Overview) -> Table {
    let row = |group: &GroupSummary| {
        let mut gain = cell(group.gain_ms.filter(|_| group.advice.is_some()), 1);
        if group.objective != Objective::Mean && !gain.is_empty() {
            gain += &format!(" in {}", group.objective);
        }
        let phase = match &group.advice {
            Some(advice) => advice.phase.name().into(),
            None if group.state != DataState::Ok => group.state.name().replace('_', " "),
            None if group.current.is_none() => "no quorum".into(),
            None => Phase::Keep.name().into(),
        };
        let problems: Vec<String> = group.problems.iter().map(|fault| fault.alert_name()).collect();
        [
            group.id.to_string(),
            group.current.as_ref().and_then(|layout| layout.leader.clone()).unwrap_or_default(),
            cell(group.latency_ms, 1),
            gain,
            phase,
            group.advice.as_ref().map(|advice| advice.action.to_string()).unwrap_or_default(),
            problems.join(", "),
        ]
    };
    let header = ["group", "leader", "mean, ms", "gain, ms", "phase", "advice", "problems"];
    Table::new(header, overview.groups.iter().map(row))
}

/// The table of episodes, with a column for the group if any has a name.
pub fn episodes(episodes: &[GroupEpisode]) -> Table {
    let plain: Vec<Episode> = episodes.iter().map(|each| each.episode.clone()).collect();
    episode_rows(&plain).with_groups(episodes.iter().map(|each| &each.group))
}

impl Table {
    /// Puts each row's group before it, if any has a name.
    pub fn with_groups<'a>(mut self, groups: impl Iterator<Item = &'a GroupId> + Clone) -> Self {
        if !groups.clone().all(GroupId::is_unnamed) {
            self.header.insert(0, "group".into());
            for (row, group) in self.rows.iter_mut().zip(groups) {
                row.insert(0, group.to_string());
            }
        }
        self
    }
}
