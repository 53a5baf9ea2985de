//! Where each site is drawn: on a map, or by the round trips between them.

use maud::{Markup, html};

use super::frame::{CHART_WIDTH, rule};
use crate::model::Location;

pub const MAP_HEIGHT: f64 = 280.0;
/// Room for the marks and labels of the outermost sites.
const MARGIN: f64 = 42.0;
/// On a map narrower than this, the error of the outlines would put cities in the sea.
const LEAST_DEGREES_FOR_LAND: f64 = 30.0;

#[derive(Clone, Copy, Debug)]
pub struct PlotPoint {
    pub x: f64,
    pub y: f64,
}

impl PlotPoint {
    pub fn distance(self, other: Self) -> f64 {
        (self.x - other.x).hypot(self.y - other.y)
    }
}

pub struct SiteLayout {
    /// By site.
    pub(super) places: Vec<PlotPoint>,
    pub(super) backdrop: Markup,
}

/// Scales and moves points to the middle of the picture.
struct Viewport {
    centre: PlotPoint,
    scale: f64,
}

impl Viewport {
    /// A viewport around the points that is at least `least` high, in the points' unit.
    fn of(points: &[PlotPoint], least: f64) -> Self {
        let ends = |of: fn(&PlotPoint) -> f64| {
            let low = points.iter().map(of).fold(f64::INFINITY, f64::min);
            let high = points.iter().map(of).fold(f64::NEG_INFINITY, f64::max);
            (f64::midpoint(low, high), (high - low).max(least))
        };
        let (x, width) = ends(|point| point.x);
        let (y, height) = ends(|point| point.y);
        let scale =
            ((CHART_WIDTH - 2.0 * MARGIN) / width).min((MAP_HEIGHT - 2.0 * MARGIN) / height);
        Self { centre: PlotPoint { x, y }, scale }
    }

    fn place(&self, point: PlotPoint) -> PlotPoint {
        PlotPoint {
            x: CHART_WIDTH / 2.0 + (point.x - self.centre.x) * self.scale,
            y: MAP_HEIGHT / 2.0 + (point.y - self.centre.y) * self.scale,
        }
    }
}

impl SiteLayout {
    /// An equirectangular map. `members` says which sites need room for a large mark.
    pub fn map(locations: &[Location], members: &[bool]) -> Self {
        let west = western_edge(locations.iter().map(|each| each.longitude()).collect());
        let latitudes = locations.iter().map(|each| each.latitude());
        let middle =
            f64::midpoint(latitudes.clone().fold(90.0, f64::min), latitudes.fold(-90.0, f64::max));
        let squeeze = middle.to_radians().cos().max(0.5);
        let project = |east: f64, north: f64| PlotPoint { x: east * squeeze, y: -north };
        let unwrapped = |each: &Location| {
            project(west + (each.longitude() - west).rem_euclid(360.0), each.latitude())
        };
        let points: Vec<PlotPoint> = locations.iter().map(unwrapped).collect();
        let view = Viewport::of(&points, 2.0);
        let degrees = CHART_WIDTH / view.scale / squeeze;
        let step = [1, 2, 5, 10].into_iter().find(|&step| degrees / f64::from(step) <= 12.0);
        let lines = (-360..=720).step_by(step.unwrap_or(30) as usize);
        let lines = lines.map(|degree| view.place(project(f64::from(degree), f64::from(degree))));
        let backdrop = html! {
            @for turn in [-360.0, 0.0, 360.0] {
                @let PlotPoint { x, y } = view.place(project(turn, 0.0));
                @let half = 190.0 * view.scale * squeeze;
                @if degrees >= LEAST_DEGREES_FOR_LAND && x + half > 0.0 && x - half < CHART_WIDTH {
                    g fill-opacity="0.1"
                        transform=(format!("matrix({:.4} 0 0 -{:.4} {x:.1} {y:.1})", view.scale * squeeze, view.scale)) {
                        @for outline in LAND_OUTLINES { polygon points=(outline) {} }
                    }
                }
            }
            @for PlotPoint { x, y } in lines {
                @if (0.0..CHART_WIDTH).contains(&x) { (rule((x, 0.0), (x, MAP_HEIGHT), 0.07)) }
                @if (0.0..MAP_HEIGHT).contains(&y) { (rule((0.0, y), (CHART_WIDTH, y), 0.07)) }
            }
        };
        Self { places: spread(&points, &view, members), backdrop }
    }

    /// Places sites by their round trips. `members` has an entry for each site.
    pub fn by_latency(rtt_ms: impl Fn(usize, usize) -> Option<f64>, members: &[bool]) -> Self {
        // Whole steps of about 5 % keep the sites still from one refresh to the next.
        let steady =
            |a, b| rtt_ms(a, b).map(|ms| ((ms.max(0.01).ln() * 20.0).round() / 20.0).exp());
        let points = on_a_plane(members.len(), steady);
        Self { places: spread(&points, &Viewport::of(&points, 0.1), members), backdrop: html! {} }
    }
}

/// Cuts the map in the widest gap between sites, which need not be at the date line. The date line,
/// which people are used to, wins if its gap is nearly as wide.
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
fn spread(points: &[PlotPoint], view: &Viewport, members: &[bool]) -> Vec<PlotPoint> {
    let mut places: Vec<PlotPoint> = points.iter().map(|&point| view.place(point)).collect();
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
                    let PlotPoint { x, y } = &mut places[site];
                    *x = (*x + push * angle.cos()).clamp(10.0, CHART_WIDTH - 10.0);
                    *y = (*y + push * angle.sin()).clamp(10.0, MAP_HEIGHT - 10.0);
                }
            }
        }
    }
    places
}

/// Enough for a picture, even when the two directions are about as long.
const ROUNDS: usize = 200;

/// Classical multidimensional scaling: points on a plane whose distances are near to given ones. An
/// unknown distance is taken as the shortest way round, or else as the longest that is known.
fn on_a_plane(count: usize, distance: impl Fn(usize, usize) -> Option<f64>) -> Vec<PlotPoint> {
    let distances = completed(count, distance);
    let squares: Vec<Vec<f64>> =
        distances.iter().map(|row| row.iter().map(|each| each * each).collect()).collect();
    let mean = |values: &[f64]| values.iter().sum::<f64>() / count as f64;
    let means: Vec<f64> = squares.iter().map(|row| mean(row)).collect();
    let overall = mean(&means);
    let centred = |a: usize, b: usize| (means[a] + means[b] - overall - squares[a][b]) / 2.0;
    let products: Vec<Vec<f64>> =
        (0..count).map(|a| (0..count).map(|b| centred(a, b)).collect()).collect();
    let across = direction(&products, &vec![0.0; count], 0.0);
    // Round trips are not true distances, so some eigenvalues are negative. A shift skips them.
    let shift = dot(&across, &times(&products, &across)).abs() / 2.0;
    let down = direction(&products, &across, shift);
    let length = |unit: &[f64]| dot(unit, &times(&products, unit)).max(0.0).sqrt();
    let (width, height) = (length(&across), length(&down));
    across.iter().zip(&down).map(|(x, y)| PlotPoint { x: x * width, y: y * height }).collect()
}

fn completed(count: usize, distance: impl Fn(usize, usize) -> Option<f64>) -> Vec<Vec<f64>> {
    let known = |a, b| distance(a, b).filter(|each| each.is_finite());
    let both_ways = |a: usize, b: usize| match (known(a, b), known(b, a)) {
        _ if a == b => Some(0.0),
        (Some(there), Some(back)) => Some(f64::midpoint(there, back)),
        (there, back) => there.or(back),
    };
    let given: Vec<Vec<_>> =
        (0..count).map(|a| (0..count).map(|b| both_ways(a, b)).collect()).collect();
    let longest = given.iter().flatten().flatten().copied().fold(1.0, f64::max);
    let way_round = |a: usize, b: usize| {
        let ways = (0..count).filter_map(|via| Some(given[a][via]? + given[via][b]?));
        ways.reduce(f64::min).unwrap_or(longest)
    };
    let row =
        |a: usize| (0..count).map(|b| given[a][b].unwrap_or_else(|| way_round(a, b))).collect();
    (0..count).map(row).collect()
}

/// The leading unit eigenvector at right angles to `other`, by power iteration.
fn direction(matrix: &[Vec<f64>], other: &[f64], shift: f64) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(1 + u64::from(shift > 0.0));
    let mut vector: Vec<f64> = other.iter().map(|_| random.f64() - 0.5).collect();
    for _ in 0..ROUNDS {
        let product = times(matrix, &vector);
        vector = product.iter().zip(&vector).map(|(new, old)| new + shift * old).collect();
        let along = dot(&vector, other);
        vector.iter_mut().zip(other).for_each(|(each, other)| *each -= along * other);
        let length = dot(&vector, &vector).sqrt().max(f64::MIN_POSITIVE);
        vector.iter_mut().for_each(|each| *each /= length);
    }
    vector
}

fn times(matrix: &[Vec<f64>], vector: &[f64]) -> Vec<f64> {
    matrix.iter().map(|row| dot(row, vector)).collect()
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// The larger land masses, as SVG polygons of degrees east and north. They are only right to within
/// a few degrees, and only help the eye.
const LAND_OUTLINES: [&str; 16] = [
    // North America
    "-166,68 -156,71 -128,70 -110,68 -95,69 -85,69 -88,64 -94,60 -92,57 -82,55 -80,51 -77,56 -78,62 \
     -70,60 -64,60 -56,52 -66,50 -64,46 -60,46 -70,43.5 -70,41.5 -74,40.5 -76,37 -75.5,35 -81,31.5 \
     -80,25.3 -81.5,25.5 -84,30 -90,29 -94,29.5 -97.5,27 -97.5,22 -95,18.5 -91,19 -90,21 -87,21.5 \
     -88.5,16 -83,15 -83.5,11 -81,9 -77,8.5 -80,7.3 -86,10.5 -88,13 -94,16 -97,15.7 -105,19.5 \
     -106,23 -114,31 -110,23 -115,28 -117.5,33 -120.5,34.5 -124.3,40 -124.5,48 -131,55 -139,60 \
     -150,60 -163,55 -158,58.5 -166,61",
    // South America
    "-77,8.5 -72,12 -62,10.5 -52,5 -50,0 -40,-3 -35,-6 -39,-13 -41,-22 -48,-26 -54,-35 -58,-34.5 \
     -57,-38 -65,-41 -66,-47 -69,-51 -66,-55 -74,-53 -74,-42 -71.7,-32 -70,-18 -76,-14 -81,-5 -80,0",
    // Eurasia
    "-9,37 -9.3,43 -1.5,43.5 -1,46 -4.5,48.5 1.5,50.3 4.7,53 8.5,54 8.5,57 10.5,57.5 11,54 20,54.5 \
     21.5,57.3 24,59.4 30,60 22,60 21,63 25,65 22,66 17,61.5 19,59.7 16,56 13,55.4 10.5,59.3 7,58 \
     5,59 5,62 15,68.5 26,71 41,67 60,69 80,73 104,77 115,73 140,72 160,70 180,69 190,66 178,63 \
     164,60 162,55 157,51 156,57 160,61 143,59 136,55 141,52 138,46 128,39.5 129.5,35.2 126.3,34.5 \
     126,38 122,40.5 118,39 122.5,37 119.5,35 122,30 119,25 114,22 106,20 109,15 109,11.5 105,8.7 \
     100.5,13.3 99.5,10 103.5,5 104.2,1.2 101,3 98,8 97.5,17 94,16 91.5,22.5 87,21 80.3,15.5 80,10 \
     77.5,8 73,17 72.5,21 66.5,25 57,26 48,30 51,24.3 56,25.8 60,22.5 55,17 43.5,12.7 39,21.5 \
     32.5,30 34.3,31.4 36,36.5 27.5,37 26,40.5 23,40 24,38 22,36.5 19,42 13,45.7 12.5,44 18.5,40 \
     16,38 15.5,40 9,44.3 3.3,43.2 3,41.7 0,39.5 -2,36.7 -5.5,36",
    // Africa
    "-6,35.7 10,37.3 10.5,34 19,30.3 22,33 32,31 37,20 43,11.5 51,12 48,5 39,-5 40.5,-15 35,-20 \
     35,-24 27,-33.7 18.3,-34.6 12,-18 13.5,-11 9,-1 9.5,4 4.5,6.3 -8,4.5 -17,13 -17,21 -10,29.5",
    // Australia
    "114,-22 122,-18 130,-12 137,-12 135.5,-15 140.5,-17.5 142.5,-11 146,-19 153.5,-26 150,-37.7 \
     144,-38.7 140,-37.5 131,-31.5 116,-35",
    // Greenland
    "-70,77 -35,83 -19,79 -22,70 -40,65 -43,60 -52,64 -57,75",
    // Britain, Ireland and Iceland
    "-5.5,50 1.3,51 1.7,52.8 -2,56 -2,57.7 -5,58.6 -6,56 -3,54 -5,52",
    "-10,51.7 -6.2,52.2 -5.6,54.7 -8,55.2 -10,54",
    "-24,65.7 -15,66.4 -13.6,65 -19,63.4",
    // Japan
    "130,33.5 131,31 132,33.5 136,33.7 140.8,35.3 142,40 141,42 145.5,43.4 142,45.4 140,42 139,38 136,36 132,35.3",
    // Sumatra and Java, Borneo, and New Guinea
    "95,5.5 104,-1 106.5,-5.8 115,-7.7 114,-8.7 105,-6.7 101,-2.5",
    "109,1.5 117,7 119,5 116,-4 110.5,-3",
    "131,-1 141,-2.6 150,-10.4 144,-7.7 139,-8.3 137.5,-5",
    // Madagascar and New Zealand
    "49.3,-12 50.3,-16 47,-25 43.7,-24 44.3,-16.3",
    "173,-34.5 178.4,-37.7 175.3,-41.6 173.8,-39.3 174.6,-37.5",
    "172.7,-40.6 174.2,-41.8 170,-46.5 166.5,-46",
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_map_of_the_pacific_crosses_the_date_line_and_zones_stand_apart() {
        let locations = [(35.7, 139.7), (21.3, -157.9), (45.8, -119.7), (45.8, -119.7)]
            .map(|(north, east)| Location::new(north, east).unwrap());
        let places = SiteLayout::map(&locations, &[true; 4]).places;
        assert!(places[0].x < places[1].x && places[1].x < places[2].x, "{places:?}");
        assert!(places[2].distance(places[3]) > 15.0, "{places:?}");
    }

    #[test]
    fn distances_that_fit_on_a_plane_are_kept() {
        let truth = [(0.0, 0.0), (90.0, 5.0), (40.0, 30.0), (10.0, 45.0), (11.0, 44.0)]
            .map(|(x, y)| PlotPoint { x, y });
        let found = on_a_plane(5, |a, b| Some(truth[a].distance(truth[b])));
        for a in 0..5 {
            for b in 0..a {
                assert!((found[a].distance(found[b]) - truth[a].distance(truth[b])).abs() < 0.01);
            }
        }
    }
}
