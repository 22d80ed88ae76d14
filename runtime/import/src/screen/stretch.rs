//! Fits a layout to the room that it has, where Vigia's widgets need more than Qt's.

use super::qt::Area;

/// How often room is taken from all, and given back to those that need it.
const ROUNDS: usize = 40;

/// Qt's widgets have empty margins, which forms let overlap. Of two that do, the longer gives way.
pub(super) fn separate(areas: &mut [&mut Area]) {
    for later in 0..areas.len() {
        for earlier in 0..later {
            let shared = |axis: usize| {
                let ([a, b], [c, d]) = (areas[earlier][axis], areas[later][axis]);
                b.min(d) - a.max(c)
            };
            let axis = usize::from(shared(1) < shared(0));
            let length = |index: usize| areas[index][axis][1] - areas[index][axis][0];
            let (long, short) =
                if length(earlier) > length(later) { (earlier, later) } else { (later, earlier) };
            if shared(axis) > 0.0 && shared(axis) < length(short) {
                let [start, end] = areas[short][axis];
                let span = &mut areas[long][axis];
                *span = if span[0] < start { [span[0], start] } else { [end, span[1]] };
            }
        }
    }
}

/// Moves the edges of `spans` along one axis, so that each has its least length and, if that can be,
/// all fit in `room`. Edges keep their order, so what was apart stays apart. It gives the whole length.
pub(super) fn stretch(spans: &mut [([f64; 2], f64)], whole: f64, room: f64) -> f64 {
    let mut edges: Vec<f64> = spans.iter().flat_map(|span| span.0).chain([0.0, whole]).collect();
    edges.sort_by(f64::total_cmp);
    edges.dedup();
    let indices = |ends: [f64; 2]| ends.map(|end| edges.partition_point(|edge| *edge < end));
    let mut gaps: Vec<f64> = edges.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let mut grow = |aim: f64| {
        let shrink = (aim / gaps.iter().sum::<f64>()).min(1.0);
        gaps.iter_mut().for_each(|gap| *gap *= shrink);
        for (ends, least) in &*spans {
            let [first, last] = indices(*ends);
            let factor = (least / gaps[first..last].iter().sum::<f64>()).max(1.0);
            gaps[first..last].iter_mut().for_each(|gap| *gap *= factor);
        }
        gaps.clone()
    };
    // A layout that cannot fit keeps its own proportions, and is dragged.
    let natural = grow(f64::INFINITY);
    let mut rounds = std::iter::repeat_with(|| grow(room - 2.0)).take(ROUNDS);
    let gaps = rounds.find(|gaps| gaps.iter().sum::<f64>() <= room).unwrap_or(natural);
    // An empty sum is -0, which would be written so.
    let place = |index: usize| gaps[..index].iter().sum::<f64>().round().abs();
    spans.iter_mut().for_each(|span| span.0 = indices(span.0).map(place));
    place(gaps.len())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_small_widget_takes_its_room_from_a_large_one_and_stays_below_it() {
        let mut spans = [([0.0, 500.0], 100.0), ([510.0, 530.0], 74.0)];
        assert!(stretch(&mut spans, 530.0, 384.0) <= 384.0);
        let [([0.0, end], _), ([start, last], _)] = spans else { panic!("{spans:?}") };
        assert!(end > 290.0 && start > end && last - start >= 73.0, "{spans:?}");

        let mut roomy = [([10.0, 110.0], 74.0)];
        assert_eq!((stretch(&mut roomy, 200.0, 384.0), roomy[0].0), (200.0, [10.0, 110.0]));
    }
}
