//! Intervals as SVG paths, in pixels.

use std::fmt::Write;
use vigia_store::Bucket;

/// From times and values to pixels.
#[derive(Clone, Copy)]
pub struct Frame {
    pub width: f64,
    pub height: f64,
    pub from: i64,
    pub to: i64,
    pub range: (f64, f64),
}

impl Frame {
    pub fn x(&self, time: i64) -> f64 {
        ((time - self.from) as f64 / (self.to - self.from) as f64).clamp(0.0, 1.0) * self.width
    }

    /// A line's own width is kept inside the plot.
    pub fn y(&self, value: f64) -> f64 {
        1.0 + (1.0 - (value - self.range.0) / (self.range.1 - self.range.0)).clamp(0.0, 1.0)
            * (self.height - 2.0)
    }
}

/// A line through each interval's least and greatest value, so that no spike is thinned away. It breaks at each gap.
pub fn line(buckets: &[Bucket], width: i64, frame: &Frame) -> String {
    let mut runs: Vec<Vec<(f64, f64)>> = vec![Vec::new()];
    for bucket in buckets {
        let (left, right) =
            (frame.x(bucket.start.millis()), frame.x(bucket.start.millis() + width));
        let continues = runs.last().is_some_and(|run| !run.is_empty());
        if let (Some((min, max)), Some(run)) = (bucket.range, runs.last_mut()) {
            let (low, high, last) =
                (frame.y(min), frame.y(max), run.last().map_or(frame.y(min), |point| point.1));
            let (near, far) =
                if (low - last).abs() <= (high - last).abs() { (low, high) } else { (high, low) };
            for point in [(left, near), (right, far)] {
                // A level stretch needs only its ends.
                match run.as_mut_slice() {
                    [.., a, b] if a.1 == point.1 && b.1 == point.1 => *b = point,
                    [.., b] if *b == point => {}
                    _ => run.push(point),
                }
            }
        }
        // The interval in which data begins has a gap too, but before the data.
        if bucket.has_gap && (continues || bucket.range.is_none()) {
            runs.push(Vec::new());
        }
    }
    let mut path = String::new();
    for (index, (x, y)) in runs.iter().flat_map(|run| run.iter().enumerate()) {
        let _ = write!(path, "{}{x:.1} {y:.1}", if index == 0 { 'M' } else { 'L' });
    }
    path
}

/// For each interval: a bar up to its mean, a line over its range, and a diamond if it is an anomaly.
pub fn bars(buckets: &[Bucket], width: i64, anomalies: &[usize], frame: &Frame) -> [String; 3] {
    let [mut bars, mut whiskers, mut diamonds] = <[String; 3]>::default();
    for (index, bucket) in buckets.iter().enumerate() {
        let Some(((min, max), mean)) = bucket.range.zip(bucket.mean()) else { continue };
        let (left, right) =
            (frame.x(bucket.start.millis()), frame.x(bucket.start.millis() + width));
        let (middle, inset) = (left.midpoint(right).round() + 0.5, (right - left) / 8.0);
        let (left, right, top, base) = (
            (left + inset).round() + 0.5,
            (right - inset).round() + 0.5,
            frame.y(mean).round() + 0.5,
            frame.y(0.0).round() + 0.5,
        );
        let _ = write!(bars, "M{left} {base}L{left} {top}L{right} {top}L{right} {base}Z");
        let _ = write!(whiskers, "M{middle} {:.1}L{middle} {:.1}", frame.y(min), frame.y(max));
        if anomalies.contains(&index) {
            let _ =
                write!(diamonds, "M{middle} {:.1}l6 7l-6 7l-6 -7Z", (frame.y(max) - 18.0).max(0.0));
        }
    }
    [bars, whiskers, diamonds]
}

#[cfg(test)]
mod tests {
    use super::*;
    use vigia_core::{Quality, Sample, Timestamp};

    #[test]
    fn thinning_keeps_a_spike_and_a_gap() {
        let mut reducer =
            vigia_store::Reducer::new(Timestamp::from_millis(0), Timestamp::from_millis(1000), 100)
                .unwrap();
        for (time, value) in
            [(0, Some(0.0)), (250, Some(10.0)), (251, Some(0.0)), (500, None), (800, Some(5.0))]
        {
            let quality = if value.is_some() { Quality::Good } else { Quality::Bad("lost".into()) };
            reducer.add(&Sample::new(value.map(Into::into), quality, Timestamp::from_millis(time)));
        }
        let frame = Frame { width: 10.0, height: 12.0, from: 0, to: 1000, range: (0.0, 10.0) };
        assert_eq!(
            line(&reducer.finish(), 100, &frame),
            "M0.0 11.0L2.0 11.0L3.0 1.0L3.0 11.0L5.0 11.0M8.0 6.0L10.0 6.0"
        );
    }
}
