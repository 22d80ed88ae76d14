//! One tag's intervals as SVG.

use crate::commands::escape;
use std::fmt::Write;
use vigia_core::{Timestamp, axis, tag::Details, time::local};
use vigia_store::{Bucket, extent};

const WIDTH: f64 = 900.0;
const HEIGHT: f64 = 170.0;
const LEFT: f64 = 52.0;
const TOP: f64 = 20.0;

/// A bar for each mean, a line for each range, and a diamond on each anomaly. A gap stays empty.
pub fn svg(
    title: &str,
    details: &Details,
    buckets: &[Bucket],
    width: i64,
    anomalies: &[usize],
) -> String {
    let (Some(first), Some(seen)) = (buckets.first(), extent(buckets)) else {
        return "<p>No data in this period.</p>".into();
    };
    let declared =
        details.min.zip(details.max).filter(|range| range.0 <= seen.0 && seen.1 <= range.1);
    let range = declared.unwrap_or_else(|| axis::round_range((seen.0.min(0.0), seen.1.max(0.0))));
    let (from, span) = (first.start.millis(), buckets.len() as i64 * width);
    let x = |time: i64| LEFT + (time - from) as f64 / span as f64 * (WIDTH - LEFT - 20.0);
    let y = |value: f64| {
        TOP + HEIGHT * (1.0 - ((value - range.0) / (range.1 - range.0)).clamp(0.0, 1.0))
    };
    let mut svg = format!(
        r#"<svg viewBox="0 0 {WIDTH} {}" role="img" aria-label="{}">"#,
        TOP + HEIGHT + 24.0,
        escape(title)
    );
    for (value, label) in axis::values(range, 5) {
        let at = y(value);
        let _ = write!(
            svg,
            r#"<path class="grid" d="M{LEFT} {at:.1}H{}"/><text x="{}" y="{:.1}" text-anchor="end">{label}</text>"#,
            WIDTH - 20.0,
            LEFT - 6.0,
            at + 4.0
        );
    }
    for (time, label) in axis::times(first.start, Timestamp::from_millis(from + span), 12) {
        let _ = write!(
            svg,
            r#"<text x="{:.1}" y="{}" text-anchor="middle">{label}</text>"#,
            x(time.millis()),
            TOP + HEIGHT + 16.0
        );
    }
    for (index, bucket) in buckets.iter().enumerate() {
        let Some(((min, max), mean)) = bucket.range.zip(bucket.mean()) else { continue };
        let (left, right) = (x(bucket.start.millis()), x(bucket.start.millis() + width));
        let (middle, half, class) = (
            left.midpoint(right),
            (right - left) * 0.4,
            if bucket.has_gap { "bar partial" } else { "bar" },
        );
        let tip = format!(
            "{}: mean {mean:.3}, min {min:.3}, max {max:.3}",
            local(bucket.start).format("%Y-%m-%d %H:%M")
        );
        let _ = write!(
            svg,
            r#"<path class="{class}" d="M{:.1} {:.1}V{:.1}H{:.1}V{1:.1}Z"><title>{tip}</title></path>"#,
            middle - half,
            y(0.0),
            y(mean),
            middle + half
        );
        let _ =
            write!(svg, r#"<path class="range" d="M{middle:.1} {:.1}V{:.1}"/>"#, y(min), y(max));
        if anomalies.binary_search(&index).is_ok() {
            let _ = write!(
                svg,
                r#"<path class="anomaly" d="M{middle:.1} {:.1}l5 6l-5 6l-5 -6Z"><title>Anomaly at {tip}</title></path>"#,
                y(max) - 16.0
            );
        }
    }
    svg + "</svg>"
}
