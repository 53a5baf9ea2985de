//! Finds room for labels, so that none covers another or a mark.

use std::f64::consts::FRAC_1_SQRT_2 as SLANT;

const HEIGHT: f64 = 16.0;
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
pub struct Point {
    pub x: f64,
    pub y: f64,
}

impl Point {
    pub fn distance(self, other: Self) -> f64 {
        (self.x - other.x).hypot(self.y - other.y)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Area {
    pub centre: Point,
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

    /// Its point that is nearest to another.
    pub fn nearest(&self, to: Point) -> Point {
        let Point { x, y } = self.centre;
        let (across, down) = (self.width / 2.0, self.height / 2.0);
        Point { x: to.x.clamp(x - across, x + across), y: to.y.clamp(y - down, y + down) }
    }
}

/// What is left of a picture as it fills.
pub struct Room {
    pub whole: Area,
    pub taken: Vec<Area>,
}

impl Room {
    /// Takes the first free place at one of these distances from `mark`.
    pub fn take(&mut self, mark: Point, width: f64, distances: &[f64]) -> Option<Area> {
        for distance in distances {
            for (across, down) in DIRECTIONS {
                let side = |way: f64| if way == 0.0 { 0.0 } else { way.signum() / 2.0 };
                let reach = distance / across.abs().max(down.abs());
                let x = mark.x + across * reach + side(across) * width;
                let y = mark.y + down * reach + side(down) * HEIGHT;
                let area = Area { centre: Point { x, y }, width, height: HEIGHT };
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
        let centre = Point { x: 240.0, y: 100.0 };
        let whole = Area { centre, width: 480.0, height: 200.0 };
        let mut room = Room { whole, taken: Vec::new() };
        let placed: Vec<Area> =
            (0..50).filter_map(|_| room.take(centre, 90.0, &[10.0, 30.0, 50.0, 120.0])).collect();
        assert!((12..50).contains(&placed.len()), "{}", placed.len());
        for (i, area) in placed.iter().enumerate() {
            assert!(whole.holds(area) && !placed[..i].iter().any(|other| other.overlaps(area)));
        }
    }
}
