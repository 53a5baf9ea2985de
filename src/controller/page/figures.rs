//! The page's pictures, its charts and its heat map.

use maud::{Markup, html};

use crate::measure::network::Health;
use crate::render::chart::{Band, ChartSeries, LineChart};
use crate::render::{pictures, tables};
use crate::report::{Episode, LinkRow, ProtocolBest, Report};
use crate::runtime::store::LatencyPoint;

/// Beyond this many sites, columns are numbered and cells are small.
const ROOMY: usize = 12;
const SHADES: f64 = 6.0;

pub fn pictures(report: &Report) -> Markup {
    let Some(picture) = &report.picture else { return html! {} };
    let links = report.link_grid();
    // Both list the sites as they are configured.
    pictures::all(picture, |a, b| links.get(a)?.get(b).copied()??.rtt_ms)
}

/// The recent history, shaded while advice fired.
pub fn over_time(latencies: &[LatencyPoint], episodes: &[Episode]) -> Markup {
    let series = |name: &str, value: fn(&LatencyPoint) -> Option<f64>| {
        let points = latencies.iter().map(|point| (point.time as f64, value(point))).collect();
        latencies
            .iter()
            .any(|point| value(point).is_some())
            .then(|| ChartSeries { name: name.into(), points })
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

pub fn by_p_slow(report: &Report) -> Markup {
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
    let ranked = report
        .current
        .iter()
        .map(|current| &current.layout)
        .chain(report.protocols.iter().map(|best| &best.layout));
    let marked = ranked.filter_map(|layout| report.slow_path(layout.protocol)).next();
    let chart = LineChart {
        title: "Mean against p_slow, at today's best placements".into(),
        x_label: "p_slow".into(),
        y_label: "ms".into(),
        series: protocols.into_iter().map(series).collect(),
        x_is_time: false,
        marker: marked.map(|path| {
            (
                path.estimate.p_slow,
                format!(
                    "{} {:.2}, {}",
                    path.protocol,
                    path.estimate.p_slow,
                    path.estimate.source.name()
                ),
            )
        }),
    };
    chart.svg()
}

pub fn heat_map(report: &Report) -> Markup {
    let dense = report.sites.len() > ROOMY;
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
