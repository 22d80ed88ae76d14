//! One tag's chart: a bar for each interval, which is pale where that is incomplete.

use super::pages::{Colour, INK, MUTED, PALE, Pages};
use crate::content::Series;
use vigia_core::axis;

pub(super) const HEIGHT: f32 = 165.0;
const PLOT: f32 = 110.0;
const AXIS: f32 = 44.0;
const COLOURS: [Colour; 8] = [
    [0.29, 0.4, 0.52],
    [0.07, 0.44, 0.29],
    [0.37, 0.26, 0.71],
    [0.04, 0.53, 0.62],
    [0.43, 0.36, 0.24],
    [0.1, 0.12, 0.13],
    [0.55, 0.55, 0.55],
    [0.54, 0.12, 0.65],
];

fn paler(colour: Colour) -> Colour {
    colour.map(|part| 0.6 + 0.4 * part)
}

/// The stretches of the scale that a row covers, each with its colour. A level has its range, and on that its mean.
fn bars(series: &Series, row: usize) -> Vec<(f64, f64, Colour)> {
    let values: Vec<f64> = series.columns.iter().filter_map(|column| column.values[row]).collect();
    if let (&[min, mean, max], true) = (&values[..], series.is_level) {
        return vec![(min, max, paler(COLOURS[0])), (mean, mean, INK)];
    }
    let mut top = 0.0;
    let mut bars = Vec::new();
    for (value, colour) in values.into_iter().zip(COLOURS).filter(|(value, _)| *value != 0.0) {
        bars.push((f64::min(top, top + value), f64::max(top, top + value), colour));
        top += value;
    }
    bars
}

/// Draws it at the page's `y`. `labels` has one for each interval.
pub(super) fn draw(pages: &mut Pages, series: &Series, labels: &[String], x: f32, width: f32) {
    let (left, top, width) = (x + AXIS, pages.y + 32.0, width - AXIS);
    let unit = if series.unit.is_empty() { String::new() } else { format!(" ({})", series.unit) };
    let title = pages.lines(&format!("{}{unit}", series.title), 10.0, width).swap_remove(0);
    pages.text(x, top - 20.0, 10.0, INK, &title);
    let keys = if series.is_level {
        vec![("min to max", paler(COLOURS[0])), ("mean", INK)]
    } else {
        series.columns.iter().map(|column| &*column.heading).zip(COLOURS).collect()
    };
    let mut key_at = left;
    for (words, colour) in keys {
        let words = format!("{words:.14}");
        pages.fill((key_at, top - 12.0), (5.0, 5.0), colour);
        pages.text(key_at + 7.0, top - 7.0, 7.0, MUTED, &words);
        key_at += 14.0 + pages.font.width(&words, 7.0);
    }
    let mut rows: Vec<_> = (0..labels.len()).map(|row| bars(series, row)).collect();
    // No scale can be worked out for numbers near the largest that there are.
    rows.iter_mut().for_each(|bars| bars.retain(|bar| bar.0.abs().max(bar.1.abs()) < 1e300));
    let extent =
        rows.iter().flatten().map(|bar| (bar.0, bar.1)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
    let (low, high) = axis::round_range(extent.unwrap_or((0.0, 1.0)));
    let height_of = |value: f64| top + PLOT * ((high - value) / (high - low)) as f32;
    for (value, words) in axis::values((low, high), 5) {
        pages.fill((left, height_of(value) - 0.3), (width, 0.6), PALE);
        pages.text_before(left - 4.0, height_of(value) + 2.5, 7.0, MUTED, &words);
    }
    let pitch = width / labels.len().max(1) as f32;
    for (row, bars) in rows.into_iter().enumerate() {
        for (from, to, colour) in bars {
            let colour = if series.coverage[row] < 100.0 { paler(colour) } else { colour };
            let height = (height_of(from) - height_of(to)).max(1.0);
            pages.fill(
                (left + pitch * (row as f32 + 0.1), height_of(from) - height),
                (pitch * 0.8, height),
                colour,
            );
        }
    }
    for (row, label) in labels.iter().enumerate().step_by(labels.len().div_ceil(3).max(1)) {
        pages.fill((left + pitch * row as f32, top + PLOT), (0.6, 3.0), MUTED);
        pages.text(left + pitch * row as f32, top + PLOT + 11.0, 7.0, MUTED, label);
    }
}
