//! Walks a descriptor section by section, going on past every mistake.

mod adapters;
mod alarms;
mod calendar;
mod generator;
mod links;
mod pulses;
mod recipes;
mod renames;
mod scripts;
mod servers;
mod settings;
mod system;
mod tags;

use crate::{Node, Parts, TagBook, xml};
use crate::{limits, report::Report};
use std::collections::{HashMap, hash_map::Entry};
use std::path::{Path, PathBuf};
use std::{borrow::Cow, cell::RefCell, sync::Arc, time::Duration};
use vigia_core::alarm::Alarm;
use vigia_core::code::{Code, Compiler, Expression, Script};
use vigia_core::diagnostic::{Diagnostic, Location};
use vigia_core::plant::Plant;

/// The newest descriptor format that this release reads.
const VERSION: i64 = 1;

/// A plant, as far as it could be understood, and its mistakes. It may run only if there are none.
pub struct Reading {
    /// The plant, unless the file is not even a descriptor.
    pub plant: Option<Plant>,
    /// The mistakes, by file and line.
    pub mistakes: Vec<Diagnostic>,
}

/// What the sections share while they are read.
struct Reader<'a> {
    path: &'a Path,
    report: &'a Report,
    compiler: &'a dyn Compiler,
    book: TagBook,
    alarms: Vec<Alarm>,
    /// Each script file is compiled once, however many alarms share it.
    script_files: RefCell<HashMap<PathBuf, Option<Arc<dyn Script>>>>,
}

impl Reader<'_> {
    fn keep<T>(&self, compiled: Result<T, Vec<Diagnostic>>) -> Option<T> {
        compiled
            .map_err(|mistakes| {
                mistakes.into_iter().for_each(|mistake| self.report.add(|| mistake))
            })
            .ok()
    }

    fn expression(&self, code: Option<Code>) -> Option<Arc<dyn Expression>> {
        self.keep(self.compiler.expression(&self.afford(code?)?, &self.book.names))
    }

    fn script(&self, code: Code) -> Option<Arc<dyn Script>> {
        self.keep(self.compiler.script(&self.afford(code)?, &self.book.names))
    }

    fn afford<'c>(&self, code: Code<'c>) -> Option<Code<'c>> {
        self.report.spend(limits::CODE, code.text.len(), || code.at.clone()).then_some(code)
    }
}

/// The names given so far to one kind of thing.
#[derive(Default)]
struct Taken<'a>(HashMap<Cow<'a, str>, Location>);

impl<'a> Taken<'a> {
    /// Takes a name, or reports where it was first taken.
    fn take(&mut self, node: &Node, what: &str, name: impl Into<Cow<'a, str>>) -> bool {
        match self.0.entry(name.into()) {
            Entry::Vacant(free) => _ = free.insert(node.at("name")),
            Entry::Occupied(first) => {
                duplicate(node, what, first.key(), first.get());
                return false;
            }
        }
        true
    }
}

fn duplicate(node: &Node, what: &str, name: &str, first: &Location) {
    // Counting lines takes long in a large file.
    if node.is_past_help() {
        return;
    }
    let cure = match node.list_file() {
        Some(_) => {
            "rename one of them; or on the <include>, name such rows in skip, or map a second column to name"
        }
        None => "rename one of them",
    };
    node.error(
        "name",
        format!("duplicate {what} name \"{name}\""),
        format!("{} already has it; {cure}", first.seen_from(&node.at("name"))),
    );
}

/// The entries of every section with this name.
fn entries<'a>(
    root: &Node<'a>,
    section: &'static str,
    kinds: &[&'static str],
) -> impl Iterator<Item = Node<'a>> + use<'a> {
    let kinds = kinds.to_vec();
    root.children(&[section]).flat_map(move |section| section.children(&kinds))
}

/// Reads a descriptor. The paths in it are relative to its own.
pub fn read(file: &Location, compiler: &dyn Compiler, parts: &mut dyn Parts) -> Reading {
    let report = Report::default();
    let included = typed_arena::Arena::new();
    let plant = expanded(file, &included, parts, &report).and_then(|(root, sources)| {
        let reader = Reader {
            path: &file.file.path,
            report: &report,
            compiler,
            book: TagBook::default(),
            alarms: Vec::new(),
            script_files: RefCell::default(),
        };
        read_plant(reader, &Node::new(&root, "", &report), sources, parts)
    });
    Reading { plant: plant.filter(|_| !report.is_over()), mistakes: report.finish(file) }
}

/// Reads a text that is one element alone, or gives its mistakes.
pub fn read_element<T>(file: &Location, read: fn(&Node) -> T) -> Result<T, Vec<Diagnostic>> {
    let element = xml::parse(file).map_err(|mistake| vec![mistake])?;
    let report = Report::default();
    let result = read(&Node::new(&element, "", &report));
    let mistakes = report.finish(file);
    if mistakes.is_empty() { Ok(result) } else { Err(mistakes) }
}

/// Where a descriptor's elements have come from, besides itself.
struct Sources {
    includes: Vec<PathBuf>,
    /// What the built-in templates that it uses say of themselves.
    templates: Vec<String>,
}

/// The descriptor's tree, with its includes and templates filled in.
fn expanded<'a>(
    file: &'a Location,
    included: &'a typed_arena::Arena<Location>,
    parts: &dyn Parts,
    report: &Report,
) -> Option<(xml::Element<'a>, Sources)> {
    let mut root = xml::parse(file).map_err(|mistake| report.add(|| mistake)).ok()?;
    let includes = crate::includes::expand(&mut root, included, parts, report)?;
    let library = crate::library::Library::read(&root, parts, included);
    let templates = crate::templates::expand(&mut root, &library, report)?;
    Some((root, Sources { includes, templates }))
}

fn is_readable(root: &Node) -> bool {
    if matches!(root.kind(), "essa" | "ui") {
        let what =
            if root.kind() == "ui" { "a Qt screen, as ESSA has them" } else { "an ESSA project" };
        let cure = "turn the project into a plant with `vigia import PROJECT.xml -o DIR`";
        root.error("", format!("this is {what}, and no Vigia descriptor"), cure);
    } else if root.kind() != "plant" {
        root.error(
            "",
            format!("the root element is <{}>", root.kind()),
            "a descriptor begins with <plant>",
        );
    } else if let Some(version) = root
        .parse("version", |text| {
            text.trim_end_matches(".0").parse::<i64>().map_err(|_| "write version=\"1\"".into())
        })
        .filter(|version| *version != VERSION)
    {
        root.error(
            "version",
            format!("this release reads descriptors of version {VERSION}, not {version}"),
            "use a newer Vigia",
        );
    } else {
        // Editors use these to find a schema.
        root.has("xmlns:xsi");
        root.has("xsi:noNamespaceSchemaLocation");
        return true;
    }
    root.excuse();
    false
}

fn read_plant(
    mut reader: Reader,
    root: &Node,
    Sources { includes, templates }: Sources,
    parts: &mut dyn Parts,
) -> Option<Plant> {
    if !is_readable(root) {
        return None;
    }
    let scan = root.period("scan").unwrap_or(Duration::from_secs(1));
    let calendar = calendar::read(root);
    reader.book.has_shifts = root.has("shifts");
    let mut wiring = links::Wiring::read(root, parts);
    let declared = tags::read(&mut reader, root, scan, &wiring, parts);
    let mut renamed = tags::renamed(&reader, &declared);
    calendar::finish_tags(&mut reader, &declared, &mut renamed);
    let builtins = system::builtins(&mut reader);
    let (links, devices) = wiring.finish(&mut reader);
    tags::finish_link_tags(&reader, &declared, &devices, parts);
    let access = settings::access(&reader, root);
    reader.book.devices = devices.iter().map(|device| device.name.clone()).collect();
    reader.book.buttons = scripts::buttons(root);
    let services = wiring.read_services(&mut reader, root, access.is_some(), parts);
    tags::compile(&mut reader, &declared);
    let (mut tag_adapters, widget_adapters, graph) = adapters::read(&reader, root, &declared);
    system::output_alarms(&mut reader, &mut tag_adapters, &renamed);
    let pulses = pulses::read(&mut reader, &declared, &renamed);
    drop(declared);
    let sound = alarms::read(&mut reader, root);
    let recipes = recipes::read(&mut reader, root, &pulses, &mut renamed);
    let mut jobs = scripts::read(&mut reader, root);
    let model = scripts::model(&mut reader, root, &mut jobs);
    let clock = calendar::watch(&mut reader, root, &jobs);
    let (screens, look) = settings::screens(root);
    reader.book.tags.shrink_to_fit();
    reader.alarms.shrink_to_fit();
    let mut plant = Plant {
        name: root.text("name").unwrap_or("Plant").into(),
        scan,
        calendar,
        recipes,
        model,
        clock,
        write_deadline: root.period("write-deadline").unwrap_or(Duration::from_secs(5)),
        sound,
        storage: settings::storage(&reader, root),
        screens,
        look,
        access,
        watch: root.get("watch").unwrap_or(true),
        links,
        devices,
        services,
        tags: reader.book.tags,
        names: reader.book.names,
        renamed,
        tag_adapters,
        widget_adapters,
        graph,
        together: Vec::new(),
        pulses,
        templates,
        alarms: reader.alarms,
        jobs,
        builtins,
        includes,
        warnings: reader.report.take_warnings(),
    };
    plant.together = vigia_core::together::groups(&plant);
    for group in &plant.together {
        if let Some(device) = plant.tag(group[0]).device() {
            parts.group_link_tags(plant.devices[device].link, group);
        }
    }
    Some(plant)
}
