//! Where each site is drawn: on a map, or by the round trips between them.

use maud::{Markup, html};

use super::frame::{WIDTH, rule};
use super::labels::Point;
use super::{land, scaling};
use crate::model::Location;

pub const HEIGHT: f64 = 280.0;
/// Room for the marks and labels of the outermost sites.
const MARGIN: f64 = 42.0;
/// On a map narrower than this, the error of the outlines would put cities in the sea.
const LEAST_DEGREES_FOR_LAND: f64 = 30.0;

pub struct Ground {
    /// By site.
    pub(super) places: Vec<Point>,
    pub(super) backdrop: Markup,
}

/// Scales and moves points to the middle of the picture.
struct View {
    centre: Point,
    scale: f64,
}

impl View {
    /// It is at least `least` high, in the points' unit.
    fn of(points: &[Point], least: f64) -> Self {
        let ends = |of: fn(&Point) -> f64| {
            let low = points.iter().map(of).fold(f64::INFINITY, f64::min);
            let high = points.iter().map(of).fold(f64::NEG_INFINITY, f64::max);
            (f64::midpoint(low, high), (high - low).max(least))
        };
        let (x, width) = ends(|point| point.x);
        let (y, height) = ends(|point| point.y);
        let scale = ((WIDTH - 2.0 * MARGIN) / width).min((HEIGHT - 2.0 * MARGIN) / height);
        Self { centre: Point { x, y }, scale }
    }

    fn place(&self, point: Point) -> Point {
        Point {
            x: WIDTH / 2.0 + (point.x - self.centre.x) * self.scale,
            y: HEIGHT / 2.0 + (point.y - self.centre.y) * self.scale,
        }
    }
}

impl Ground {
    /// An equirectangular map. `members` says which sites need room for a large mark.
    pub fn map(locations: &[Location], members: &[bool]) -> Self {
        let west = western_edge(locations.iter().map(|each| each.longitude()).collect());
        let latitudes = locations.iter().map(|each| each.latitude());
        let middle =
            f64::midpoint(latitudes.clone().fold(90.0, f64::min), latitudes.fold(-90.0, f64::max));
        let squeeze = middle.to_radians().cos().max(0.5);
        let project = |east: f64, north: f64| Point { x: east * squeeze, y: -north };
        let unwrapped = |each: &Location| {
            project(west + (each.longitude() - west).rem_euclid(360.0), each.latitude())
        };
        let points: Vec<Point> = locations.iter().map(unwrapped).collect();
        let view = View::of(&points, 2.0);
        let degrees = WIDTH / view.scale / squeeze;
        let step = [1, 2, 5, 10].into_iter().find(|&step| degrees / f64::from(step) <= 12.0);
        let lines = (-360..=720).step_by(step.unwrap_or(30) as usize);
        let lines = lines.map(|degree| view.place(project(f64::from(degree), f64::from(degree))));
        let backdrop = html! {
            @for turn in [-360.0, 0.0, 360.0] {
                @let Point { x, y } = view.place(project(turn, 0.0));
                @let half = 190.0 * view.scale * squeeze;
                @if degrees >= LEAST_DEGREES_FOR_LAND && x + half > 0.0 && x - half < WIDTH {
                    g fill-opacity="0.1"
                        transform=(format!("matrix({:.4} 0 0 -{:.4} {x:.1} {y:.1})", view.scale * squeeze, view.scale)) {
                        @for outline in land::OUTLINES { polygon points=(outline) {} }
                    }
                }
            }
            @for Point { x, y } in lines {
                @if (0.0..WIDTH).contains(&x) { (rule((x, 0.0), (x, HEIGHT), 0.07)) }
                @if (0.0..HEIGHT).contains(&y) { (rule((0.0, y), (WIDTH, y), 0.07)) }
            }
        };
        Self { places: spread(&points, &view, members), backdrop }
    }

    /// There is one of `members` for each site.
    pub fn by_latency(rtt_ms: impl Fn(usize, usize) -> Option<f64>, members: &[bool]) -> Self {
        // Whole steps of about 5 % keep the sites still from one refresh to the next.
        let steady =
            |a, b| rtt_ms(a, b).map(|ms| ((ms.max(0.01).ln() * 20.0).round() / 20.0).exp());
        let points = scaling::on_a_plane(members.len(), steady);
        Self { places: spread(&points, &View::of(&points, 0.1), members), backdrop: html! {} }
    }
}

/// The map is cut in the widest gap between sites, which need not be at the date line. It is cut
/// there, as people are used to, if that is nearly as good.
fn western_edge(mut longitudes: Vec<f64>) -> f64 {
    longitudes.sort_by(f64::total_cmp);
    let (Some(&first), Some(&last)) = (longitudes.first(), longitudes.last()) else { return 0.0 };
    let (mut edge, mut widest) = (first, (first + 360.0 - last) * 1.25);
    for pair in longitudes.windows(2) {
        if pair[1] - pair[0] > widest {
            (edge, widest) = (pair[1], pair[1] - pair[0]);
        }
    }
    edge
}

/// Pushes apart the sites whose marks would cover each other, such as the zones of a region.
fn spread(points: &[Point], view: &View, members: &[bool]) -> Vec<Point> {
    let mut places: Vec<Point> = points.iter().map(|&point| view.place(point)).collect();
    let radius = |site: usize| if members[site] { 8.0 } else { 2.5 };
    for _ in 0..40 {
        for a in 0..places.len() {
            for b in 0..a {
                let lack = radius(a) + radius(b) - places[a].distance(places[b]);
                if lack <= 0.0 {
                    continue;
                }
                let (across, down) = (places[a].x - places[b].x, places[a].y - places[b].y);
                let angle = if across.hypot(down) < 0.01 { a as f64 } else { down.atan2(across) };
                // A member keeps its true place, unless another member is in the way.
                let part = match (members[a], members[b]) {
                    (true, false) => 0.0,
                    (false, true) => 1.0,
                    _ => 0.5,
                };
                for (site, push) in [(a, lack * part), (b, lack * (part - 1.0))] {
                    let Point { x, y } = &mut places[site];
                    *x = (*x + push * angle.cos()).clamp(10.0, WIDTH - 10.0);
                    *y = (*y + push * angle.sin()).clamp(10.0, HEIGHT - 10.0);
                }
            }
        }
    }
    places
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_map_of_the_pacific_crosses_the_date_line_and_zones_stand_apart() {
        let locations = [(35.7, 139.7), (21.3, -157.9), (45.8, -119.7), (45.8, -119.7)]
            .map(|(north, east)| Location::new(north, east).unwrap());
        let places = Ground::map(&locations, &[true; 4]).places;
        assert!(places[0].x < places[1].x && places[1].x < places[2].x, "{places:?}");
        assert!(places[2].distance(places[3]) > 15.0, "{places:?}");
    }
}
