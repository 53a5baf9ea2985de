//! A map of one deployment: members by shape, and clients by the area of a circle.

use std::f64::consts::FRAC_1_SQRT_2 as SLANT;

use maud::{Markup, html};

use super::frame::{CHART_WIDTH, Pen, canvas, fit, rule, text, text_width};
use super::site_layout::{MAP_HEIGHT, PlotPoint, SiteLayout};

/// The radius of the circle of a site that sends every request.
const FULL_RADIUS: f64 = 36.0;
/// More names than this hide the members.
const MOST_LABELS: usize = 18;
/// A label could be mistaken for the label of any site this near.
const CROWD: f64 = 14.0;
const CLIENTS: Pen = Pen { index: 2 };

/// In order of importance.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum MapRole {
    Leader,
    Voter,
    Witness,
    Learner,
}

pub struct Pin {
    pub name: String,
    /// The role of the site's most important member.
    pub map_role: Option<MapRole>,
    pub members: usize,
    /// The site's share of all requests.
    pub share: f64,
}

pub struct SiteMap<'a> {
    pub site_layout: &'a SiteLayout,
    /// By site.
    pub pins: Vec<Pin>,
    pub description: &'a str,
}

impl SiteMap<'_> {
    pub fn svg(&self) -> Markup {
        let placed = || self.pins.iter().zip(self.site_layout.places.iter().copied());
        let members = || placed().filter(|(pin, _)| pin.map_role.is_some());
        let has_leader = self.pins.iter().any(|pin| pin.map_role == Some(MapRole::Leader));
        let hubs =
            members().filter(|(pin, _)| !has_leader || pin.map_role == Some(MapRole::Leader));
        let drawing = html! {
            (self.site_layout.backdrop)
            @for (pin, at) in placed().filter(|(pin, _)| pin.share > 0.0) {
                (clients(at, (FULL_RADIUS * pin.share.sqrt()).max(3.5)))
            }
            @for (_, hub) in hubs { @for (_, at) in members() {
                (rule((hub.x, hub.y), (at.x, at.y), if has_leader { 0.55 } else { 0.18 }))
            } }
            @for (pin, at) in placed() { g { title { (fit(&pin.name, 99)) } (mark(pin.map_role, at)) } }
            g.halo { @for label in self.labels() { (label) } }
        };
        canvas(self.description, MAP_HEIGHT, drawing)
    }

    /// Labels members first, then clients by weight. A site in a crowd gets no label, unless it
    /// holds a member or many clients.
    fn labels(&self) -> Vec<Markup> {
        let mut placed: Vec<_> =
            self.pins.iter().zip(self.site_layout.places.iter().copied()).collect();
        let rank = |pin: &Pin| (pin.map_role.is_none(), pin.map_role);
        placed.sort_by(|(a, _), (b, _)| rank(a).cmp(&rank(b)).then(b.share.total_cmp(&a.share)));
        let radius = |pin: &Pin| if pin.map_role.is_some() { 10.0 } else { 3.0 };
        let square = |&(pin, centre): &(&Pin, PlotPoint)| Area {
            centre,
            width: 2.0 * radius(pin),
            height: 2.0 * radius(pin),
        };
        let centre = PlotPoint { x: CHART_WIDTH / 2.0, y: MAP_HEIGHT / 2.0 };
        let whole = Area { centre, width: CHART_WIDTH - 4.0, height: MAP_HEIGHT - 4.0 };
        let mut space = LabelSpace { whole, taken: placed.iter().map(square).collect() };
        let mut labels = Vec::new();
        for (pin, at) in placed {
            let mut name = fit(&pin.name, 22);
            if pin.members > 1 {
                name += &format!(" ×{}", pin.members);
            }
            let matters = pin.map_role.is_some() || pin.share >= 0.05;
            let neighbours =
                self.site_layout.places.iter().filter(|other| other.distance(at) < CROWD);
            if !matters && neighbours.count() > 1 {
                continue;
            }
            let near = radius(pin) + 2.0;
            let rings = if matters { 12 } else { 1 };
            let distances: Vec<f64> = (0..rings).map(|ring| near + f64::from(ring) * 9.0).collect();
            let width = text_width(&name) * if pin.map_role.is_some() { 1.15 } else { 1.0 } + 4.0;
            let Some(area) = space.take(at, width, &distances) else { continue };
            let edge = area.nearest(at);
            let anchor = match area.centre.x - at.x {
                ..-1.0 => "end",
                1.0.. => "start",
                _ => "middle",
            };
            labels.push(html! {
                @if edge.distance(at) > near + 3.0 {
                    g stroke-dasharray="2 2" { (rule((at.x, at.y), (edge.x, edge.y), 0.8)) }
                }
                g font-weight=[pin.map_role.map(|_| 600)] fill-opacity=[pin.map_role.is_none().then_some(0.75)] {
                    (text(edge.x, area.centre.y + 5.0, anchor, &name))
                }
            });
            if labels.len() == MOST_LABELS {
                break;
            }
        }
        labels
    }
}

/// The legend: what the marks of these roles mean.
pub fn site_key(map_roles: &[MapRole]) -> Markup {
    let at = PlotPoint { x: 12.0, y: 12.0 };
    let entry = |sample: Markup, name: &str| {
        html! { span.key { svg viewBox="0 0 24 24" fill="currentColor" aria-hidden="true" { (sample) } (name) } " " }
    };
    let names = [
        (MapRole::Leader, "leader"),
        (MapRole::Voter, "voter"),
        (MapRole::Witness, "witness"),
        (MapRole::Learner, "learner"),
    ];
    html! {
        @for (map_role, name) in names { @if map_roles.contains(&map_role) { (entry(mark(Some(map_role), at), name)) } }
        (entry(mark(None, at), "other site"))
        (entry(clients(at, 10.0), "clients, by share of requests"))
    }
}

fn clients(at: PlotPoint, radius: f64) -> Markup {
    html! {
        circle cx=(format!("{:.1}", at.x)) cy=(format!("{:.1}", at.y)) r=(format!("{radius:.1}"))
            fill=(CLIENTS.colour()) fill-opacity="0.2" stroke=(CLIENTS.colour()) {}
    }
}

fn mark(map_role: Option<MapRole>, at: PlotPoint) -> Markup {
    let (outline, fill) = match map_role {
        Some(MapRole::Leader) => {
            ("m0-11l3 7.2l7.6.6l-5.8 5l1.8 7.6l-6.6-4l-6.6 4l1.8-7.6l-5.8-5l7.6-.6z", "#f2b01e")
        }
        Some(MapRole::Voter) => ("m-5-5h10v10h-10z", "currentColor"),
        Some(MapRole::Witness) => ("m-5-5h10v10h-10z", "none"),
        Some(MapRole::Learner) => ("m0-6.5l6.5 11h-13z", "none"),
        None => ("m-1 0a1 1 0 1 0 2 0a1 1 0 1 0-2 0", "currentColor"),
    };
    html! {
        path d=(format!("M{:.1} {:.1}{outline}", at.x, at.y)) fill=(fill) stroke="currentColor"
            stroke-width="1.5" stroke-linejoin="round" {}
    }
}

const LABEL_HEIGHT: f64 = 16.0;
/// Right, left, above, below, and then the corners.
const DIRECTIONS: [(f64, f64); 8] = [
    (1.0, 0.0),
    (-1.0, 0.0),
    (0.0, -1.0),
    (0.0, 1.0),
    (SLANT, -SLANT),
    (-SLANT, -SLANT),
    (SLANT, SLANT),
    (-SLANT, SLANT),
];

#[derive(Clone, Copy, Debug)]
struct Area {
    pub centre: PlotPoint,
    pub width: f64,
    pub height: f64,
}

impl Area {
    fn overlaps(&self, other: &Self) -> bool {
        (self.centre.x - other.centre.x).abs() * 2.0 < self.width + other.width
            && (self.centre.y - other.centre.y).abs() * 2.0 < self.height + other.height
    }

    fn holds(&self, other: &Self) -> bool {
        (self.centre.x - other.centre.x).abs() * 2.0 + other.width <= self.width
            && (self.centre.y - other.centre.y).abs() * 2.0 + other.height <= self.height
    }

    /// The area's point that is nearest to `to`.
    pub fn nearest(&self, to: PlotPoint) -> PlotPoint {
        let PlotPoint { x, y } = self.centre;
        let (across, down) = (self.width / 2.0, self.height / 2.0);
        PlotPoint { x: to.x.clamp(x - across, x + across), y: to.y.clamp(y - down, y + down) }
    }
}

/// Finds room for labels as a picture fills, so that none covers another label or a mark.
struct LabelSpace {
    pub whole: Area,
    pub taken: Vec<Area>,
}

impl LabelSpace {
    /// Takes the first free place at one of these distances from `mark`.
    pub fn take(&mut self, mark: PlotPoint, width: f64, distances: &[f64]) -> Option<Area> {
        for distance in distances {
            for (across, down) in DIRECTIONS {
                let side = |way: f64| if way == 0.0 { 0.0 } else { way.signum() / 2.0 };
                let reach = distance / across.abs().max(down.abs());
                let x = mark.x + across * reach + side(across) * width;
                let y = mark.y + down * reach + side(down) * LABEL_HEIGHT;
                let area = Area { centre: PlotPoint { x, y }, width, height: LABEL_HEIGHT };
                if self.whole.holds(&area) && !self.taken.iter().any(|other| other.overlaps(&area))
                {
                    self.taken.push(area);
                    return Some(area);
                }
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn labels_of_one_spot_stay_apart_and_inside_until_there_is_no_room() {
        let centre = PlotPoint { x: 240.0, y: 100.0 };
        let whole = Area { centre, width: 480.0, height: 200.0 };
        let mut space = LabelSpace { whole, taken: Vec::new() };
        let placed: Vec<Area> =
            (0..50).filter_map(|_| space.take(centre, 90.0, &[10.0, 30.0, 50.0, 120.0])).collect();
        assert!((12..50).contains(&placed.len()), "{}", placed.len());
        for (i, area) in placed.iter().enumerate() {
            assert!(whole.holds(area) && !placed[..i].iter().any(|other| other.overlaps(area)));
        }
    }
}
