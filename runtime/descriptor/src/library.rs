//! The templates that link types bring. Each gives the tags of one make of device.

use crate::Parts;
use crate::xml::{self, Attribute, Element};
use typed_arena::Arena;
use vigia_core::diagnostic::Location;

/// A `<template>` with a `name`, an `about`, and `<tag>`s. Its `<defaults>` has what those have in common.
pub(crate) struct BuiltIn<'a>(Element<'a>);

pub(crate) struct Library<'a>(Vec<BuiltIn<'a>>);

impl<'a> Library<'a> {
    /// It is empty for a descriptor that uses no template.
    pub fn read(root: &Element, parts: &dyn Parts, files: &'a Arena<Location>) -> Self {
        let texts = if root.has_descendant("use") { parts.templates() } else { Vec::new() };
        let parse = |text: &str| {
            xml::parse(files.alloc(Location::whole("(built in)".into(), text.into()))).ok()
        };
        Self(
            texts
                .into_iter()
                .filter_map(parse)
                .flat_map(|root| root.children)
                .map(BuiltIn)
                .collect(),
        )
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|template| template.text("name"))
    }

    pub fn find(&self, name: &str) -> Option<&BuiltIn<'a>> {
        self.0.iter().find(|template| template.text("name").eq_ignore_ascii_case(name))
    }
}

impl<'a> BuiltIn<'a> {
    fn text(&self, attribute: &str) -> &str {
        self.0.attribute(attribute).map_or("", |given| &given.value)
    }

    /// What it says of itself.
    pub fn about(&self) -> String {
        format!("{}: {}", self.text("name"), self.text("about"))
    }

    /// Its tags, whose names begin with `prefix`. Each also gets the attributes in `given`, which win over its own.
    /// They stand where the `<use>` does, so that a mistake is shown there.
    pub fn tags(
        &self,
        using: &Element<'a>,
        prefix: &str,
        given: &[Attribute<'a>],
    ) -> Vec<Element<'a>> {
        let place = using.attribute("template").map_or(using.name, |template| template.raw);
        let children =
            |kind: &'static str| self.0.children.iter().filter(move |child| child.name == kind);
        let instance = |own: &Element<'a>| {
            let mut tag = Element::new(using.file, "tag");
            let usual = own
                .attributes
                .iter()
                .chain(children("defaults").flat_map(|defaults| &defaults.attributes));
            let moved = usual.map(|attribute| Attribute { raw: place, ..attribute.clone() });
            for mut attribute in given.iter().cloned().chain(moved) {
                if attribute.name == "name" {
                    attribute.value = format!("{prefix}.{}", attribute.value).into();
                }
                if tag.attribute(attribute.name).is_none() {
                    tag.attributes.push(attribute);
                }
            }
            tag
        };
        children("tag").map(instance).collect()
    }
}
