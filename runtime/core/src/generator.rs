//! Values that are a function of time.

use crate::{Now, Value, time::local};
use std::{f64::consts::TAU, time::Duration};

/// The form of a generated signal.
#[derive(Clone, Debug, PartialEq)]
pub enum Shape {
    /// Starts at the middle, rising.
    Sine,
    /// Rises from min to max, then drops.
    Sawtooth,
    /// Rises from min to max, then falls.
    Triangle,
    /// Min for half a period, then max.
    Square,
    /// Each value for an equal share of the period.
    Sequence(Vec<Value>),
    /// A new value each period, the same ones for the same seed.
    Random(u64),
    /// The local date, as text.
    Date,
    /// The local time of day, as text.
    Time,
    /// The date and time.
    DateTime,
}

/// A signal.
#[derive(Clone, Debug, PartialEq)]
pub struct Generator {
    /// Its form.
    pub shape: Shape,
    /// Its lowest value.
    pub min: f64,
    /// Its highest value.
    pub max: f64,
    /// One whole cycle.
    pub period: Duration,
}

impl Generator {
    /// The date and time are real; every other shape is a simulation.
    pub fn is_clock(&self) -> bool {
        matches!(self.shape, Shape::Date | Shape::Time | Shape::DateTime)
    }

    /// The value at a time.
    pub fn at(&self, now: Now) -> Value {
        let (elapsed, period) = (now.mono.as_nanos(), self.period.as_nanos().max(1));
        let phase = (elapsed % period) as f64 / period as f64;
        let level = match &self.shape {
            Shape::Sine => 0.5 + 0.5 * (phase * TAU).sin(),
            Shape::Sawtooth => phase,
            Shape::Triangle => 1.0 - (2.0 * phase - 1.0).abs(),
            Shape::Square => phase.round(),
            Shape::Random(seed) => {
                (mix(mix(*seed).wrapping_add((elapsed / period) as u64)) >> 11) as f64
                    / (1u64 << 53) as f64
            }
            Shape::Sequence(values) => {
                return values[(elapsed % period * values.len() as u128 / period) as usize].clone();
            }
            Shape::Date => return local(now.wall).format("%Y-%m-%d").to_string().into(),
            Shape::Time => return local(now.wall).format("%H:%M:%S").to_string().into(),
            Shape::DateTime => return now.wall.into(),
        };
        Value::Real((self.min + level * (self.max - self.min)).clamp(self.min, self.max))
    }
}

/// SplitMix64's finaliser. It is fixed here so that a seed gives the same series in every release.
pub fn mix(n: u64) -> u64 {
    let mut z = n.wrapping_add(0x9E37_79B9_7F4A_7C15);
    z = (z ^ (z >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    z = (z ^ (z >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    z ^ (z >> 31)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn series(shape: Shape, step_ms: u64) -> Vec<f64> {
        let generator = Generator { shape, min: 10.0, max: 30.0, period: Duration::from_secs(4) };
        let at =
            |n| generator.at(Now { mono: Duration::from_millis(n * step_ms), ..Now::default() });
        (0..5).map(|n| (at(n).as_f64().unwrap() * 1e6).round() / 1e6).collect()
    }

    #[test]
    fn each_shape_passes_through_its_quarter_points() {
        assert_eq!(series(Shape::Sine, 1000), [20.0, 30.0, 20.0, 10.0, 20.0]);
        assert_eq!(series(Shape::Sawtooth, 1000), [10.0, 15.0, 20.0, 25.0, 10.0]);
        assert_eq!(series(Shape::Triangle, 1000), [10.0, 20.0, 30.0, 20.0, 10.0]);
        assert_eq!(series(Shape::Square, 1000), [10.0, 10.0, 30.0, 30.0, 10.0]);
        assert_eq!(
            series(Shape::Sequence(vec![1.into(), 5.into()]), 1000),
            [1.0, 1.0, 5.0, 5.0, 1.0]
        );
    }

    #[test]
    fn a_seed_fixes_the_random_series() {
        let first = series(Shape::Random(1), 4000);
        assert_eq!(first, series(Shape::Random(1), 4000));
        assert_ne!(first, series(Shape::Random(2), 4000));
        assert!(
            first.windows(2).all(|pair| pair[0] != pair[1] && (10.0..=30.0).contains(&pair[0]))
        );
    }
}
