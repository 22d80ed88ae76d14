//! Groups a polled device's points into the requests that read them.

/// Where a point is.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span<Area> {
    /// Only points of one area share a request. It holds all that sets them apart, such as their table and period.
    pub area: Area,
    /// Its first address.
    pub start: u32,
    /// The address after its last.
    pub end: u32,
}

/// Gives the points of each request, as [`plan`] does. The points of a group stay in one request wherever `may_span` lets them,
/// though `may_join` would find two requests cheaper.
pub fn plan_with_groups<Point, Area: Ord + Copy>(
    points: Vec<Point>,
    span: impl Fn(&Point) -> Span<Area>,
    group: impl Fn(&Point) -> Option<usize>,
    may_span: impl Fn(&Area, u32, u32) -> bool,
    may_join: impl Fn(&Area, u32, u32) -> bool,
) -> Vec<Vec<Point>> {
    if points.iter().all(|point| group(point).is_none()) {
        return plan(points, span, may_join);
    }
    let (grouped, single): (Vec<_>, Vec<_>) =
        points.into_iter().partition(|point| group(point).is_some());
    let in_group = |point: &Point| {
        let Span { area, start, end } = span(point);
        Span { area: (area, group(point)), start, end }
    };
    let mut bundles = plan(grouped, in_group, |(area, _), gap, length| may_span(area, gap, length));
    bundles.extend(single.into_iter().map(|point| vec![point]));
    let of_bundle = |bundle: &Vec<Point>| {
        let end = bundle.iter().map(|point| span(point).end).max().unwrap_or_default();
        Span { end, ..span(&bundle[0]) }
    };
    let mut blocks = Vec::new();
    for bundles in plan(bundles, of_bundle, may_join) {
        let mut points: Vec<Point> = bundles.into_iter().flatten().collect();
        points.sort_by_key(&span);
        blocks.push(points);
    }
    blocks
}

/// Gives the points of each request, by rising address. `may_join` says whether a request in an area may span
/// an unused gap of some addresses, and so grow to some length.
pub fn plan<Point, Area: Ord>(
    mut points: Vec<Point>,
    span: impl Fn(&Point) -> Span<Area>,
    may_join: impl Fn(&Area, u32, u32) -> bool,
) -> Vec<Vec<Point>> {
    points.sort_by_key(&span);
    let mut blocks: Vec<(Span<Area>, Vec<Point>)> = Vec::new();
    for point in points {
        let next = span(&point);
        match blocks.last_mut() {
            Some((block, members))
                if block.area == next.area
                    && may_join(
                        &next.area,
                        next.start.saturating_sub(block.end),
                        next.end - block.start,
                    ) =>
            {
                block.end = block.end.max(next.end);
                members.push(point);
            }
            _ => blocks.push((next, vec![point])),
        }
    }
    blocks.into_iter().map(|(_, members)| members).collect()
}
