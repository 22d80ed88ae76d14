//! Replaces each `<use>` with its `<template>`, before anything else is read.

use crate::Node;
use crate::report::Report;
use crate::xml::{Element, MAX_ELEMENTS};
use std::{borrow::Cow, collections::HashMap};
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

    fn expand(&mut self, children: Vec<Element<'a>>, depth: usize, into: &mut Vec<Element<'a>>) {
        for mut child in children {
            if child.name == "use" {
                self.instantiate(&child, depth, into);
            } else {
                if child.has_descendant("use") {
                    self.expand(std::mem::take(&mut child.children), depth, &mut child.children);
                }
                into.push(child);
            }
        }
    }

    fn instantiate(&mut self, using: &Element<'a>, depth: usize, into: &mut Vec<Element<'a>>) {
        let (node, templates) = (Node::new(using, "", self.report), self.templates);
        node.excuse();
        let Some(name) = node.required("template") else { return };
        let Some(template) = templates.get(name) else {
            return node.unknown(
                "template",
                "template",
                name,
                templates.keys().map(String::as_str),
            );
        };
        let repeat = node.parse("for", |text| {
            text.split_once(" in ")
                .map(|(name, list)| (name.trim(), list))
                .ok_or_else(|| "write it as for=\"n in 1-7\"".into())
        });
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
                Ok(_) if depth >= MAX_DEPTH || self.room.0 == 0 || self.room.1 == 0 => {
                    let cause = format!(
                        "templates nest deeper than {MAX_DEPTH}, or make more than {} elements or {} MiB",
                        MAX_ELEMENTS / 2,
                        MAX_TEXT >> 20
                    );
                    self.is_full = true;
                    return node.error(
                        "template",
                        cause,
                        "look for one that uses itself, or for a wrong range",
                    );
                }
                Ok(arguments) => {
                    let mut body = template.body.clone();
                    body.iter_mut().for_each(|element| self.fill(element, &arguments));
                    self.expand(body, depth + 1, into);
                }
            }
        }
    }
}

/// Expands a descriptor in place. It returns false if a limit was reached, which leaves nothing worth reading.
pub(crate) fn expand(root: &mut Element, report: &Report) -> bool {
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
        report,
        room: (MAX_ELEMENTS / 2, MAX_TEXT),
        is_full: false,
    };
    if root.has_descendant("use") {
        expander.expand(std::mem::take(&mut root.children), 0, &mut root.children);
    }
    !expander.is_full
}
