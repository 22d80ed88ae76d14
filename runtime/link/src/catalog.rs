//! The factory that turns `<links>` into link configurations.

use crate::LinkConfig;
use crate::tool::{Subcommand, Tool};
use std::sync::Arc;
use vigia_core::TagId;
use vigia_descriptor::{
    ColumnGuess, LinkShape, Node, Parts, Point, ServiceShape, TagBook, TagSlot,
};

type Read = dyn Fn(&Node) -> Box<dyn LinkConfig> + Send + Sync;

/// See [`Parts::guess_column`].
pub type GuessColumn = fn(&str, &[String]) -> Option<ColumnGuess>;

/// An element of `<links>` with its reader, and all else that its protocol brings.
#[derive(Clone)]
pub struct LinkType {
    element: &'static str,
    read: Arc<Read>,
    templates: Option<&'static str>,
    guess_column: Option<GuessColumn>,
    /// Its part of the [schema](vigia_descriptor::schema).
    pub schema: &'static str,
    /// Its subcommand of `vigia probe`.
    pub probe: Option<Subcommand>,
    /// Its subcommand of `vigia`.
    pub command: Option<Subcommand>,
}

impl LinkType {
    /// A link type. Its reader reports mistakes on the node, and goes on with defaults.
    pub fn new<T: LinkConfig>(
        element: &'static str,
        read: impl Fn(&Node) -> T + Send + Sync + 'static,
    ) -> Self {
        Self {
            element,
            read: Arc::new(move |node| Box::new(read(node))),
            templates: None,
            guess_column: None,
            schema: "",
            probe: None,
            command: None,
        }
    }

    /// Gives it its part of the schema.
    pub fn with_schema(self, schema: &'static str) -> Self {
        Self { schema, ..self }
    }

    /// Gives it [built-in templates](Parts::templates).
    pub fn with_templates(self, templates: &'static str) -> Self {
        Self { templates: Some(templates), ..self }
    }

    /// Has it recognise its own columns in other programs' lists.
    pub fn with_columns(self, guess: GuessColumn) -> Self {
        Self { guess_column: Some(guess), ..self }
    }

    /// Gives it a probe.
    pub fn with_probe<T: Tool>(self) -> Self {
        Self { probe: Some(Subcommand::of::<T>()), ..self }
    }

    /// Gives it a subcommand.
    pub fn with_command<T: Tool>(self) -> Self {
        Self { command: Some(Subcommand::of::<T>()), ..self }
    }
}

/// Reads the links of one descriptor.
pub struct Catalog {
    types: Vec<LinkType>,
    /// The links read so far.
    pub links: Vec<Box<dyn LinkConfig>>,
}

impl Catalog {
    /// A catalog of these types.
    pub fn new(types: Vec<LinkType>) -> Self {
        Self { types, links: Vec::new() }
    }
}

impl Parts for Catalog {
    fn link_kinds(&self) -> Vec<&'static str> {
        self.types.iter().map(|kind| kind.element).collect()
    }

    fn templates(&self) -> Vec<&'static str> {
        self.types.iter().filter_map(|kind| kind.templates).collect()
    }

    fn guess_column(&self, heading: &str, cells: &[String]) -> Option<ColumnGuess> {
        self.types.iter().find_map(|kind| kind.guess_column?(heading, cells))
    }

    fn read_link(&mut self, node: &Node) -> LinkShape {
        let Some(kind) = self.types.iter().find(|kind| kind.element == node.kind()) else {
            return LinkShape::default();
        };
        let config = (kind.read)(node);
        let shape = config.shape();
        self.links.push(config);
        shape
    }

    fn read_link_tag(&mut self, link: usize, node: &Node, slot: TagSlot) -> Option<Point> {
        self.links[link].read_tag(node, slot)
    }

    fn finish_link_tag(&mut self, link: usize, node: &Node, tag: TagId, tags: &TagBook) {
        self.links[link].finish_tag(node, tag, tags);
    }

    fn group_link_tags(&mut self, link: usize, group: &[TagId]) {
        self.links[link].group_tags(group);
    }

    fn service_kinds(&self) -> Vec<&'static str> {
        Vec::new()
    }

    fn read_service(&mut self, _: &Node, _: &TagBook) -> ServiceShape {
        ServiceShape::default()
    }
}
