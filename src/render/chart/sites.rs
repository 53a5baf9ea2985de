//! One deployment on its ground: members by shape, and clients by the area of a circle.

use maud::{Markup, html};

use super::frame::{WIDTH, canvas, fit, rule, text, text_width};
use super::ground::{Ground, HEIGHT};
use super::labels::{Area, Point, Room};
use super::pen::Pen;

/// Of the circle of a site that sends every request.
const FULL_RADIUS: f64 = 36.0;
/// More names than this hide the members.
const MOST_LABELS: usize = 18;
/// A name could be taken for that of any site this near.
const CROWD: f64 = 14.0;
const CLIENTS: Pen = Pen { index: 2 };

/// In order of importance.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Seat {
    Leader,
    Voter,
    Witness,
    Learner,
}

pub struct Pin {
    pub name: String,
    /// That of its most important member.
    pub seat: Option<Seat>,
    pub members: usize,
    /// Of all requests.
    pub share: f64,
}

pub struct SiteMap<'a> {
    pub ground: &'a Ground,
    /// By site.
    pub pins: Vec<Pin>,
    pub description: &'a str,
}

impl SiteMap<'_> {
    pub fn svg(&self) -> Markup {
        let placed = || self.pins.iter().zip(self.ground.places.iter().copied());
        let members = || placed().filter(|(pin, _)| pin.seat.is_some());
        let has_leader = self.pins.iter().any(|pin| pin.seat == Some(Seat::Leader));
        let hubs = members().filter(|(pin, _)| !has_leader || pin.seat == Some(Seat::Leader));
        let drawing = html! {
            (self.ground.backdrop)
            @for (pin, at) in placed().filter(|(pin, _)| pin.share > 0.0) {
                (clients(at, (FULL_RADIUS * pin.share.sqrt()).max(3.5)))
            }
            @for (_, hub) in hubs { @for (_, at) in members() {
                (rule((hub.x, hub.y), (at.x, at.y), if has_leader { 0.55 } else { 0.18 }))
            } }
            @for (pin, at) in placed() { g { title { (fit(&pin.name, 99)) } (mark(pin.seat, at)) } }
            g.halo { @for label in self.labels() { (label) } }
        };
        canvas(self.description, HEIGHT, drawing)
    }

    /// Members first, then clients by weight. A site in a crowd stays unnamed, unless
    /// it holds a member or many clients.
    fn labels(&self) -> Vec<Markup> {
        let mut placed: Vec<_> = self.pins.iter().zip(self.ground.places.iter().copied()).collect();
        let rank = |pin: &Pin| (pin.seat.is_none(), pin.seat);
        placed.sort_by(|(a, _), (b, _)| rank(a).cmp(&rank(b)).then(b.share.total_cmp(&a.share)));
        let radius = |pin: &Pin| if pin.seat.is_some() { 10.0 } else { 3.0 };
        let square = |&(pin, centre): &(&Pin, Point)| Area {
            centre,
            width: 2.0 * radius(pin),
            height: 2.0 * radius(pin),
        };
        let centre = Point { x: WIDTH / 2.0, y: HEIGHT / 2.0 };
        let whole = Area { centre, width: WIDTH - 4.0, height: HEIGHT - 4.0 };
        let mut room = Room { whole, taken: placed.iter().map(square).collect() };
        let mut labels = Vec::new();
        for (pin, at) in placed {
            let mut name = fit(&pin.name, 22);
            if pin.members > 1 {
                name += &format!(" ×{}", pin.members);
            }
            let matters = pin.seat.is_some() || pin.share >= 0.05;
            let neighbours = self.ground.places.iter().filter(|other| other.distance(at) < CROWD);
            if !matters && neighbours.count() > 1 {
                continue;
            }
            let near = radius(pin) + 2.0;
            let rings = if matters { 12 } else { 1 };
            let distances: Vec<f64> = (0..rings).map(|ring| near + f64::from(ring) * 9.0).collect();
            let width = text_width(&name) * if pin.seat.is_some() { 1.15 } else { 1.0 } + 4.0;
            let Some(area) = room.take(at, width, &distances) else { continue };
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
                g font-weight=[pin.seat.map(|_| 600)] fill-opacity=[pin.seat.is_none().then_some(0.75)] {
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

/// What the marks mean, for these seats.
pub fn site_key(seats: &[Seat]) -> Markup {
    let at = Point { x: 12.0, y: 12.0 };
    let entry = |sample: Markup, name: &str| {
        html! { span.key { svg viewBox="0 0 24 24" fill="currentColor" aria-hidden="true" { (sample) } (name) } " " }
    };
    let names = [
        (Seat::Leader, "leader"),
        (Seat::Voter, "voter"),
        (Seat::Witness, "witness"),
        (Seat::Learner, "learner"),
    ];
    html! {
        @for (seat, name) in names { @if seats.contains(&seat) { (entry(mark(Some(seat), at), name)) } }
        (entry(mark(None, at), "other site"))
        (entry(clients(at, 10.0), "clients, by share of requests"))
    }
}

fn clients(at: Point, radius: f64) -> Markup {
    html! {
        circle cx=(format!("{:.1}", at.x)) cy=(format!("{:.1}", at.y)) r=(format!("{radius:.1}"))
            fill=(CLIENTS.colour()) fill-opacity="0.2" stroke=(CLIENTS.colour()) {}
    }
}

fn mark(seat: Option<Seat>, at: Point) -> Markup {
    let (outline, fill) = match seat {
        Some(Seat::Leader) => {
            ("m0-11l3 7.2l7.6.6l-5.8 5l1.8 7.6l-6.6-4l-6.6 4l1.8-7.6l-5.8-5l7.6-.6z", "#f2b01e")
        }
        Some(Seat::Voter) => ("m-5-5h10v10h-10z", "currentColor"),
        Some(Seat::Witness) => ("m-5-5h10v10h-10z", "none"),
        Some(Seat::Learner) => ("m0-6.5l6.5 11h-13z", "none"),
        None => ("m-1 0a1 1 0 1 0 2 0a1 1 0 1 0-2 0", "currentColor"),
    };
    html! {
        path d=(format!("M{:.1} {:.1}{outline}", at.x, at.y)) fill=(fill) stroke="currentColor"
            stroke-width="1.5" stroke-linejoin="round" {}
    }
}
