//! Eight numbers handled as one. The compiler turns these loops into whatever vector
//! instructions the enclosing function is built for.

use std::ops::{Add, Mul, Sub};

pub(crate) const WIDTH: usize = 8;

#[derive(Clone, Copy, Debug)]
#[repr(align(64))]
pub(crate) struct Lanes {
    values: [f64; WIDTH],
}

impl Lanes {
    pub const ZERO: Self = Self::splat(0.0);
    pub const INFINITY: Self = Self::splat(f64::INFINITY);

    #[inline(always)]
    pub const fn splat(value: f64) -> Self {
        Self { values: [value; WIDTH] }
    }

    /// `count` values, with the last one repeated to fill the final vector.
    pub fn pack(count: usize, value: impl Fn(usize) -> f64) -> Vec<Self> {
        let vector = |first: usize| Self {
            values: std::array::from_fn(|i| value((first + i).min(count - 1))),
        };
        (0..count).step_by(WIDTH).map(vector).collect()
    }

    #[inline(always)]
    pub fn at(packed: &[Self], index: usize) -> f64 {
        packed[index / WIDTH].values[index % WIDTH]
    }

    #[inline(always)]
    pub fn at_mut(packed: &mut [Self], index: usize) -> &mut f64 {
        &mut packed[index / WIDTH].values[index % WIDTH]
    }

    /// A copy with one lane taken from `other`.
    #[inline(always)]
    pub fn with_lane_of(mut self, other: Self, lane: usize) -> Self {
        self.values[lane] = other.values[lane];
        self
    }

    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        self.zip(other, |a, b| if a < b { a } else { b })
    }

    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        self.zip(other, |a, b| if a > b { a } else { b })
    }

    /// Lane by lane: `then` where `self <= limit`, and `otherwise` elsewhere.
    #[inline(always)]
    pub fn if_at_most(self, limit: Self, then: Self, mut otherwise: Self) -> Self {
        for i in 0..WIDTH {
            otherwise.values[i] = if self.values[i] <= limit.values[i] {
                then.values[i]
            } else {
                otherwise.values[i]
            };
        }
        otherwise
    }

    #[inline(always)]
    pub fn sum(self) -> f64 {
        let [a, b, c, d, e, f, g, h] = self.values;
        ((a + e) + (c + g)) + ((b + f) + (d + h))
    }

    #[inline(always)]
    fn zip(mut self, other: Self, operation: impl Fn(f64, f64) -> f64) -> Self {
        for i in 0..WIDTH {
            self.values[i] = operation(self.values[i], other.values[i]);
        }
        self
    }
}

macro_rules! operator {
    ($name:ident, $method:ident, $sign:tt) => {
        impl $name for Lanes {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.zip(other, |a, b| a $sign b)
            }
        }

        impl $name<f64> for Lanes {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self $sign Self::splat(other)
            }
        }
    };
}
operator!(Add, add, +);
operator!(Sub, sub, -);
operator!(Mul, mul, *);

/// Vectors of equal length, one for each of the first few ranks in a sorted order.
#[derive(Clone, Default)]
pub(crate) struct Rows {
    width: usize,
    cells: Vec<Lanes>,
}

impl Rows {
    pub fn one(cells: Vec<Lanes>) -> Self {
        Self { width: cells.len(), cells }
    }

    #[inline(always)]
    pub fn get(&self, row: usize, vector: usize) -> Lanes {
        self.cells[row * self.width + vector]
    }

    #[inline(always)]
    pub fn at(&self, row: usize, index: usize) -> f64 {
        Lanes::at(&self.cells[row * self.width..], index)
    }

    /// In each lane, the `keep` smallest of both sets of rows, rising.
    pub fn smallest(&self, other: &Self, keep: usize) -> Self {
        self.merge(other, keep, Lanes::min, Lanes::max)
    }

    /// In each lane, the `keep` largest of both sets of rows, falling.
    pub fn largest(&self, other: &Self, keep: usize) -> Self {
        self.merge(other, keep, Lanes::max, Lanes::min)
    }

    /// An insertion sort of the other's rows into these, in all lanes at once.
    fn merge(
        &self,
        other: &Self,
        keep: usize,
        earlier: impl Fn(Lanes, Lanes) -> Lanes,
        later: impl Fn(Lanes, Lanes) -> Lanes,
    ) -> Self {
        let width = self.width;
        let mut cells = [&self.cells[..], &other.cells[..]].concat();
        for row in self.cells.len() / width..cells.len() / width {
            for i in (width..(row + 1) * width).rev() {
                let above = cells[i - width];
                cells[i - width] = earlier(cells[i], above);
                cells[i] = later(cells[i], above);
            }
        }
        cells.truncate(keep * width);
        cells.shrink_to_fit();
        Self { width, cells }
    }
}
