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
