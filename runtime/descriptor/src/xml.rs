//! XML text to a tree that remembers where everything stood.
//!
//! A derived deserialiser stops at the first mistake and forgets positions, so the tree is built
//! from `quick-xml`'s events.

use quick_xml::events::{BytesStart, Event, attributes::AttrError};
use quick_xml::{Reader, XmlVersion, escape};
use std::{borrow::Cow, ops::Range};
use vigia_core::diagnostic::{Diagnostic, Location};

const MAX_DEPTH: usize = 32;
pub(crate) const MAX_ELEMENTS: usize = 2_000_000;
const MAX_ATTRIBUTES: usize = 64;
const ESCAPES: &str = "in XML, write & as &amp; and < as &lt;";

/// An element's attribute.
#[derive(Clone, Debug)]
pub struct Attribute<'a> {
    /// Its name.
    pub name: &'a str,
    /// Its value as the file has it.
    pub raw: &'a str,
    /// Its value, with the escapes resolved.
    pub value: Cow<'a, str>,
}

/// Names and raw values are slices of the file, and so give their own positions.
#[derive(Clone, Debug)]
pub struct Element<'a> {
    /// The file that it is in.
    pub file: &'a Location,
    /// Its name.
    pub name: &'a str,
    /// Its attributes, in order.
    pub attributes: Vec<Attribute<'a>>,
    /// Its children, in order.
    pub children: Vec<Element<'a>>,
    /// Its text, and where that is in the file.
    pub text: Option<Box<(String, Range<usize>)>>,
}

fn span(file: &Location, part: &str) -> Range<usize> {
    let start = (part.as_ptr() as usize).saturating_sub(file.file.text.as_ptr() as usize);
    start..start + part.len()
}

/// The file's own slice for text that the parser lent out for a shorter time.
fn slice<'a>(file: &'a Location, part: &str) -> &'a str {
    file.file.text.get(span(file, part)).unwrap_or_default()
}

impl<'a> Element<'a> {
    pub(crate) fn new(file: &'a Location, name: &'a str) -> Self {
        Self { file, name, attributes: Vec::new(), children: Vec::new(), text: None }
    }

    /// The place of a name or a raw value. A row of a list has parts that are not in its file, and
    /// its first cell stands for those.
    pub fn locate(&self, part: &str) -> Location {
        let first = self.attributes.first().map(|attribute| attribute.raw);
        let whole = self.file.file.text.as_bytes().as_ptr_range();
        let is_inside = |part: &&str| (whole.start..=whole.end).contains(&part.as_ptr());
        let part = [part].into_iter().chain(first).find(is_inside);
        self.file.at(part.map_or(0..0, |part| span(self.file, part)))
    }

    /// An attribute by its name.
    pub fn attribute(&self, name: &str) -> Option<&Attribute<'a>> {
        self.attributes.iter().find(|attribute| attribute.name == name)
    }

    /// How many elements it has, with itself.
    pub fn size(&self) -> usize {
        1 + self.children.iter().map(Self::size).sum::<usize>()
    }

    pub(crate) fn has_descendant(&self, name: &str) -> bool {
        self.children.iter().any(|child| child.name == name || child.has_descendant(name))
    }

    fn add_text(&mut self, text: &str, at: Range<usize>, verbatim: bool) {
        match &mut self.text {
            None if text.trim().is_empty() && !verbatim => {}
            None => self.text = Some(Box::new((text.into(), at))),
            Some(known) => {
                known.0.push_str(text);
                known.1.end = at.end;
            }
        }
    }
}

/// Text as it may stand in XML.
pub fn escape(text: &str) -> Cow<'_, str> {
    escape::escape(text)
}

pub(crate) fn parse(file: &Location) -> Result<Element<'_>, Diagnostic> {
    read(file, false)
}

/// Parses another program's file, in which a DOCTYPE that declares nothing is passed over.
pub fn parse_foreign(file: &Location) -> Result<Element<'_>, Diagnostic> {
    read(file, true)
}

fn read(file: &Location, is_foreign: bool) -> Result<Element<'_>, Diagnostic> {
    let mut reader = Reader::from_str(&file.file.text);
    let (mut open, mut root, mut count) = (Vec::<Element>::new(), None, 0);
    loop {
        let start = reader.buffer_position() as usize;
        let event = reader.read_event();
        let here = start..reader.buffer_position() as usize;
        let fail =
            |cause: &str, cure: &str| Err(Diagnostic::new(file.at(here.clone()), cause, cure));
        let closed = match event {
            Err(error) => {
                return Err(malformed(file, &error, reader.error_position() as usize, open.last()));
            }
            Ok(Event::Start(_) | Event::Empty(_)) if root.is_some() => {
                return fail("there is more after the root element", "move this inside <plant>");
            }
            Ok(Event::Start(_) | Event::Empty(_))
                if open.len() >= MAX_DEPTH || count >= MAX_ELEMENTS =>
            {
                let cause = format!(
                    "the file nests deeper than {MAX_DEPTH} or has more than {MAX_ELEMENTS} elements"
                );
                return fail(&cause, "look for elements that do not end in />");
            }
            Ok(Event::Start(tag)) => {
                open.push(element(file, &tag)?);
                None
            }
            Ok(Event::Empty(tag)) => Some(element(file, &tag)?),
            Ok(Event::End(_)) => open.pop(),
            Ok(Event::DocType(_)) if is_foreign && !file.file.text[here.clone()].contains('[') => {
                None
            }
            Ok(Event::DocType(_)) => {
                return fail(
                    "a descriptor takes no DOCTYPE",
                    "remove it; entities are not expanded",
                );
            }
            Ok(Event::Comment(_) | Event::Decl(_) | Event::PI(_)) => None,
            Ok(Event::Eof) => break,
            Ok(content) => {
                let raw = &file.file.text[here.clone()];
                match (open.last_mut(), content) {
                    (None, _) if raw.trim().is_empty() => {}
                    (None, _) => {
                        return fail(
                            "there is text outside the root element",
                            "a descriptor is one <plant> element",
                        );
                    }
                    (Some(parent), Event::CData(data)) => {
                        parent.add_text(&data, span(file, &data), true)
                    }
                    (Some(parent), _) => match escape::unescape(raw) {
                        Ok(text) => parent.add_text(&text, here, false),
                        Err(_) => return fail(&format!("{raw} is not an XML escape"), ESCAPES),
                    },
                }
                None
            }
        };
        count += usize::from(closed.is_some());
        match (closed, open.last_mut()) {
            (Some(child), Some(parent)) => parent.children.push(child),
            (Some(child), None) => root = Some(child),
            (None, _) => {}
        }
    }
    match open.last() {
        Some(last) => Err(Diagnostic::new(
            last.locate(last.name),
            format!("<{}> is never closed", last.name),
            format!("end it with /> or </{}>", last.name),
        )),
        None => root.ok_or_else(|| {
            Diagnostic::new(
                file.at(0..0),
                "the file has no <plant> element",
                "begin with <plant name=\"My plant\">",
            )
        }),
    }
}

fn malformed(
    file: &Location,
    error: &quick_xml::Error,
    at: usize,
    inside: Option<&Element>,
) -> Diagnostic {
    use quick_xml::errors::IllFormedError::{MismatchedEndTag, UnclosedReference};
    let cure = match (error, inside) {
        (quick_xml::Error::IllFormed(MismatchedEndTag { .. }), Some(open)) => {
            format!(
                "<{0}> on line {1} is still open: end it with /> or </{0}>",
                open.name,
                open.locate(open.name).line()
            )
        }
        (quick_xml::Error::IllFormed(UnclosedReference), _) => ESCAPES.into(),
        _ => "look here for a missing quote, < or >".into(),
    };
    Diagnostic::new(file.at(at..at + 1), format!("this is not well-formed XML: {error}"), cure)
}

fn element<'a>(file: &'a Location, tag: &BytesStart) -> Result<Element<'a>, Diagnostic> {
    let name = slice(file, tag.name().as_ref());
    let mut element = Element::new(file, name);
    element
        .attributes
        .reserve_exact(tag.attributes().with_checks(false).take(MAX_ATTRIBUTES).count());
    for attribute in tag.attributes() {
        let attribute =
            attribute.map_err(|error| bad_attribute(file, span(file, name).start, &error))?;
        let (name, raw) = (slice(file, attribute.key.as_ref()), slice(file, &attribute.value));
        if element.attributes.len() == MAX_ATTRIBUTES {
            return Err(Diagnostic::new(
                element.locate(name),
                format!("more than {MAX_ATTRIBUTES} attributes"),
                "remove the extra ones",
            ));
        }
        let value = match attribute.normalized_value(XmlVersion::Implicit1_0) {
            Ok(value) if value == raw => Cow::Borrowed(raw),
            Ok(value) => Cow::Owned(value.into_owned()),
            Err(_) => {
                return Err(Diagnostic::new(
                    element.locate(raw),
                    format!("{name} has an & that begins no XML escape"),
                    ESCAPES,
                ));
            }
        };
        element.attributes.push(Attribute { name, raw, value });
    }
    Ok(element)
}

fn bad_attribute(file: &Location, tag_start: usize, error: &AttrError) -> Diagnostic {
    let (offset, cause, cure) = match *error {
        AttrError::Duplicated(offset, _) => (offset, "this attribute is given twice", "keep one"),
        AttrError::UnquotedValue(offset) => {
            (offset, "this value is not in straight quotes", "write it as name=\"value\"")
        }
        AttrError::ExpectedEq(offset)
        | AttrError::ExpectedValue(offset)
        | AttrError::ExpectedQuote(offset, _) => (
            offset,
            "this attribute is incomplete",
            "write it as name=\"value\", and look for a missing quote before it",
        ),
    };
    Diagnostic::new(file.at(tag_start + offset..tag_start + offset + 1), cause, cure)
}
