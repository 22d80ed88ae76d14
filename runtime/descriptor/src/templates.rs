//! Replaces each `<use>` with its `<template>`, before anything else is read.

use crate::Node;
use crate::library::{BuiltIn, Library};
use crate::report::Report;
use crate::xml::{Attribute, Element, MAX_ELEMENTS};
use std::borrow::Cow;
use std::collections::{BTreeSet, HashMap};
use vigia_core::diagnostic::{Diagnostic, suggest};

/// How deeply templates may use each other, and how much text they may make.
const MAX_DEPTH: usize = 8;
const MAX_TEXT: usize = 256 << 20;

/// Each parameter's name and value.
type Arguments<'a> = [(&'a str, String)];

struct Template<'a> {
    /// Each parameter, with its default.
    parameters: Vec<(String, Option<String>)>,
    body: Vec<Element<'a>>,
}

struct Expander<'a, 'r> {
    templates: &'r HashMap<String, Template<'a>>,
    library: &'r Library<'a>,
    /// What the built-in templates that were used say of themselves.
    used: BTreeSet<String>,
    report: &'r Report,
    /// How many elements and bytes may still be made.
    room: (usize, usize),
    is_full: bool,
}

/// The items of a list such as `1-7, 12, north`, in which numbers may be given as ranges.
pub fn items(list: &str) -> impl Iterator<Item = String> {
    list.split(',').map(str::trim).filter(|item| !item.is_empty()).flat_map(|item| {
        let ends = item.split_once('-').and_then(|(first, last)| {
            first.trim().parse::<u32>().ok().zip(last.trim().parse::<u32>().ok())
        });
        let range = ends.filter(|(first, last)| first <= last).map(|(first, last)| first..=last);
        let (word, width) = (
            range.is_none().then(|| item.to_owned()),
            if item.starts_with('0') { item.find('-').unwrap_or(0) } else { 0 },
        );
        range.into_iter().flatten().map(move |n| format!("{n:0width$}")).chain(word)
    })
}

/// The value of `n`, or of a sum of products such as `n*10+100`. Anything else is no placeholder.
fn evaluate(inside: &str, arguments: &Arguments) -> Option<String> {
    let named = |name: &str| {
        arguments.iter().find(|argument| argument.0 == name).map(|argument| &argument.1)
    };
    if let Some(value) = named(inside) {
        return Some(value.clone());
    }
    let (mut uses_parameter, mut sum) = (false, 0_i64);
    // Subtracting a term is adding it times -1.
    for term in inside.replace('-', "+-1*").split('+') {
        let mut factor = |word: &str| {
            named(word)
                .inspect(|_| uses_parameter = true)
                .map_or(word, String::as_str)
                .parse::<i64>()
                .ok()
        };
        sum = sum.checked_add(
            term.split('*').try_fold(1_i64, |product, word| product.checked_mul(factor(word)?))?,
        )?;
    }
    uses_parameter.then(|| sum.to_string())
}

fn substitute(text: &str, arguments: &Arguments) -> Option<String> {
    let mut parts = text.split('{');
    let mut filled = parts.next().filter(|first| first.len() < text.len())?.to_owned();
    for part in parts {
        match part
            .split_once('}')
            .and_then(|(inside, rest)| Some((evaluate(inside, arguments)?, rest)))
        {
            Some((value, rest)) => filled.extend([&value, rest]),
            None => filled.extend(["{", part]),
        }
        if filled.len() > MAX_TEXT {
            break;
        }
    }
    Some(filled)
}

/// The variable and the list of a `for`.
fn repetition<'a>(node: &Node<'a>) -> Option<(&'a str, &'a str)> {
    node.parse("for", |text| {
        let (name, list) = text.split_once(" in ").ok_or("write it as for=\"n in 1-7\"")?;
        Ok((name.trim(), list))
    })
}

impl<'a> Expander<'a, '_> {
    fn fill(&mut self, element: &mut Element<'a>, arguments: &Arguments) {
        let mut bytes = 0;
        for attribute in &mut element.attributes {
            substitute(&attribute.value, arguments)
                .into_iter()
                .for_each(|filled| attribute.value = Cow::Owned(filled));
            bytes += attribute.value.len() + 48;
        }
        for text in element.text.iter_mut() {
            text.0 = substitute(&text.0, arguments).unwrap_or(std::mem::take(&mut text.0));
            bytes += text.0.len();
        }
        self.room = (self.room.0.saturating_sub(1), self.room.1.saturating_sub(bytes));
        for child in &mut element.children {
            if self.room.1 > 0 {
                self.fill(child, arguments);
            }
        }
    }

    fn expand(
        &mut self,
        children: Vec<Element<'a>>,
        parent: &str,
        depth: usize,
        into: &mut Vec<Element<'a>>,
    ) {
        for mut child in children {
            if child.name == "use" {
                self.instantiate(&child, parent, depth, into);
            } else {
                if child.has_descendant("use") {
                    self.expand(
                        std::mem::take(&mut child.children),
                        child.name,
                        depth,
                        &mut child.children,
                    );
                }
                into.push(child);
            }
        }
    }

    /// Says whether the limits are kept, and reports it if they are not.
    fn has_room(&mut self, node: &Node, depth: usize) -> bool {
        if !self.is_full && (depth >= MAX_DEPTH || self.room.0 == 0 || self.room.1 == 0) {
            let cause = format!(
                "templates nest deeper than {MAX_DEPTH}, or make more than {} elements or {} MiB",
                MAX_ELEMENTS / 2,
                MAX_TEXT >> 20
            );
            self.is_full = true;
            node.error("template", cause, "look for one that uses itself, or for a wrong range");
        }
        !self.is_full
    }

    fn built_in_tags(
        &mut self,
        template: &BuiltIn<'a>,
        using: &Element<'a>,
        node: &Node,
    ) -> Vec<Element<'a>> {
        let mut tags = Vec::new();
        let Some(link) = node.required("link") else { return tags };
        let prefix = node.text("name").unwrap_or(link);
        let (variable, list) = repetition(node).unwrap_or(("", "once"));
        self.used.insert(template.about());
        for item in items(list) {
            if !self.has_room(node, 0) {
                break;
            }
            let is_for_tags =
                |given: &&Attribute| !["template", "for", "name"].contains(&given.name);
            let given: Vec<_> = using.attributes.iter().filter(is_for_tags).cloned().collect();
            for mut tag in template.tags(using, prefix, &given) {
                self.fill(&mut tag, &[(variable, item.clone())]);
                tags.push(tag);
            }
        }
        tags
    }

    fn instantiate(
        &mut self,
        using: &Element<'a>,
        parent: &str,
        depth: usize,
        into: &mut Vec<Element<'a>>,
    ) {
        let (node, templates) = (Node::new(using, "", self.report), self.templates);
        node.excuse();
        let Some(name) = node.required("template") else { return };
        let Some(template) = templates.get(name) else {
            match self.library.find(name) {
                None => node.unknown(
                    "template",
                    "template",
                    name,
                    templates.keys().map(String::as_str).chain(self.library.names()),
                ),
                Some(template) if parent == "tags" => {
                    into.extend(self.built_in_tags(template, using, &node))
                }
                Some(template) if parent == "plant" => {
                    let children = self.built_in_tags(template, using, &node);
                    into.push(Element { children, ..Element::new(using.file, "tags") });
                }
                Some(_) => {
                    node.error("template", "this template makes tags", "move the <use> into <tags>")
                }
            }
            return;
        };
        let repeat = repetition(&node);
        let parameters = || template.parameters.iter().map(|parameter| parameter.0.as_str());
        let given = using
            .attributes
            .iter()
            .filter(|given| !["template", "for"].contains(&given.name))
            .map(|given| (given.name, given.name));
        for (name, at) in given
            .chain(repeat.map(|repeat| (repeat.0, "for")))
            .filter(|(name, _)| !parameters().any(|known| known == *name))
        {
            node.error(
                at,
                format!("the template has no parameter \"{name}\""),
                suggest(name, parameters()),
            );
        }
        let (variable, list) = repeat.unwrap_or(("", "once"));
        for item in items(list) {
            let own = [(variable, item.clone())];
            let argument = |(name, default): &'_ (String, Option<String>)| {
                let given =
                    using.attributes.iter().find(|given| given.name == name).map(|given| {
                        substitute(&given.value, &own).unwrap_or(given.value.to_string())
                    });
                (name == variable).then(|| item.clone()).or(given).or(default.clone())
            };
            let arguments: Result<Vec<_>, _> = template
                .parameters
                .iter()
                .map(|parameter| {
                    argument(parameter)
                        .map(|value| (parameter.0.as_str(), value))
                        .ok_or(&parameter.0)
                })
                .collect();
            self.room.0 = self.room.0.saturating_sub(1);
            match arguments {
                _ if self.is_full => return,
                Err(missing) => {
                    return node.error(
                        "template",
                        format!("the template needs its parameter \"{missing}\""),
                        format!("add {missing}=\"...\""),
                    );
                }
                Ok(_) if !self.has_room(&node, depth) => return,
                Ok(arguments) => {
                    let mut body = template.body.clone();
                    body.iter_mut().for_each(|element| self.fill(element, &arguments));
                    self.expand(body, parent, depth + 1, into);
                }
            }
        }
    }
}

/// Expands a descriptor in place. It gives what the built-in templates that were used say of themselves, or
/// `None` if a limit was reached, which leaves nothing worth reading.
pub(crate) fn expand<'a>(
    root: &mut Element<'a>,
    library: &Library<'a>,
    report: &Report,
) -> Option<Vec<String>> {
    let mut templates = HashMap::new();
    for mut definition in
        root.children.extract_if(.., |child| child.name == "template").collect::<Vec<_>>()
    {
        let body = std::mem::take(&mut definition.children);
        let node = Node::new(&definition, "plant", report);
        let parameter = |text: &str| {
            text.split_once('=').map_or((text.into(), None), |(name, default)| {
                (name.trim().into(), Some(default.trim().into()))
            })
        };
        let (name, parameters) = (
            node.name().unwrap_or_default(),
            node.list("parameters").into_iter().map(parameter).collect(),
        );
        if templates.insert(name.to_owned(), Template { parameters, body }).is_some() {
            report.add(|| {
                Diagnostic::new(
                    node.at("name"),
                    format!("duplicate template name \"{name}\""),
                    "rename one of them",
                )
            });
        }
    }
    let mut expander = Expander {
        templates: &templates,
        library,
        used: BTreeSet::new(),
        report,
        room: (MAX_ELEMENTS / 2, MAX_TEXT),
        is_full: false,
    };
    if root.has_descendant("use") {
        expander.expand(std::mem::take(&mut root.children), "plant", 0, &mut root.children);
    }
    (!expander.is_full).then(|| expander.used.into_iter().collect())
}
