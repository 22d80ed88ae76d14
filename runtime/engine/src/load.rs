//! Loads a descriptor with the link types, server types and language that the engine knows.

use crate::service::{ServiceConfig, ServiceType};
use std::path::{Path, PathBuf};
use std::{fmt, sync::Arc};
use vigia_core::diagnostic::{Diagnostic, Location};
use vigia_core::{TagId, plant::Plant};
use vigia_descriptor::{
    ColumnGuess, LinkShape, Node, Parts, Point, ServiceShape, TagBook, TagSlot,
};
use vigia_link::{Catalog, LinkConfig, LinkType};
use vigia_script::{Function, Rhai};

/// Everything that is wrong with a plant. It prints each mistake with its place, cause and cure.
#[derive(Clone)]
pub struct LoadError(Vec<Diagnostic>);

impl From<Vec<Diagnostic>> for LoadError {
    fn from(mistakes: Vec<Diagnostic>) -> Self {
        Self(mistakes)
    }
}

impl LoadError {
    /// The files that the mistakes are in.
    #[doc(hidden)]
    pub fn files(&self) -> impl Iterator<Item = PathBuf> {
        self.0.iter().filter_map(|mistake| Some(mistake.at.as_ref()?.file.path.clone()))
    }
}

impl fmt::Display for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut seen = std::collections::HashSet::new();
        // A script that two alarms share has its mistakes found twice.
        let texts: Vec<String> = self
            .0
            .iter()
            .map(Diagnostic::to_string)
            .filter(|text| seen.insert(text.clone()))
            .collect();
        f.write_str(&texts.join("\n\n"))?;
        if texts.len() > 1 { write!(f, "\n\n{} mistakes", texts.len()) } else { Ok(()) }
    }
}

/// A `main` that returns this error prints it with `Debug`, so that form is the readable one too.
impl fmt::Debug for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "\n{self}")
    }
}

impl std::error::Error for LoadError {}

/// The types of link and server, and the functions, that a descriptor may use.
#[derive(Clone, Default)]
pub struct Extensions {
    /// The elements of `<links>`.
    pub links: Vec<LinkType>,
    /// The elements of `<servers>`.
    pub services: Vec<ServiceType>,
    /// The elements of `<links>` that this build was made without, so that a mistake can say so.
    pub omitted_links: Vec<&'static str>,
    /// The same for `<servers>`.
    pub omitted_services: Vec<&'static str>,
    /// What scripts may call, besides their own functions.
    pub functions: Vec<Function>,
}

impl Extensions {
    /// Adds an element of `<servers>`. Its reader reports mistakes on the node, and goes on with defaults.
    pub fn add_service<T: ServiceConfig>(
        &mut self,
        element: &'static str,
        read: impl Fn(&Node, &TagBook) -> T + Send + Sync + 'static,
    ) {
        self.services.push(ServiceType {
            element,
            read: Arc::new(move |node, tags| Arc::new(read(node, tags))),
        });
    }

    /// The descriptor's XML Schema.
    pub fn schema(&self) -> String {
        let parts: Vec<&str> = self.links.iter().map(|kind| kind.schema).collect();
        vigia_descriptor::schema::assemble(&parts)
    }

    /// The mistakes in a descriptor, but for those of its screens.
    pub fn mistakes_in(&self, file: &Location) -> Vec<Diagnostic> {
        Loaded::from_source(file, self, |_| Vec::new())
            .err()
            .map(|error| error.0)
            .unwrap_or_default()
    }
}

struct Reader<'a> {
    catalog: Catalog,
    extensions: &'a Extensions,
    services: Vec<Arc<dyn ServiceConfig>>,
}

impl Parts for Reader<'_> {
    fn link_kinds(&self) -> Vec<&'static str> {
        self.catalog.link_kinds()
    }

    fn omitted_link_kinds(&self) -> &[&'static str] {
        &self.extensions.omitted_links
    }

    fn omitted_service_kinds(&self) -> &[&'static str] {
        &self.extensions.omitted_services
    }

    fn templates(&self) -> Vec<&'static str> {
        self.catalog.templates()
    }

    fn guess_column(&self, heading: &str, cells: &[String]) -> Option<ColumnGuess> {
        self.catalog.guess_column(heading, cells)
    }

    fn read_link(&mut self, node: &Node) -> LinkShape {
        self.catalog.read_link(node)
    }

    fn read_link_tag(&mut self, link: usize, node: &Node, slot: TagSlot) -> Option<Point> {
        self.catalog.read_link_tag(link, node, slot)
    }

    fn finish_link_tag(&mut self, link: usize, node: &Node, tag: TagId, tags: &TagBook) {
        self.catalog.finish_link_tag(link, node, tag, tags);
    }

    fn group_link_tags(&mut self, link: usize, group: &[TagId]) {
        self.catalog.group_link_tags(link, group);
    }

    fn service_kinds(&self) -> Vec<&'static str> {
        self.extensions.services.iter().map(|kind| kind.element).collect()
    }

    fn read_service(&mut self, node: &Node, tags: &TagBook) -> ServiceShape {
        let config = self
            .extensions
            .services
            .iter()
            .find(|kind| kind.element == node.kind())
            .map(|kind| (kind.read)(node, tags));
        self.services.extend(config.clone());
        config.map(|config| config.shape()).unwrap_or_default()
    }
}

/// A plant, with the settings of its links and servers.
#[derive(Clone)]
pub struct Loaded {
    /// The descriptor's path.
    pub path: PathBuf,
    /// The model.
    pub plant: Arc<Plant>,
    /// One for each of the plant's links.
    pub links: Vec<Arc<dyn LinkConfig>>,
    /// One for each of its servers.
    pub services: Vec<Arc<dyn ServiceConfig>>,
}

impl Loaded {
    /// Loads a descriptor that has no mistakes. `also` finds more of them, in the plant as far as it is
    /// understood, so that all are reported in one run.
    pub fn load(
        path: &Path,
        extensions: &Extensions,
        also: impl FnOnce(&Plant) -> Vec<Diagnostic>,
    ) -> Result<Self, LoadError> {
        let file = vigia_descriptor::files::read(path, None).map_err(|mistake| vec![mistake])?;
        Self::from_source(&file, extensions, also)
    }

    /// Like [`Self::load`], from text that is already read.
    pub fn from_source(
        file: &Location,
        extensions: &Extensions,
        also: impl FnOnce(&Plant) -> Vec<Diagnostic>,
    ) -> Result<Self, LoadError> {
        let mut reader = Reader {
            catalog: Catalog::new(extensions.links.clone()),
            extensions,
            services: Vec::new(),
        };
        let mut reading =
            vigia_descriptor::read(file, &Rhai::with(&extensions.functions), &mut reader);
        reading.mistakes.extend(reading.plant.as_ref().map(also).unwrap_or_default());
        let plant =
            reading.plant.filter(|_| reading.mistakes.is_empty()).ok_or(reading.mistakes)?;
        let links = reader.catalog.links.into_iter().map(Arc::from).collect();
        Ok(Self {
            path: file.file.path.clone(),
            plant: Arc::new(plant),
            links,
            services: reader.services,
        })
    }

    /// The plant as understood, in words.
    pub fn describe(&self) -> String {
        vigia_descriptor::describe(&self.plant, &self.path, &|link, tag| {
            self.links[link].address(tag)
        })
    }

    /// The folder for logs and history. A simulation has one of its own.
    pub fn store_folder(&self, simulate: bool) -> PathBuf {
        let folder = &self.plant.storage.path;
        if simulate { folder.join("simulated") } else { folder.clone() }
    }
}
