//! `<recipes>`.

use super::renames::OldNames;
use super::{Reader, Taken, system};
use crate::Node;
use std::{collections::BTreeMap, sync::Arc};
use vigia_core::plant::{Names, Pulse, RESERVED};
use vigia_core::recipe::{MAX_RECIPES, Recipes, Values, parse_name};
use vigia_core::tag::{Source, Tag, WriteRole};
use vigia_core::{TagId, Value, ValueType};

pub(super) fn read(
    reader: &mut Reader,
    root: &Node,
    pulses: &BTreeMap<TagId, Pulse>,
    renamed: &mut Names,
) -> Vec<Recipes> {
    let (mut sets, mut taken, mut old_names) = (Vec::new(), Taken::default(), OldNames::default());
    let names: Vec<&str> = root
        .children(&["recipes"])
        .inspect(Node::excuse)
        .filter_map(|node| node.text("name"))
        .collect();
    for node in root.children(&["recipes"]) {
        let name = node.name().unwrap_or_default();
        taken.take(&node, "set of recipes", name);
        let mistakes = node.mistakes();
        let tags = read_tags(reader, &node, pulses);
        let are_tags_known = node.mistakes() == mistakes;
        let (mut declared, mut own_names) = (Vec::new(), Taken::default());
        for recipe in node.children(&["recipe"]) {
            let name = recipe.required("name").and_then(|_| recipe.parse("name", parse_name));
            let values = recipe
                .required("values")
                .filter(|_| are_tags_known)
                .map(|text| read_values(reader, &recipe, &tags, text));
            if let Some((name, values)) = name.zip(values) {
                own_names.take(&recipe, "recipe", name.to_string());
                declared.push((name, values));
            }
        }
        if declared.len().max(tags.len()) > MAX_RECIPES {
            node.error(
                "",
                format!("a set has at most {MAX_RECIPES} recipes, of as many tags"),
                "split it",
            );
        }
        let edits = system::tag(
            reader,
            &format!("recipes.{name}.edits"),
            ValueType::U64,
            "",
            "Edits of these recipes",
        );
        let tag = &mut reader.book.tags[edits.index()];
        tag.source = Source::Memory(Some(0_u64.into()));
        tag.retain = true;
        let was = old_names.read(&node, |old| names.contains(&old)).map(Arc::from);
        renamed.extend(
            was.as_ref().map(|old| (format!("{RESERVED}recipes.{old}.edits").into(), edits)),
        );
        sets.push(Recipes { name: name.into(), was, tags, declared, edits });
    }
    sets
}

fn read_tags(reader: &Reader, node: &Node, pulses: &BTreeMap<TagId, Pulse>) -> Vec<TagId> {
    let names = node.list("tags");
    if node.required("tags").is_some() && names.is_empty() {
        node.error("tags", "the list of tags is empty", "name the tags, with commas between them");
    }
    let mut tags = Vec::new();
    for (id, tag) in names.into_iter().filter_map(|name| reader.book.find(node, "tags", name)) {
        let flaw = match () {
            () if tags.contains(&id) => Some("is listed twice"),
            () if !tag.writable || tag.details.write_role == WriteRole::None => {
                Some("takes no writes from people")
            }
            () if matches!(tag.source, Source::Total(_)) => Some("is a total"),
            () if pulses.contains_key(&id) => Some("is a pulse, which holds no value"),
            () => None,
        };
        if let Some(flaw) = flaw {
            node.error("tags", format!("tag \"{}\" {flaw}", tag.name), "remove it from the list");
        }
        tags.push(id);
    }
    tags
}

/// The items between commas. Quotes around one keep its own commas and spaces.
fn items(text: &str) -> Vec<&str> {
    let (mut items, mut rest) = (Vec::new(), text);
    loop {
        rest = rest.trim_start();
        let quoted =
            ['"', '\''].into_iter().find_map(|quote| rest.strip_prefix(quote)?.split_once(quote));
        let after = quoted.map_or(rest, |(_, after)| after);
        let (plain, next) =
            after.split_once(',').map_or((after, None), |(plain, next)| (plain, Some(next)));
        items.push(quoted.map_or(plain.trim_end(), |(inside, _)| inside));
        let Some(next) = next else { return items };
        rest = next;
    }
}

fn read_value(tag: &Tag, text: &str) -> Result<Value, String> {
    let has_words = tag.details.states.is_some();
    let value = tag
        .shown_kind()
        .parse(text)
        .or_else(|why| if has_words { Ok(text.into()) } else { Err(why) })?;
    Ok(tag.scale(tag.accept(&value)?))
}

fn read_values(reader: &Reader, node: &Node, tags: &[TagId], text: &str) -> Values {
    let items = items(text);
    let tags = tags.iter().map(|id| &reader.book.tags[id.index()]);
    let mut values = Values::new();
    if items.len() != tags.len() {
        let names: Vec<&str> = tags.map(|tag| &*tag.name).collect();
        let cause = format!("this recipe has {} values for {} tags", items.len(), names.len());
        node.error(
            "values",
            cause,
            format!("give one each for {}, with a point for decimals", names.join(", ")),
        );
        return values;
    }
    for (tag, item) in tags.zip(items) {
        match read_value(tag, item) {
            Ok(value) => _ = values.insert(tag.name.clone(), value),
            Err(why) => node.error("values", format!("{}: {why}", tag.name), "change the value"),
        }
    }
    values
}
