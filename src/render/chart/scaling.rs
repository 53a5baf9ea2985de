//! Classical multidimensional scaling: points on a plane whose distances are near to given ones.

use super::labels::Point;

/// Enough for a picture, even when the two directions are about as long.
const ROUNDS: usize = 200;

/// An unknown distance is taken as the shortest way round, or else as the longest that is known.
pub fn on_a_plane(count: usize, distance: impl Fn(usize, usize) -> Option<f64>) -> Vec<Point> {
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
    // Round trips are no true distances, so some eigenvalues are negative. A shift passes them over.
    let shift = dot(&across, &times(&products, &across)).abs() / 2.0;
    let down = direction(&products, &across, shift);
    let length = |unit: &[f64]| dot(unit, &times(&products, unit)).max(0.0).sqrt();
    let (width, height) = (length(&across), length(&down));
    across.iter().zip(&down).map(|(x, y)| Point { x: x * width, y: y * height }).collect()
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn distances_that_fit_on_a_plane_are_kept() {
        let truth = [(0.0, 0.0), (90.0, 5.0), (40.0, 30.0), (10.0, 45.0), (11.0, 44.0)]
            .map(|(x, y)| Point { x, y });
        let found = on_a_plane(5, |a, b| Some(truth[a].distance(truth[b])));
        for a in 0..5 {
            for b in 0..a {
                assert!((found[a].distance(found[b]) - truth[a].distance(truth[b])).abs() < 0.01);
            }
        }
    }
}
