//! FMAR's five grades, and the cost of a path as their weighted sum.

use std::fmt;

use super::Trapezoid;

/// A rating in words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it all")]
pub enum Grade {
    VeryLow,
    Low,
    Medium,
    High,
    VeryHigh,
}

impl Grade {
    const ALL: [Grade; 5] =
        [Grade::VeryLow, Grade::Low, Grade::Medium, Grade::High, Grade::VeryHigh];

    /// The fuzzy number that it stands for.
    pub fn number(self) -> Trapezoid {
        Trapezoid(match self {
            Grade::VeryLow => [0.0, 0.0, 0.0, 0.3],
            Grade::Low => [0.0, 0.3, 0.3, 0.5],
            Grade::Medium => [0.2, 0.5, 0.5, 0.8],
            Grade::High => [0.5, 0.7, 0.7, 1.0],
            Grade::VeryHigh => [0.7, 1.0, 1.0, 1.0],
        })
    }
}

impl fmt::Display for Grade {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(["VL", "L", "M", "H", "VH"][*self as usize])
    }
}

/// The grades that a value from 0 to 1 belongs to, with shares that sum to 1.
pub fn grades(value: f64) -> impl Iterator<Item = (Grade, f64)> {
    let value = if value.is_nan() { 0.0 } else { value.clamp(0.0, 1.0) };
    let memberships = Grade::ALL.map(|grade| (grade, grade.number().membership(value)));
    let total: f64 = memberships.iter().map(|(_, membership)| membership).sum();
    memberships.into_iter().filter(|&(_, m)| m > 0.0).map(move |(grade, m)| (grade, m / total))
}

/// A value from 0 to 1 as the blend of its grades, so that a small change still counts.
pub fn rate(value: f64) -> Trapezoid {
    grades(value).map(|(grade, share)| grade.number() * share).sum()
}

/// The centroid of the weighted sum of two costs and, reversed, one benefit.
pub fn cost([hops, load, energy]: [Trapezoid; 3], weights: [f64; 3]) -> f64 {
    let terms = [hops, load, energy.reversed()].into_iter().zip(weights);
    terms.map(|(term, weight)| term * weight).sum::<Trapezoid>().centroid()
}

#[cfg(test)]
mod tests {
    use super::Grade::*;
    use super::*;

    #[test]
    fn the_five_routes_of_the_papers_table_cost_what_they_should() {
        for (grades, expected) in [
            ([VeryHigh, High, Low], 0.7889),
            ([Medium, VeryLow, Medium], 0.3667),
            ([High, Low, VeryHigh], 0.3667),
            ([Low, Medium, High], 0.3444),
            ([VeryLow, VeryHigh, Low], 0.5778),
        ] {
            let cost = cost(grades.map(Grade::number), [1.0 / 3.0; 3]);
            assert!((cost - expected).abs() < 5e-5, "{grades:?} costs {cost}");
        }
    }

    #[test]
    fn a_greater_value_never_rates_lower() {
        let rated: Vec<_> =
            (0..=100).map(|step| rate(f64::from(step) / 100.0).centroid()).collect();
        assert!(rated.is_sorted(), "{rated:?}");
        assert_eq!(rate(0.0), VeryLow.number());
        assert_eq!(rate(7.0), VeryHigh.number());
    }
}
