//! Trapezoidal fuzzy numbers.

use std::iter::Sum;
use std::ops::Mul;

/// A fuzzy number: membership rises from the first corner to the second, is 1 up to the third,
/// and falls to 0 at the fourth.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Trapezoid(pub [f64; 4]);

impl Trapezoid {
    /// How far `value` belongs to it, from 0 to 1.
    pub fn membership(self, value: f64) -> f64 {
        let [a, b, c, d] = self.0;
        if (b..=c).contains(&value) {
            1.0
        } else if value < b {
            ((value - a) / (b - a)).max(0.0)
        } else {
            ((d - value) / (d - c)).max(0.0)
        }
    }

    /// One minus it: turns a benefit into a cost.
    pub fn reversed(self) -> Trapezoid {
        let [a, b, c, d] = self.0;
        Trapezoid([1.0 - d, 1.0 - c, 1.0 - b, 1.0 - a])
    }

    /// The centre of its area.
    pub fn centroid(self) -> f64 {
        let [a, b, c, d] = self.0;
        let widths = d + c - b - a;
        if widths <= f64::EPSILON {
            return a;
        }
        (d * d + c * c + c * d - a * a - b * b - a * b) / (3.0 * widths)
    }
}

impl Mul<f64> for Trapezoid {
    type Output = Trapezoid;

    fn mul(self, weight: f64) -> Trapezoid {
        Trapezoid(self.0.map(|corner| corner * weight))
    }
}

impl Sum for Trapezoid {
    fn sum<I: Iterator<Item = Trapezoid>>(terms: I) -> Trapezoid {
        terms.fold(Trapezoid([0.0; 4]), |sum, term| {
            Trapezoid(std::array::from_fn(|corner| sum.0[corner] + term.0[corner]))
        })
    }
}
