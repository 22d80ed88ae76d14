//! The habits of other programs' lists, which are read by `columns`.

use super::header::letters_of;
use crate::xml::{Attribute, Element};

/// Whether a cell only says that it has nothing.
pub(super) fn is_filler(text: &str) -> bool {
    ["-", "--", "\u{2013}", "\u{2014}", "/", "n/a"]
        .iter()
        .any(|filler| text.eq_ignore_ascii_case(filler))
}

/// Takes out what such a list has in every row, and what means nothing in this one.
pub(super) fn tidy(tag: &mut Element, is_text: bool) {
    tag.attributes.retain(|given| match given.name {
        "length" => is_text,
        "factor" => given.value.parse() != Ok(1.0),
        "offset" => given.value.parse() != Ok(0.0),
        _ => true,
    });
    let mut write_only = None;
    for given in &mut tag.attributes {
        match (given.name, &*letters_of(&given.value)) {
            ("name", _) => given.value = given.value.replace([',', '"'], "").into(),
            ("writable", "r" | "ro" | "read" | "readonly") => given.value = "false".into(),
            ("writable", "rw" | "wr" | "readwrite") => given.value = "true".into(),
            ("writable", "w" | "wo" | "write" | "writeonly") => {
                given.value = "true".into();
                write_only =
                    Some(Attribute { name: "read", raw: given.raw, value: "false".into() });
            }
            _ => {}
        }
    }
    tag.attributes.extend(write_only);
}
