//! FLRR's inputs, and the rule tables that grade a detour a → c → e.

use std::fmt;
use std::time::Duration;

use Grade::{A, B, C, D};

/// From worst to best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[allow(missing_docs, reason = "the paper gives them no other names")]
pub enum Grade {
    A,
    B,
    C,
    D,
}

impl Grade {
    /// The grade of a battery (α) or of a link's stability (β).
    pub fn of_reserve(value: f64) -> Grade {
        Grade::between(value, [0.4, 0.6, 0.8])
    }

    /// The grade of a link's nearness (γ) or of a radio's range (r).
    pub fn of_reach(value: f64) -> Grade {
        Grade::between(value, [0.25, 0.5, 0.75])
    }

    fn between(value: f64, splits: [f64; 3]) -> Grade {
        [A, B, C, D][splits.iter().filter(|&&split| value >= split).count()]
    }
}

impl fmt::Display for Grade {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(["a", "b", "c", "d"][*self as usize])
    }
}

/// For γ_ac, γ_ce, r_a and r_c in turn: a row for the new input's grade, a column for the
/// grade so far.
const TABLES: [[[Grade; 4]; 4]; 4] = [
    [[A, B, B, C], [A, B, B, C], [B, C, C, D], [B, C, D, D]],
    [[A, B, C, C], [A, B, C, C], [A, B, C, C], [B, C, C, D]],
    [[A, B, C, C], [A, B, C, C], [A, B, C, D], [A, C, D, D]],
    [[A, B, C, C], [A, B, C, D], [A, B, C, D], [A, B, C, D]],
];

/// What is known of a detour, each from 0 to 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Inputs {
    /// α of c.
    pub battery: f64,
    /// β of a–c and of c–e.
    pub stability: [f64; 2],
    /// γ of a–c and of c–e.
    pub nearness: [f64; 2],
    /// r of a and of c.
    pub range: [f64; 2],
}

impl Inputs {
    /// The grades t2, t3, t4, t5 and the result.
    pub fn steps(&self) -> [Grade; 5] {
        let weakest = self.stability.into_iter().fold(self.battery, f64::min);
        let mut steps = [Grade::of_reserve(weakest); 5];
        for (step, input) in self.nearness.into_iter().chain(self.range).enumerate() {
            steps[step + 1] = TABLES[step][Grade::of_reach(input) as usize][steps[step] as usize];
        }
        steps
    }

    /// Orders detours, the best last: by result, then by t2, then by battery.
    pub fn merit(&self) -> (Grade, Grade, u32) {
        let [t2, .., result] = self.steps();
        (result, t2, (self.battery * 1e6) as u32)
    }
}

/// What holds for the whole network.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Network {
    /// Rmin, in metres.
    pub least_range: f64,
    /// Rmax, in metres.
    pub greatest_range: f64,
    /// H.
    pub hop_limit: u8,
    /// τ.
    pub queue_wait: Duration,
}

/// σ, in metres a second.
const SIGNAL_SPEED: f64 = 299_792_458.0;

impl Network {
    /// β of a link of this age, whose ends move at this speed relative to each other.
    pub fn stability(&self, age: Duration, relative_speed: f64) -> f64 {
        let (age, hops) = (age.as_secs_f64(), f64::from(self.hop_limit));
        let least = 2.0 * self.least_range / SIGNAL_SPEED;
        let most = hops * self.greatest_range / SIGNAL_SPEED
            + (hops - 1.0) * self.queue_wait.as_secs_f64();
        if age <= least {
            0.0
        } else if age > most {
            1.0
        } else {
            (age - least + 1.0) / (most - least + 1.0) / (relative_speed + 1.0)
        }
    }

    /// r of a radio with this range.
    pub fn range(&self, range: f64) -> f64 {
        let spread = self.greatest_range - self.least_range;
        ((range - self.least_range + 1.0) / (spread + 1.0)).clamp(0.0, 1.0)
    }
}

/// γ of a link this long, from a radio with this range.
pub fn nearness(distance: f64, range: f64) -> f64 {
    (1.0 - distance / (range + 1.0)).max(0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    const EXAMPLE: Inputs =
        Inputs { battery: 0.9, stability: [0.7, 0.9], nearness: [0.6, 0.3], range: [1.0, 1.0] };

    #[test]
    fn the_worked_example_grades_d() {
        assert_eq!(EXAMPLE.steps(), [C, C, C, D, D]);
    }

    /// Drives all 1,024 combinations of grades through the tables as the manual prints them.
    #[test]
    fn every_cell_of_every_table_is_right() {
        let printed = [
            ["abbc", "abcc", "abcc", "abcc"],
            ["abbc", "abcc", "abcc", "abcd"],
            ["bccd", "abcc", "abcd", "abcd"],
            ["bcdd", "bccd", "acdd", "abcd"],
        ];
        let mut visited = std::collections::BTreeSet::new();
        for combination in 0..1024 {
            let grade = |place: usize| (combination >> (2 * place)) & 3;
            let reach = |place| [0.0, 0.25, 0.5, 0.75][grade(place)];
            let steps = Inputs {
                battery: [0.39, 0.4, 0.6, 0.8][grade(4)],
                stability: [1.0, 1.0],
                nearness: [reach(0), reach(1)],
                range: [reach(2), reach(3)],
            }
            .steps();
            assert_eq!(steps[0] as usize, grade(4));
            for table in 0..4 {
                let column = steps[table] as usize;
                let cell = &printed[grade(table)][table][column..=column];
                assert_eq!(steps[table + 1].to_string(), cell);
                visited.insert((table, grade(table), column));
            }
        }
        assert_eq!(visited.len(), 64);
    }

    #[test]
    fn ties_fall_to_the_weakest_input_and_then_to_the_battery() {
        let lifted = Inputs { battery: 0.05, nearness: [1.0, 1.0], ..EXAMPLE };
        assert_eq!(lifted.steps(), [A, B, C, D, D]);
        assert!(lifted.merit() < EXAMPLE.merit());
        assert!(EXAMPLE.merit() < Inputs { battery: 0.95, ..EXAMPLE }.merit());
    }

    #[test]
    fn old_links_and_nodes_that_move_together_are_stable() {
        let queue_wait = Duration::from_secs(1);
        let network =
            Network { least_range: 50.0, greatest_range: 249.0, hop_limit: 4, queue_wait };
        let stability = |seconds, speed| network.stability(Duration::from_secs(seconds), speed);
        assert_eq!([stability(0, 0.0), stability(4, 50.0)], [0.0, 1.0]);
        assert!((stability(1, 0.0) - 0.5).abs() < 1e-4);
        assert!((stability(1, 4.0) - 0.1).abs() < 1e-4);
        assert_eq!([network.range(249.0), network.range(149.0)], [1.0, 0.5]);
        assert_eq!(nearness(25.0, 99.0), 0.75);
    }
}
