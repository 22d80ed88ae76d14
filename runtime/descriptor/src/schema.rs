//! The descriptor's XML Schema, with which editors complete and explain it.
//!
//! `plant.xsd` has four comments that mark where each protocol's `schema.xsd` adds to it: `links` and `servers` for
//! elements, `tag` for the attributes of a tag, one to a line, and `definitions` for types.

const COMMON: &str = include_str!("../plant.xsd");
const MARKS: [&str; 4] = ["<!-- links -->", "<!-- servers -->", TAG, "<!-- definitions -->"];
const TAG: &str = "<!-- tag -->";
/// Where a new plant keeps its copy.
pub const FILE: &str = ".vigia/plant.xsd";

/// The lines of a protocol's part that follow a mark.
fn section<'a>(part: &'a str, mark: &str) -> impl Iterator<Item = &'a str> {
    let after = part.split_once(mark).map_or("", |(_, after)| after);
    after.lines().skip(1).take_while(|line| !MARKS.contains(line))
}

fn between<'a>(line: &'a str, start: &str, end: &str) -> Option<&'a str> {
    Some(line.split_once(start)?.1.split_once(end)?.0)
}

/// Where protocols give a tag attributes of the same name, makes them one that takes any text.
fn merge_attributes(lines: Vec<String>) -> Vec<String> {
    let name = |line: &str| between(line, "<xs:attribute name=\"", "\"").map(String::from);
    let help =
        |line: &str| between(line, "<xs:documentation>", "</").unwrap_or_default().to_owned();
    let mut merged: Vec<String> = Vec::new();
    for line in lines {
        let twin = name(&line).and_then(|own| {
            let twin = merged.iter_mut().find(|other| name(other).as_ref() == Some(&own))?;
            Some((own, twin))
        });
        match twin {
            Some((name, twin)) => {
                let help =
                    format!("<xs:documentation>{} {}</xs:documentation>", help(twin), help(&line));
                *twin = format!(
                    "    <xs:attribute name=\"{name}\" type=\"xs:string\"><xs:annotation>{help}</xs:annotation></xs:attribute>"
                );
            }
            None => merged.push(line),
        }
    }
    merged
}

/// The whole schema, with these protocols' parts.
pub fn assemble(parts: &[&str]) -> String {
    let mut whole = Vec::new();
    for line in COMMON.lines() {
        let mark = line.trim();
        let added = || parts.iter().flat_map(|part| section(part, mark)).map(String::from);
        if mark == TAG {
            whole.extend(merge_attributes(added().collect()));
        } else if MARKS.contains(&mark) {
            whole.extend(added());
        } else {
            whole.push(line.into());
        }
    }
    whole.join("\n") + "\n"
}

/// A descriptor for a plant's `config` folder, with its root pointing to that copy.
pub fn named_in(descriptor: &str) -> String {
    let root = descriptor.find("<plant").unwrap_or(0);
    let end = descriptor[root..].find('>').map_or(descriptor.len(), |end| root + end);
    let (before, after) = descriptor.split_at(end);
    format!(
        "{before}\n       xmlns:xsi=\"http://www.w3.org/2001/XMLSchema-instance\" xsi:noNamespaceSchemaLocation=\"../{FILE}\"{after}"
    )
}

#[cfg(test)]
mod tests {
    #[test]
    fn two_protocols_may_give_a_tag_the_same_attribute() {
        let part = |kind: &str, help: &str| {
            format!(
                "<!-- tag -->\n<xs:attribute name=\"node\" type=\"{kind}\"><xs:annotation><xs:documentation>{help}</xs:documentation></xs:annotation></xs:attribute>\n"
            )
        };
        let whole = super::assemble(&[&part("whole", "A number."), &part("xs:token", "An id.")]);
        let lines: Vec<&str> =
            whole.lines().filter(|line| line.contains("name=\"node\"")).collect();
        assert_eq!(lines.len(), 1);
        assert!(
            lines[0].contains("xs:string") && lines[0].contains(">A number. An id.<"),
            "{lines:?}"
        );
    }
}
