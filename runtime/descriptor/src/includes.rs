//! Replaces each `<include>` with what its file holds, before templates are expanded.

use crate::report::Report;
use crate::xml::{self, Attribute, Element, MAX_ELEMENTS};
use crate::{Node, files, sheet};
use std::path::{Path, PathBuf};
use typed_arena::Arena;
use vigia_core::diagnostic::Location;

const MAX_DEPTH: usize = 8;
const MAX_FILES: usize = 10_000;

struct Includer<'a, 'r> {
    /// Elements borrow from their files, which must therefore stay where they are.
    files: &'a Arena<Location>,
    report: &'r Report,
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

pub(crate) fn is_sheet(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
    ["csv", "tsv", "txt"].iter().any(|known| extension == *known)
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
        if self.is_full() || path.as_deref().is_some_and(is_sheet) {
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
        let file = self.open_file(&node, path.filter(|_| !self.is_full())?)?;
        let included = if is_sheet(&file.file.path) {
            sheet::read(file, &node, element, self.report)
                .map(|rows| Element { children: rows, ..Element::new(element.file, "tags") })?
        } else {
            xml::parse(file).map_err(|mistake| self.report.add(|| mistake)).ok()?
        };
        self.elements += included.size();
        self.check_room(&node)?;
        Some(self.fit(included, file, parent))
    }

    fn open_file(&mut self, node: &Node, path: PathBuf) -> Option<&'a Location> {
        if self.open.contains(&identity(&path)) || self.open.len() > MAX_DEPTH {
            node.error(
                "file",
                format!("files include each other in a loop, or more than {MAX_DEPTH} deep"),
                "remove this <include>",
            );
            return None;
        }
        let file = files::read(&path, Some(node.at("file")))
            .map_err(|mistake| self.report.add(|| mistake))
            .ok()?;
        self.bytes += file.file.text.len();
        self.read.push(path);
        self.check_room(node)?;
        let is_sheet = is_sheet(&file.file.path);
        Some(self.files.alloc(if is_sheet { sheet::with_plain_headings(file) } else { file }))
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
    report: &Report,
) -> Option<Vec<PathBuf>> {
    let mut includer = Includer {
        files,
        report,
        open: vec![identity(&root.file.file.path)],
        read: Vec::new(),
        bytes: 0,
        elements: 0,
        is_whole: true,
    };
    includer.expand(root);
    includer.is_whole.then_some(includer.read)
}
