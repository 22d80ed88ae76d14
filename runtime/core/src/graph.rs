//! The order in which expressions and tag-to-tag adapters run. It is sorted once, at load.

use crate::{
    TagId,
    adapter::TagAdapter,
    tag::{Property, Tag},
};
use std::collections::BTreeSet;

/// One step that derives a tag from others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Node {
    /// Works this tag out from others.
    Compute(TagId),
    /// Runs this tag-to-tag adapter.
    Adapt(usize),
}

/// For each tag, a short list of indices, packed into two arrays.
#[derive(Clone, Debug, Default)]
pub struct TagIndex {
    starts: Vec<u32>,
    items: Vec<u32>,
}

impl TagIndex {
    /// Builds the index for `tags` tags.
    pub fn new(tags: usize, mut pairs: Vec<(TagId, u32)>) -> Self {
        if pairs.is_empty() {
            return Self::default();
        }
        pairs.sort_unstable();
        pairs.dedup();
        let starts = (0..=tags)
            .map(|tag| pairs.partition_point(|pair| pair.0.index() < tag) as u32)
            .collect();
        Self { starts, items: pairs.into_iter().map(|pair| pair.1).collect() }
    }

    /// The indices listed for a tag, in rising order.
    #[inline]
    pub fn get(&self, tag: TagId) -> &[u32] {
        match self.starts.get(tag.index()..tag.index() + 2) {
            Some(&[start, end]) => &self.items[start as usize..end as usize],
            _ => &[],
        }
    }

    /// Whether no tag has any.
    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }
}

/// The nodes, each after all that feed it.
#[derive(Clone, Debug, Default)]
pub struct Graph {
    nodes: Vec<Node>,
    readers: TagIndex,
    /// For each tag, the adapters that give it its value, and those that switch its `state` or `provider`.
    feeders: TagIndex,
    switchers: TagIndex,
    /// For each adapter, its place in `nodes`.
    ranks: Vec<u32>,
}

impl Graph {
    /// Sorts the nodes, or returns every loop as the tags around it, in the direction that values flow.
    pub fn new(tags: &[Tag], adapters: &[TagAdapter]) -> Result<Self, Vec<Vec<TagId>>> {
        let mut steps: Vec<(Node, &[TagId], TagId)> = Vec::new();
        for (id, tag) in (0..).map(TagId).zip(tags) {
            if tag.source.is_derived() {
                steps.push((Node::Compute(id), tag.source.inputs(), id));
            }
        }
        for (index, adapter) in adapters.iter().enumerate() {
            steps.push((Node::Adapt(index), std::slice::from_ref(&adapter.from.0), adapter.to.0));
        }
        let edges = steps
            .iter()
            .flat_map(|(_, inputs, output)| inputs.iter().map(|input| (*output, input.0)));
        let depth = depths(tags.len(), &TagIndex::new(tags.len(), edges.collect()))?;
        // A tag is switched before it is fed, so that the order of the declarations does not matter.
        let feeds =
            |node| matches!(node, Node::Adapt(index) if adapters[index].to.1 == Property::Value);
        steps.sort_by_key(|(node, _, output)| (depth[output.index()], feeds(*node)));
        let reads = (0..)
            .zip(&steps)
            .flat_map(|(rank, (_, inputs, _))| inputs.iter().map(move |input| (*input, rank)));
        let readers = TagIndex::new(tags.len(), reads.collect());
        let targets = adapters.iter().map(|adapter| adapter.to.0).zip(0..);
        let (feeders, switchers) =
            targets.partition(|(_, index)| feeds(Node::Adapt(*index as usize)));
        let mut ranks = vec![0; adapters.len()];
        for (rank, (node, ..)) in (0..).zip(&steps) {
            if let Node::Adapt(index) = node {
                ranks[*index] = rank;
            }
        }
        Ok(Self {
            ranks,
            nodes: steps.into_iter().map(|step| step.0).collect(),
            readers,
            feeders: TagIndex::new(tags.len(), feeders),
            switchers: TagIndex::new(tags.len(), switchers),
        })
    }

    /// The nodes, each after all that feed it.
    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// The adapters that give a tag its value.
    pub fn feeders(&self, tag: TagId) -> impl Iterator<Item = usize> {
        self.feeders.get(tag).iter().map(|index| *index as usize)
    }

    /// The adapters that switch a tag's `state` or `provider`.
    pub fn switchers(&self, tag: TagId) -> impl Iterator<Item = usize> {
        self.switchers.get(tag).iter().map(|index| *index as usize)
    }

    /// Whether any node reads this tag.
    #[inline]
    pub fn is_read(&self, tag: TagId) -> bool {
        !self.readers.get(tag).is_empty()
    }
}

/// How many steps each tag is from a source. The walk keeps its own stack, since chains may be long.
fn depths(tags: usize, feeders: &TagIndex) -> Result<Vec<u32>, Vec<Vec<TagId>>> {
    const UNSEEN: u32 = u32::MAX;
    const ON_PATH: u32 = u32::MAX - 1;
    const MOST_LOOPS: usize = 50;
    let mut depth = vec![UNSEEN; tags];
    let mut loops = Vec::new();
    let mut path: Vec<(TagId, usize)> = Vec::new();
    for root in 0..tags {
        if depth[root] == UNSEEN {
            depth[root] = ON_PATH;
            path.push((TagId(root as u32), 0));
        }
        while let Some((tag, next)) = path.last_mut() {
            let inputs = feeders.get(*tag);
            let Some(&input) = inputs.get(*next) else {
                let below = inputs
                    .iter()
                    .map(|input| depth[*input as usize])
                    .filter(|d| *d < ON_PATH)
                    .max();
                depth[tag.index()] = below.map_or(0, |d| d + 1);
                path.pop();
                continue;
            };
            *next += 1;
            if depth[input as usize] == UNSEEN {
                depth[input as usize] = ON_PATH;
                path.push((TagId(input), 0));
            } else if depth[input as usize] == ON_PATH && loops.len() < MOST_LOOPS {
                let around = path.iter().rev().map(|step| step.0).take_while(|tag| tag.0 != input);
                loops.push(std::iter::once(TagId(input)).chain(around).collect());
            }
        }
    }
    if loops.is_empty() { Ok(depth) } else { Err(loops) }
}

/// The nodes that a change has yet to visit.
#[derive(Debug, Default)]
pub struct Agenda(BTreeSet<u32>);

impl Agenda {
    /// Every node of a graph.
    pub fn all(graph: &Graph) -> Self {
        Self((0..graph.nodes.len() as u32).collect())
    }

    /// Adds the nodes that read a tag.
    #[inline]
    pub fn changed(&mut self, graph: &Graph, tag: TagId) {
        for rank in graph.readers.get(tag) {
            self.0.insert(*rank);
        }
    }

    /// Adds the adapters that give a tag its value.
    pub fn feed_again(&mut self, graph: &Graph, tag: TagId) {
        self.0.extend(graph.feeders(tag).map(|index| graph.ranks[index]));
    }

    /// Takes the next node. All that feeds it has run, so it will not come up again in this pass.
    pub fn next(&mut self, graph: &Graph) -> Option<Node> {
        self.0.pop_first().map(|rank| graph.nodes[rank as usize])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{ValueType, adapter::Mapping, tag::Source};

    fn graph(tags: usize, edges: &[(u32, u32)]) -> Result<Graph, Vec<Vec<TagId>>> {
        let tag = Tag::new("t", ValueType::F64, Source::Memory(None), Default::default());
        let adapter = |&(from, to): &(u32, u32)| TagAdapter {
            from: (TagId(from), Property::Value),
            to: (TagId(to), Property::Value),
            mapping: Mapping::Continuous(None),
            write_on_start: false,
            write_simulated: false,
            hold: false,
            differs: None,
        };
        Graph::new(&vec![tag; tags], &edges.iter().map(adapter).collect::<Vec<_>>())
    }

    #[test]
    fn a_change_visits_only_what_depends_on_it_each_node_once() {
        let edges = [(3, 4), (2, 3), (0, 3), (1, 2), (0, 1), (5, 6)];
        let graph = graph(7, &edges).unwrap();
        let mut agenda = Agenda::default();
        agenda.changed(&graph, TagId(0));
        let mut visited = Vec::new();
        while let Some(Node::Adapt(index)) = agenda.next(&graph) {
            visited.push(edges[index]);
            agenda.changed(&graph, TagId(edges[index].1));
        }
        assert_eq!(visited, [(0, 1), (1, 2), (2, 3), (0, 3), (3, 4)]);
    }

    #[test]
    fn every_loop_is_named_in_the_direction_of_flow() {
        let loops = graph(5, &[(0, 1), (1, 2), (2, 0), (2, 3), (4, 4)]).unwrap_err();
        assert_eq!(loops, [vec![TagId(0), TagId(1), TagId(2)], vec![TagId(4)]]);
    }

    #[test]
    fn a_very_long_chain_sorts_without_recursion() {
        let edges: Vec<_> = (0..50_000).map(|n| (n + 1, n)).collect();
        assert_eq!(graph(50_001, &edges).unwrap().nodes[0], Node::Adapt(49_999));
    }
}
