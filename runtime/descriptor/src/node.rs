//! Reads one element's attributes into types, and reports whatever nobody asked for.

use crate::limits::Limit;
use crate::report::Report;
use crate::vocabulary::note;
use crate::xml::{Attribute, Element};
use std::cell::{Cell, RefCell};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::{
    fmt::Display,
    ops::RangeInclusive,
    path::{Path, PathBuf},
    time::Duration,
};
use vigia_core::code::Code;
use vigia_core::diagnostic::{Diagnostic, Location, nearest, suggest};
use vigia_core::time::{parse_duration, show_duration};
use vigia_core::{Value, types::literal};

/// A type that an attribute can hold.
pub trait FromAttribute: Sized {
    /// Reads it from trimmed text, or says how to write it.
    fn from_attribute(text: &str) -> Result<Self, String>;
}

impl FromAttribute for bool {
    fn from_attribute(text: &str) -> Result<Self, String> {
        match text.to_ascii_lowercase().as_str() {
            "true" | "1" | "yes" => Ok(true),
            "false" | "0" | "no" => Ok(false),
            _ => Err("write true or false".into()),
        }
    }
}

/// The cure for something that is nearly a number.
pub(crate) fn comma_cure(text: &str) -> Option<String> {
    let numeric = text.chars().all(|c| c.is_ascii_digit() || "+-., ".contains(c))
        && text.contains(|c: char| c.is_ascii_digit());
    (numeric && text.contains(',')).then(|| "a comma in a number is ambiguous: use a point for decimals, and nothing between thousands".into())
}

impl FromAttribute for f64 {
    fn from_attribute(text: &str) -> Result<Self, String> {
        match literal(&text.replace('\u{2212}', "-")) {
            Value::Bool(_) => None,
            value => value.as_f64(),
        }
        .ok_or_else(|| comma_cure(text).unwrap_or_else(|| "write a number, such as 12.5".into()))
    }
}

impl FromAttribute for i64 {
    fn from_attribute(text: &str) -> Result<Self, String> {
        // Spreadsheets and data frames write whole numbers so.
        match literal(text.strip_suffix(".0").unwrap_or(text)) {
            Value::Int(n) => Ok(n),
            _ => Err(comma_cure(text).unwrap_or_else(|| "write a whole number".into())),
        }
    }
}

impl FromAttribute for Duration {
    fn from_attribute(text: &str) -> Result<Self, String> {
        parse_duration(text)
            .map_err(|_| "write a duration such as 500ms, 1.5s, 10m, 2h or 7d".into())
    }
}

/// An element being read. When it is dropped, each attribute, child or text that nobody asked for is
/// reported, so nothing is ever ignored. A getter that finds a mistake reports it and returns `None`.
pub struct Node<'a> {
    element: &'a Element<'a>,
    parent: &'a str,
    report: &'a Report,
    attributes: RefCell<Vec<&'static str>>,
    children: RefCell<Vec<&'static str>>,
    wants_text: Cell<bool>,
    excused: Cell<bool>,
}

impl<'a> Node<'a> {
    pub(crate) fn new(element: &'a Element<'a>, parent: &'a str, report: &'a Report) -> Self {
        Self {
            element,
            parent,
            report,
            attributes: RefCell::new(Vec::with_capacity(32)),
            children: RefCell::default(),
            wants_text: false.into(),
            excused: false.into(),
        }
    }

    /// The element's name.
    pub fn kind(&self) -> &'a str {
        self.element.name
    }

    pub(crate) fn peek(&self, name: &str) -> Option<&'a Attribute<'a>> {
        self.element.attribute(name)
    }

    /// The place of an attribute's value, or of the element's name if it has no such attribute.
    pub fn at(&self, attribute: &str) -> Location {
        self.element
            .locate(self.peek(attribute).map_or(self.element.name, |attribute| attribute.raw))
    }

    /// Reports a mistake at an attribute, or at the element if it has no such attribute.
    pub fn error(&self, attribute: &str, cause: impl Into<String>, cure: impl Into<String>) {
        self.report.add(|| Diagnostic::new(self.at(attribute), cause, cure));
    }

    /// Reports something that is amiss, and yet lets the plant run.
    pub fn warn(&self, attribute: &str, cause: impl Into<String>, cure: impl Into<String>) {
        self.report.warn(|| Diagnostic::new(self.at(attribute), cause, cure));
    }

    /// Like [`Self::error`], for a mistake that each row of a list would repeat.
    pub fn error_once(&self, attribute: &str, cause: &str, cure: &str) {
        if self.list_file().is_none() || self.report.is_first(self.element.file, cause) {
            self.error(attribute, cause, cure);
        }
    }

    /// Like [`Self::warn`], once for each file.
    pub fn warn_once(&self, attribute: &str, cause: &str, cure: &str) {
        if self.report.is_first(self.element.file, cause) {
            self.warn(attribute, cause, cure);
        }
    }

    /// Reports that an attribute names something that does not exist.
    pub fn unknown<'k>(
        &self,
        attribute: &str,
        what: &str,
        name: &str,
        known: impl IntoIterator<Item = &'k str>,
    ) {
        self.report.add(|| {
            Diagnostic::new(
                self.at(attribute),
                format!("no {what} named \"{name}\""),
                suggest(name, known),
            )
        });
    }

    /// How many mistakes the descriptor has so far.
    pub fn mistakes(&self) -> usize {
        self.report.count()
    }

    /// The list of tags that it is a row of, if it is one.
    pub fn list_file(&self) -> Option<&'a Path> {
        Some(self.element.file.file.path.as_path()).filter(|path| crate::sheet::is_list(path))
    }

    /// Whether further mistakes would go unreported.
    pub(crate) fn is_past_help(&self) -> bool {
        self.report.is_closed()
    }

    /// Counts something of this element's against a limit.
    pub(crate) fn spend(&self, limit: Limit, amount: usize) {
        self.report.spend(limit, amount, || self.at(""));
    }

    /// Stops the report of unknown attributes, after a mistake that leaves them unreadable.
    pub fn excuse(&self) {
        self.excused.set(true);
    }

    /// An attribute exactly as written.
    pub fn verbatim(&self, name: &'static str) -> Option<&'a str> {
        self.attributes.borrow_mut().push(name);
        self.peek(name).map(|attribute| &*attribute.value)
    }

    /// An attribute's text, trimmed.
    pub fn text(&self, name: &'static str) -> Option<&'a str> {
        self.verbatim(name).map(str::trim)
    }

    /// Whether an attribute is given.
    pub fn has(&self, name: &'static str) -> bool {
        self.verbatim(name).is_some()
    }

    /// Reports each of these attributes that is given, as out of place.
    pub fn forbid(&self, names: &[&'static str], why: &str) {
        for name in names.iter().filter(|name| self.has(name)) {
            self.error(name, format!("{name} {why}"), "remove it");
        }
    }

    /// An attribute that must be given, and not be empty.
    pub fn required(&self, name: &'static str) -> Option<&'a str> {
        let text = self.text(name).filter(|text| !text.is_empty());
        // A misspelling of it is reported as that, once.
        let misspelt = || {
            self.peek(name).is_none()
                && self.unasked().any(|given| nearest(given.name, [name]).is_some())
        };
        if text.is_none() && !misspelt() {
            self.error(
                name,
                format!("<{}> needs {name}", self.kind()),
                format!("add {name}=\"...\""),
            );
        }
        text
    }

    /// An attribute read by a function, which gives the cure when it fails.
    pub fn parse<T>(
        &self,
        name: &'static str,
        read: impl FnOnce(&'a str) -> Result<T, String>,
    ) -> Option<T> {
        let text = self.text(name)?;
        read(text)
            .map_err(|cure| self.error(name, format!("{name} cannot be \"{text}\""), cure))
            .ok()
    }

    /// An optional attribute.
    pub fn get<T: FromAttribute>(&self, name: &'static str) -> Option<T> {
        self.parse(name, T::from_attribute)
    }

    /// An attribute that must be given.
    pub fn need<T: FromAttribute>(&self, name: &'static str) -> Option<T> {
        self.required(name).and_then(|_| self.get(name))
    }

    /// A whole number within limits.
    pub fn whole<T: TryFrom<i64> + PartialOrd + Display>(
        &self,
        name: &'static str,
        range: RangeInclusive<T>,
    ) -> Option<T> {
        self.parse(name, |text| {
            let number = T::try_from(i64::from_attribute(text)?).ok().filter(|n| range.contains(n));
            number.ok_or_else(|| {
                format!("write a whole number from {} to {}", range.start(), range.end())
            })
        })
    }

    /// A number that is not negative.
    pub fn amount(&self, name: &'static str) -> Option<f64> {
        self.parse(name, |text| {
            Some(f64::from_attribute(text)?)
                .filter(|x| *x >= 0.0)
                .ok_or_else(|| "write zero or more".into())
        })
    }

    /// A duration within limits.
    pub fn duration(
        &self,
        name: &'static str,
        range: RangeInclusive<Duration>,
    ) -> Option<Duration> {
        let cure = || {
            format!(
                "write from {} to {}; a bare number is seconds",
                show_duration(*range.start()),
                show_duration(*range.end())
            )
        };
        self.parse(name, |text| {
            Some(Duration::from_attribute(text)?)
                .filter(|time| range.contains(time))
                .ok_or_else(cure)
        })
    }

    /// The time between two things that repeat.
    pub fn period(&self, name: &'static str) -> Option<Duration> {
        self.duration(name, Duration::from_millis(1)..=Duration::from_secs(3650 * 86_400))
    }

    /// One of a few words, in any case.
    pub fn choice<T: Clone>(&self, name: &'static str, options: &[(&str, T)]) -> Option<T> {
        note(|| options.iter().map(|option| self.word(format_args!("@{name}={}", option.0))));
        self.parse(name, |text| {
            let found = options.iter().find(|option| option.0.eq_ignore_ascii_case(text));
            found.map(|option| option.1.clone()).ok_or_else(|| {
                let words: Vec<&str> = options.iter().map(|option| option.0).collect();
                let near = nearest(text, words.iter().copied())
                    .map(|word| format!("did you mean \"{word}\"? "));
                format!("{}Use one of: {}", near.unwrap_or_default(), words.join(", "))
            })
        })
    }

    /// A comma-separated list.
    pub fn list(&self, name: &'static str) -> Vec<&'a str> {
        self.text(name)
            .unwrap_or_default()
            .split(',')
            .map(str::trim)
            .filter(|item| !item.is_empty())
            .collect()
    }

    /// The `name` of something that others refer to.
    pub fn name(&self) -> Option<&'a str> {
        let name = self.required("name")?;
        if name.len() > 200 || name.contains(|c: char| c.is_control() || ",\"".contains(c)) {
            self.error(
                "name",
                "a name has at most 200 bytes, and no comma, quote or control character",
                "rename it",
            );
        } else if name.starts_with(vigia_core::plant::RESERVED) {
            self.error(
                "name",
                "names that begin with \"vigia.\" belong to the runtime",
                "rename it",
            );
        }
        Some(name)
    }

    /// A path, which is relative to the file that names it.
    pub fn path(&self, name: &'static str) -> Option<PathBuf> {
        self.text(name).map(|written| crate::files::resolve(&self.element.file.file.path, written))
    }

    /// An attribute that holds code.
    pub fn code(&self, name: &'static str) -> Option<Code<'a>> {
        self.verbatim(name).map(|text| Code { text, at: self.at(name) })
    }

    /// The code between the element's tags.
    pub fn inline_code(&self) -> Option<Code<'a>> {
        self.wants_text.set(true);
        self.element
            .text
            .as_ref()
            .map(|text| Code { text: &text.0, at: self.element.file.at(text.1.clone()) })
    }

    /// The children with one of these names, in order.
    pub fn children(&self, names: &[&'static str]) -> impl Iterator<Item = Node<'a>> + use<'a> {
        self.children.borrow_mut().extend(names);
        let (names, kind, report) = (names.to_vec(), self.kind(), self.report);
        self.element
            .children
            .iter()
            .take_while(|_| !report.is_over())
            .filter(move |child| names.contains(&child.name))
            .map(move |child| Node::new(child, kind, report))
    }

    /// A hash of the attributes that pass a test, whatever their order, to tell whether an edit has touched them.
    pub(crate) fn fingerprint(&self, counts: impl Fn(&str) -> bool) -> u64 {
        let hash = |given: &Attribute| {
            BuildHasherDefault::<DefaultHasher>::new().hash_one((given.name, given.value.trim()))
        };
        let counted = self.element.attributes.iter().filter(|given| counts(given.name));
        counted.map(hash).fold(0, u64::wrapping_add)
    }

    /// How many children have this name.
    pub(crate) fn count(&self, name: &str) -> usize {
        self.element.children.iter().filter(|child| child.name == name).count()
    }

    /// A child that may be given once.
    pub fn child(&self, name: &'static str) -> Option<Node<'a>> {
        let mut children = self.children(&[name]);
        let first = children.next();
        for extra in children {
            extra.error("", format!("<{}> takes one <{name}>", self.kind()), "remove this one");
            extra.excuse();
        }
        first
    }

    /// A second reader of the same element, for a later pass. It reports nothing as unknown.
    pub(crate) fn again(&self) -> Self {
        let mut node = Self::new(self.element, self.parent, self.report);
        node.attributes = RefCell::default();
        node.excuse();
        node
    }

    fn word(&self, rest: std::fmt::Arguments) -> String {
        format!("{}/{}{rest}", self.parent, self.kind())
    }

    fn unasked(&self) -> impl Iterator<Item = &'a Attribute<'a>> {
        self.element
            .attributes
            .iter()
            .filter(|given| !self.attributes.borrow().contains(&given.name))
    }
}

impl Drop for Node<'_> {
    fn drop(&mut self) {
        let (attributes, children) = (self.attributes.borrow(), self.children.borrow());
        note(|| attributes.iter().map(|name| self.word(format_args!("@{name}"))));
        note(|| children.iter().map(|name| self.word(format_args!("/{name}"))));
        if self.excused.get() {
            return;
        }
        let (element, kind) = (self.element, self.kind());
        let cure = |name: &str, known: &[&str]| match known {
            [] => "remove it".into(),
            known => suggest(name, known.iter().copied()),
        };
        for Attribute { name, .. } in self.unasked() {
            if self.list_file().is_some() {
                self.report.propose_mapping(element.file);
                if !self.report.is_first(element.file, name) {
                    continue;
                }
            }
            self.report.add_once(element.locate(name), |at| {
                let cause = format!("unknown attribute \"{name}\" on this <{kind}>");
                let mut cure = match *name {
                    "write-only" if attributes.contains(&"read") => "write read=\"false\"".into(),
                    "gain" if attributes.contains(&"divisor") => {
                        "use divisor to divide the raw value, or factor to multiply it".into()
                    }
                    name => cure(name, &attributes),
                };
                if self.report.is_mapped(&at) {
                    cure = format!("mend it on the <include>: {cure}");
                } else if crate::sheet::is_list(&at.file.path) {
                    cure = format!(
                        "to skip a column, add ignore=\"{name}\" to the <include>; or {cure}"
                    );
                }
                Diagnostic::new(at, cause, cure)
            });
        }
        for child in element.children.iter().filter(|child| !children.contains(&child.name)) {
            let name = child.name;
            self.report.add(|| {
                Diagnostic::new(
                    child.locate(name),
                    format!("unknown element <{name}> in <{kind}>"),
                    cure(name, &children),
                )
            });
        }
        if let Some(text) = element.text.as_ref().filter(|_| !self.wants_text.get()) {
            let start = text.1.start + text.0.len() - text.0.trim_start().len();
            let at = element.file.at(start..text.1.end);
            self.report.add(|| {
                Diagnostic::new(
                    at,
                    format!("<{kind}> takes no text"),
                    "remove it, or make it a <!-- comment -->",
                )
            });
        }
    }
}
