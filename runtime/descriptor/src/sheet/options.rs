//! What an `<include>` says about its list.

use super::header::{attribute_name, letters_of};
use crate::Node;
use crate::xml::{Attribute, Element};
use encoding_rs::Encoding;
use vigia_core::ValueType;

/// The attributes that are about the list. All others fill its empty cells.
const OWN: [&str; 9] =
    ["file", "decimal", "ignore", "columns", "types", "prefix", "skip", "encoding", "sheet"];

pub(crate) struct Options<'a> {
    /// The decimal mark.
    pub(super) mark: Option<char>,
    pub(super) ignored: Vec<String>,
    /// Each heading that is read, with its attribute. With none, the headings are attributes themselves.
    pub(super) columns: Vec<(String, &'a str)>,
    /// The list's words for types, as their letters. `None` has such rows skipped.
    pub(super) types: Vec<(String, Option<ValueType>)>,
    /// What each name is given in front.
    pub(super) prefix: String,
    /// The names of the rows that are skipped, in lower case. One may end in `*`.
    skipped: Vec<String>,
    pub(super) encoding: Option<&'static Encoding>,
    pub(super) defaults: Vec<Attribute<'a>>,
}

fn items(text: &str) -> impl Iterator<Item = &str> {
    text.split(',').map(str::trim).filter(|item| !item.is_empty())
}

/// `raw` is the attribute as the file has it, which lasts as long as the tags' elements do.
fn parse_columns<'a>(text: &str, raw: &'a str) -> Result<Vec<(String, &'a str)>, String> {
    let mut columns: Vec<(String, &str)> = Vec::new();
    for item in items(text) {
        let (heading, target) = item.rsplit_once('=').unwrap_or((item, item));
        let target = attribute_name(target);
        // A heading that stands alone may have capitals, which an attribute has not.
        let usual =
            ["name", "unit", "type", "description", "factor", "divisor", "offset", "min", "max"];
        let attribute = usual.into_iter().find(|known| *known == target);
        let attribute =
            attribute.or(raw.find(&target).map(|start| &raw[start..start + target.len()]));
        match attribute.filter(|name| !name.is_empty() && !letters_of(heading).is_empty()) {
            None => {
                return Err(format!(
                    "write \"{item}\" as HEADING=attribute, with the attribute in lower case"
                ));
            }
            Some(name) if name != "name" && columns.iter().any(|column| column.1 == name) => {
                return Err(format!("two columns are mapped to {name}; keep one"));
            }
            Some(name) => columns.push((heading.trim().into(), name)),
        }
    }
    if !columns.iter().any(|column| column.1 == "name") {
        return Err("say which column has the names, as in Nickname=name".into());
    }
    Ok(columns)
}

pub(super) fn type_named(word: &str) -> Option<ValueType> {
    ValueType::NAMES.iter().find(|(name, _)| name.eq_ignore_ascii_case(word)).map(|(_, kind)| *kind)
}

fn parse_type(item: &str) -> Result<(String, Option<ValueType>), String> {
    let (word, kind) = item.rsplit_once('=').map_or((item, ""), |(word, kind)| (word, kind.trim()));
    if kind != "skip" && type_named(kind).is_none() {
        let known = ValueType::NAMES.map(|(name, _)| name).join(", ");
        return Err(format!("write {}=TYPE, where TYPE is skip or one of: {known}", word.trim()));
    }
    Ok((letters_of(word), type_named(kind)))
}

fn parse_encoding(label: &str) -> Result<&'static Encoding, String> {
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
        "write a name such as windows-1250, windows-1251, koi8-r, gbk or shift_jis".into()
    })
}

impl<'a> Options<'a> {
    /// Gives `None` after a mistake.
    pub fn read(node: &Node, include: &Element<'a>) -> Option<Self> {
        let mistakes = node.mistakes();
        let raw_columns = include.attribute("columns").map_or("", |given| given.raw);
        let options = Self {
            mark: node.choice("decimal", &[(",", ','), (".", '.')]),
            ignored: node.list("ignore").into_iter().map(attribute_name).collect(),
            columns: node
                .parse("columns", |text| parse_columns(text, raw_columns))
                .unwrap_or_default(),
            types: node
                .parse("types", |text| items(text).map(parse_type).collect())
                .unwrap_or_default(),
            prefix: node.text("prefix").unwrap_or_default().into(),
            skipped: node.list("skip").into_iter().map(str::to_lowercase).collect(),
            encoding: node.parse("encoding", parse_encoding),
            defaults: include
                .attributes
                .iter()
                .filter(|given| !OWN.contains(&given.name))
                .cloned()
                .collect(),
        };
        (node.mistakes() == mistakes).then_some(options)
    }

    /// Whether it is another program's list, read by `columns`.
    pub(super) fn is_mapped(&self) -> bool {
        !self.columns.is_empty()
    }

    pub(super) fn skips(&self, name: &str) -> bool {
        self.skipped.iter().any(|pattern| match pattern.strip_suffix('*') {
            Some(start) => name.to_lowercase().starts_with(start),
            None => name.to_lowercase() == *pattern,
        })
    }
}
