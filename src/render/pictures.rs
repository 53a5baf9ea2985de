//! The sites, one write and the distributions, each with the same in words.

use maud::{Markup, html};

use super::layouts;
use crate::cluster::Layout;
use crate::model::{Figures, Objective, Site};
use crate::render::chart::{
    Bar, Cumulative, Curve, Lane, MapRole, Pin, SiteLayout, SiteMap, Waterfall, fit, site_key,
};
use crate::report::picture::{Picture, Side, WriteStep};

/// `rtt_ms` is between two of the picture's sites.
pub fn all(picture: &Picture, rtt_ms: impl Fn(usize, usize) -> Option<f64>) -> Markup {
    html! {
        section #sites { h2 { "Where it runs" } (sites(picture, rtt_ms)) }
        section #why {
            h2 { "Where the time goes" }
            div.pair {
                figure #write { (write(picture)) }
                figure #distribution { (distributions(picture)) }
            }
        }
    }
}

fn sites(picture: &Picture, rtt_ms: impl Fn(usize, usize) -> Option<f64>) -> Markup {
    let holds_member =
        |site: &Site| picture.sides.iter().any(|side| map_role(&side.layout, &site.name).is_some());
    let members: Vec<bool> = picture.sites.iter().map(holds_member).collect();
    let locations: Option<Vec<_>> = picture.sites.iter().map(|site| site.location).collect();
    let site_layout = match &locations {
        Some(locations) => SiteLayout::map(locations, &members),
        None => SiteLayout::by_latency(rtt_ms, &members),
    };
    let mut seats = Vec::new();
    for side in &picture.sides {
        seats.extend(picture.sites.iter().filter_map(|site| map_role(&side.layout, &site.name)));
    }
    html! {
        div.pair { @for side in &picture.sides {
            @let pins = picture.sites.iter().map(|site| pin(side, &site.name)).collect();
            @let words = deployment(side);
            figure {
                p.title { (side.title) ": " (format!("{:.1}", side.figures.of(picture.objective))) " " (picture.objective) }
                (SiteMap { site_layout: &site_layout, pins, description: &words }.svg())
                figcaption { (words) }
            }
        } }
        p.quiet {
            (site_key(&seats))
            @if locations.is_none() { br; "Some locations are not known, so sites stand apart by their round trips." }
        }
    }
}

fn map_role(layout: &Layout, site: &str) -> Option<MapRole> {
    let count = |sites: &[String]| sites.iter().filter(|name| *name == site).count();
    if layout.leader.as_deref() == Some(site) {
        Some(MapRole::Leader)
    } else if count(&layout.replicas) > count(&layout.witnesses) {
        Some(MapRole::Voter)
    } else if count(&layout.witnesses) > 0 {
        Some(MapRole::Witness)
    } else {
        (count(&layout.learners) > 0).then_some(MapRole::Learner)
    }
}

fn pin(side: &Side, site: &str) -> Pin {
    let Layout { replicas, learners, .. } = &side.layout;
    let client = side.clients.iter().find(|client| client.site == site);
    Pin {
        name: site.into(),
        map_role: map_role(&side.layout, site),
        members: replicas.iter().chain(learners).filter(|name| *name == site).count(),
        share: client.map_or(0.0, |client| client.share),
    }
}

fn deployment(Side { layout, clients, .. }: &Side) -> String {
    const NAMED: usize = 3;
    let led = layout.leader.as_ref().map(|leader| format!(", led from {leader}"));
    let mut clients: Vec<_> = clients.iter().collect();
    clients.sort_by(|a, b| b.share.total_cmp(&a.share));
    let named = clients.iter().take(NAMED);
    let mut named: Vec<String> =
        named.map(|client| format!("{} ({:.0} %)", client.site, client.share * 100.0)).collect();
    if clients.len() > NAMED {
        named.push(format!("and {} more", clients.len() - NAMED));
    }
    format!(
        "{} at {}{}. Clients: {}.",
        layout.protocol,
        layouts::members(layout).join(", "),
        led.unwrap_or_default(),
        named.join(", ")
    )
}

fn write(picture: &Picture) -> Markup {
    let lane = |side: &Side| {
        let slowest = slowest_link(&side.write);
        let bar = |step: &WriteStep| Bar {
            label: step_name(step, 20),
            ms: step.ms,
            is_message: step.to.is_some(),
            stands_out: slowest.is_some_and(|slowest| same_link(step, slowest)),
        };
        Lane { title: side.title.into(), bars: side.write.iter().map(bar).collect() }
    };
    let in_words = |side: &Side| {
        let steps =
            side.write.iter().map(|step| format!("{} {:.1} ms", step_name(step, 99), step.ms));
        format!("{}: {}.", side.title, steps.collect::<Vec<_>>().join(", then "))
    };
    let chart = Waterfall {
        title: format!("One write from {}", picture.writer),
        description: picture.sides.iter().map(in_words).collect::<Vec<_>>().join(" "),
        lanes: picture.sides.iter().map(lane).collect(),
    };
    html! {
        (chart.svg())
        figcaption {
            @for side in &picture.sides {
                @if let Some(WriteStep { from, to: Some(to), .. }) = slowest_link(&side.write) {
                    (side.title) ": the link " (from) "–" (to) " takes "
                    (format!("{:.1}", time_on(&side.write, from, to))) " of "
                    (format!("{:.1}", side.write.iter().map(|step| step.ms).sum::<f64>())) " ms"
                    @if side.write_share < 0.995 {
                        ", on the path of " (format!("{:.0}", side.write_share * 100.0)) " % of writes"
                    }
                    ". "
                }
            }
            "Solid arrows are on that link. Only the messages that the write waits for are drawn, "
            "for the client that adds most to the "
            @if picture.sides.len() > 1 { "difference" } @else { "latency" }
            @if picture.objective != Objective::Mean { ", at its " (picture.objective) }
            "."
        }
    }
}

fn step_name(WriteStep { from, to, .. }: &WriteStep, longest_name: usize) -> String {
    let short = |name: &str| fit(name, longest_name);
    match to {
        None => format!("disk or processing at {}", short(from)),
        Some(to) if to == from => format!("within {}", short(from)),
        Some(to) => format!("{} → {}", short(from), short(to)),
    }
}

fn joins(step: &WriteStep, a: &str, b: &str) -> bool {
    let to = step.to.as_deref();
    (step.from == a && to == Some(b)) || (step.from == b && to == Some(a))
}

fn same_link(step: &WriteStep, other: &WriteStep) -> bool {
    other.to.as_ref().is_some_and(|to| joins(step, &other.from, to))
}

fn time_on(write: &[WriteStep], a: &str, b: &str) -> f64 {
    write.iter().filter(|step| joins(step, a, b)).map(|step| step.ms).sum()
}

/// The first message on the link that takes most of the write's time.
fn slowest_link(write: &[WriteStep]) -> Option<&WriteStep> {
    let time = |step: &WriteStep| step.to.as_ref().map_or(0.0, |to| time_on(write, &step.from, to));
    write.iter().filter(|step| step.to.is_some()).min_by(|a, b| time(b).total_cmp(&time(a)))
}

fn distributions(picture: &Picture) -> Markup {
    let curve = |side: &Side| Curve {
        name: side.title.into(),
        points: side.percentiles.iter().map(|each| (each.ms, each.share)).collect(),
        p50_ms: side.figures.p50.ms(),
        p99_ms: side.figures.p99.ms(),
    };
    let chart = Cumulative {
        title: "Latency of all requests",
        curves: picture.sides.iter().map(curve).collect(),
    };
    html! {
        (chart.svg())
        figcaption {
            @for side in &picture.sides {
                @let Figures { mean, p50, p99 } = side.figures;
                (side.title) ": half are done within " (p50) ", 99 % within " (p99) ", and the mean is " (mean) ". "
            }
            "Further left is faster."
        }
    }
}
