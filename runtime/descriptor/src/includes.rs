//! Replaces each `<include>` with what its file holds, before templates are expanded.

use crate::report::Report;
use crate::sheet::{self, Options};
use crate::xml::{self, Attribute, Element, MAX_ELEMENTS};
use crate::{Node, Parts, files};
use std::path::{Path, PathBuf};
use typed_arena::Arena;
use vigia_core::diagnostic::Location;

const MAX_DEPTH: usize = 8;
const MAX_FILES: usize = 10_000;

struct Includer<'a, 'r> {
    /// Elements borrow from their files, which must therefore stay where they are.
    files: &'a Arena<Location>,
    report: &'r Report,
    parts: &'r dyn Parts,
    /// The files that are being read, the descriptor first.
    open: Vec<PathBuf>,
    read: Vec<PathBuf>,
    bytes: usize,
    elements: usize,
    /// Whether everything could be included. If not, later mistakes would only follow from that.
    is_whole: bool,
}

fn identity(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.into())
}

impl<'a> Includer<'a, '_> {
    fn expand(&mut self, parent: &mut Element<'a>) {
        if !parent.has_descendant("include") {
            return;
        }
        for mut child in std::mem::take(&mut parent.children) {
            if child.name != "include" {
                self.expand(&mut child);
                parent.children.push(child);
            } else if let Some(included) = self.include(&child, parent.name) {
                parent.children.extend(included);
            } else {
                self.is_whole = false;
            }
        }
    }

    fn is_full(&self) -> bool {
        self.read.len() > MAX_FILES
            || self.bytes as u64 > files::MAX_FILE
            || self.elements > MAX_ELEMENTS
    }

    fn include(&mut self, element: &Element<'a>, parent: &str) -> Option<Vec<Element<'a>>> {
        let node = Node::new(element, parent, self.report);
        let path = node.required("file").and_then(|_| node.path("file"));
        if self.is_full() || path.as_deref().is_some_and(sheet::is_list) {
            node.excuse();
        }
        if !element.children.is_empty() || element.text.is_some() {
            node.excuse();
            node.error(
                "",
                "an <include> takes nothing inside it",
                "end it with />, and move this after it",
            );
        }
        let path = path.filter(|_| !self.is_full())?;
        let options =
            if sheet::is_list(&path) { Some(Options::read(&node, element)?) } else { None };
        let file = self.open_file(&node, path, options.as_ref())?;
        let included = if let Some(options) = &options {
            let rows = sheet::read(file, options, self.parts, self.report)?;
            Element { children: rows, ..Element::new(element.file, "tags") }
        } else {
            xml::parse(file).map_err(|mistake| self.report.add(|| mistake)).ok()?
        };
        self.elements += included.size();
        self.check_room(&node)?;
        Some(self.fit(included, file, parent))
    }

    fn open_file(
        &mut self,
        node: &Node,
        path: PathBuf,
        list: Option<&Options>,
    ) -> Option<&'a Location> {
        if self.open.contains(&identity(&path)) || self.open.len() > MAX_DEPTH {
            node.error(
                "file",
                format!("files include each other in a loop, or more than {MAX_DEPTH} deep"),
                "remove this <include>",
            );
            return None;
        }
        let file = match list {
            Some(options) => sheet::open(&path, node, options, self.report)?,
            None => files::read(&path, Some(node.at("file")))
                .map_err(|mistake| self.report.add(|| mistake))
                .ok()?,
        };
        self.bytes += file.file.text.len();
        self.read.push(path);
        self.check_room(node)?;
        Some(self.files.alloc(file))
    }

    fn check_room(&self, node: &Node) -> Option<()> {
        if self.is_full() {
            let cause = format!(
                "the included files are more than {MAX_FILES}, or have more than {} MiB or {MAX_ELEMENTS} elements in all",
                files::MAX_FILE >> 20
            );
            node.error("file", cause, "look for files that are included many times");
        }
        (!self.is_full()).then_some(())
    }

    /// A root of the parent's own kind only wraps what goes into the parent.
    fn fit(&mut self, mut root: Element<'a>, file: &Location, parent: &str) -> Vec<Element<'a>> {
        self.open.push(identity(&file.file.path));
        self.expand(&mut root);
        self.open.pop();
        if root.name != parent {
            return vec![root];
        }
        let node = Node::new(&root, parent, self.report);
        node.excuse();
        let is_setting = |given: &&Attribute| {
            (given.name, given.value.trim()) != ("version", "1") && !given.name.contains(':')
        };
        if let Some(setting) = root.attributes.iter().find(is_setting) {
            let cure = match parent {
                "plant" => "set it in the descriptor itself",
                _ => "move the <include> out, into <plant>",
            };
            let cause =
                format!("{} would be lost, as this is included in a <{parent}>", setting.name);
            node.error(setting.name, cause, cure);
        }
        if root.text.is_some() {
            node.error(
                "",
                format!("<{parent}> takes no text"),
                "remove it, or make it a <!-- comment -->",
            );
        }
        drop(node);
        root.children
    }
}

/// Expands a descriptor in place, and gives the files that it includes, unless one could not be.
pub(crate) fn expand<'a>(
    root: &mut Element<'a>,
    files: &'a Arena<Location>,
    parts: &dyn Parts,
    report: &Report,
) -> Option<Vec<PathBuf>> {
    let mut includer = Includer {
        files,
        report,
        parts,
        open: vec![identity(&root.file.file.path)],
        read: Vec::new(),
        bytes: 0,
        elements: 0,
        is_whole: true,
    };
    includer.expand(root);
    includer.is_whole.then_some(includer.read)
}
