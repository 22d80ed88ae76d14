//! Round numbers and round times for the axes of charts.

use crate::{Timestamp, time::local};

/// The round step (1, 2 or 5 times a power of ten) that is at least this large.
pub fn round_step(least: f64) -> f64 {
    let power = 10f64.powf(least.max(1e-12).log10().floor());
    [1.0, 2.0, 5.0]
        .into_iter()
        .map(|n| n * power)
        .find(|step| *step >= least * 0.999_999)
        .unwrap_or(power * 10.0)
}

/// A range with round ends that holds these values.
pub fn round_range((min, max): (f64, f64)) -> (f64, f64) {
    let margin = if max > min { (max - min) / 50.0 } else { (min.abs() / 10.0).max(1.0) };
    let step = round_step((max - min + 2.0 * margin) / 5.0);
    let low = if min >= 0.0 { (min - margin).max(0.0) } else { min - margin };
    ((low / step).floor() * step, ((max + margin) / step).ceil() * step)
}

/// At most about `most` round values in a range, with their labels.
pub fn values((min, max): (f64, f64), most: usize) -> Vec<(f64, String)> {
    let step = round_step((max - min) / most.max(1) as f64);
    let decimals = (-step.log10()).ceil().max(0.0) as usize;
    let label = |x: f64| match x.abs() {
        1e9.. => format!("{x:.1e}"),
        1e6.. if step >= 1e5 => format!("{}M", x / 1e6),
        1e4.. if step >= 1e3 => format!("{}k", x / 1e3),
        _ => format!("{:.decimals$}", x + 0.0),
    };
    (0..=most + 1)
        .map(|n| ((min / step - 1e-9).ceil() + n as f64) * step)
        .filter(|x| *x <= max + step * 1e-9)
        .map(|x| (x, label(x)))
        .collect()
}

/// At most `most` round local times in a period, with their labels.
pub fn times(from: Timestamp, to: Timestamp, most: usize) -> Vec<(Timestamp, String)> {
    const DAY: i64 = 86_400;
    const STEPS: [i64; 20] = [
        1,
        2,
        5,
        10,
        15,
        30,
        60,
        120,
        300,
        600,
        900,
        1800,
        3600,
        7200,
        10_800,
        21_600,
        43_200,
        DAY,
        2 * DAY,
        7 * DAY,
    ];
    let least = (to.millis() - from.millis()) / most.max(1) as i64;
    let step = STEPS
        .into_iter()
        .map(|seconds| seconds * 1000)
        .find(|step| *step >= least)
        .unwrap_or(least / (DAY * 1000) * DAY * 1000 + DAY * 1000);
    let zone = i64::from(local(to).offset().local_minus_utc()) * 1000;
    let first = (from.millis() + zone + step - 1).div_euclid(step) * step - zone;
    let label = |time: Timestamp| {
        let is_midnight = (time.millis() + zone) % (DAY * 1000) == 0;
        (
            time,
            local(time)
                .format(if is_midnight {
                    "%m-%d"
                } else if step < 60_000 {
                    "%H:%M:%S"
                } else {
                    "%H:%M"
                })
                .to_string(),
        )
    };
    (first..=to.millis()).step_by(step as usize).map(Timestamp::from_millis).map(label).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn axes_have_round_ends_and_labels() {
        let labels =
            |range, most| values(range, most).into_iter().map(|tick| tick.1).collect::<Vec<_>>();
        assert_eq!(labels((0.0, 120.0), 4), ["0", "50", "100"]);
        assert_eq!(labels((-0.25, 0.3), 3), ["-0.2", "0.0", "0.2"]);
        assert_eq!(round_range((61.3, 78.9)), (60.0, 80.0));
        assert_eq!(round_range((5.0, 5.0)), (4.0, 6.0));
        assert_eq!(times(Timestamp::from_millis(1), Timestamp::from_millis(300_000), 5).len(), 5);
    }
}
