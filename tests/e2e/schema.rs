//! The XML Schema against the reader, and against libxml2.

use crate::support::*;
use roxmltree::{Document, Node};
use std::collections::BTreeSet;
use std::process::Command;

/// The schema's definition of a kind, by its name.
fn definition<'a>(schema: Node<'a, 'a>, kind: &str, name: &str) -> Option<Node<'a, 'a>> {
    schema
        .children()
        .find(|node| node.tag_name().name() == kind && node.attribute("name") == Some(name))
}

/// What a type or a group of attributes allows, in the words of `vigia_descriptor::vocabulary`.
fn allowed(schema: Node, holder: Node, place: (&str, &str), words: &mut BTreeSet<String>) {
    let here = format!("{}/{}", place.0, place.1);
    for part in holder.descendants().skip(1) {
        let kind = part.tag_name().name();
        let part =
            part.attribute("ref").and_then(|name| definition(schema, kind, name)).unwrap_or(part);
        let (name, of_type) =
            (part.attribute("name").unwrap_or(""), part.attribute("type").unwrap_or(""));
        if ["element", "attribute"].contains(&kind) {
            let is_documented =
                part.descendants().any(|node| node.is_text() && node.text().unwrap().len() > 5);
            assert!(is_documented, "{name} in {here} has no documentation");
        }
        match kind {
            "attributeGroup" => allowed(schema, part, place, words),
            "element" => {
                words.insert(format!("{here}/{name}"));
                allowed(
                    schema,
                    definition(schema, "complexType", of_type).unwrap(),
                    (place.1, name),
                    words,
                );
            }
            "attribute" => {
                words.insert(format!("{here}@{name}"));
                let values =
                    definition(schema, "simpleType", of_type).filter(|_| of_type != "bool");
                let fixed = values
                    .iter()
                    .flat_map(Node::descendants)
                    .filter(|node| node.tag_name().name() == "enumeration");
                words.extend(
                    fixed.map(|word| format!("{here}@{name}={}", word.attribute("value").unwrap())),
                );
            }
            _ => {}
        }
    }
}

/// Together they have each element, in each of the forms that take different attributes.
fn descriptors_of_everything() -> Vec<std::path::PathBuf> {
    let protocols = std::fs::read_dir(root().join("runtime/protocols")).unwrap();
    let own = protocols.map(|folder| folder.unwrap().path().join("everything.xml"));
    own.chain([root().join("tests/fixtures/everything.xml")]).collect()
}

fn xmllint(site: &Site, file: &str) -> Ran {
    let mut command = Command::new("xmllint");
    Ran::of(
        command
            .args(["--noout", "--nonet", "--schema", "plant.xsd", file])
            .current_dir(site.path("")),
    )
}

#[test]
fn the_schema_has_exactly_what_the_reader_takes() {
    let read = vigia_descriptor::vocabulary(|| {
        for file in descriptors_of_everything() {
            vigia::Plant::load(file).unwrap();
        }
    });
    // These are asked for only to be refused or passed over, or are gone before the reading begins.
    let is_real = |word: &&String| {
        !["@password", "@token", "/template"].iter().any(|end| word.ends_with(end))
            && !["@xmlns:", "@xsi:", "/use@", "/template@"].iter().any(|part| word.contains(part))
    };
    let text = vigia::extensions().schema();
    let (schema, mut described) = (Document::parse(&text).unwrap(), BTreeSet::new());
    let schema = schema.root_element();
    allowed(
        schema,
        definition(schema, "complexType", "plant.element").unwrap(),
        ("", "plant"),
        &mut described,
    );
    let lacking: Vec<_> = read.difference(&described).filter(is_real).collect();
    let extra: Vec<_> = described.difference(&read).filter(is_real).collect();
    assert!(
        lacking.is_empty() && extra.is_empty(),
        "the schema lacks {lacking:#?}\nand has too much: {extra:#?}"
    );
}

#[test]
fn libxml2_accepts_every_example_and_refuses_mistakes() {
    let site = Site::empty();
    site.write("plant.xsd", &site.vigia(&["schema"]).ok());
    let examples =
        example_plants().into_iter().map(|folder| root().join(folder).join("config/plant.xml"));
    let files = examples.chain(descriptors_of_everything());
    for text in files.map(|path| std::fs::read_to_string(path).unwrap()).chain(manual_descriptors())
    {
        let ran = xmllint(site.write("a.xml", &text), "a.xml");
        assert_eq!(ran.status, 0, "{}\n{text}", ran.err);
    }
    for mistake in [
        "<tag name='a' unti='C'/>",
        "<tag name='a' type='f65'/>",
        "<tag name='a' min='1,5'/>",
        "<tga/>",
    ] {
        site.write("a.xml", &format!("<plant><tags>{mistake}</tags></plant>"));
        assert_has(&xmllint(&site, "a.xml").err, &["fails to validate"]);
    }
}
