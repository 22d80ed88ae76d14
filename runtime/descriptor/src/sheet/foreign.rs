//! The habits of other programs' lists, which are read by `columns`.

use super::header::letters_of;
use crate::xml::{Attribute, Element};

/// Whether a cell only says that it has nothing.
pub(super) fn is_filler(text: &str) -> bool {
    text.chars().all(|sign| "-\u{2013}\u{2014}/".contains(sign)) || text.eq_ignore_ascii_case("n/a")
}

/// Takes the unit out of a factor such as `0.01 A`, unless the row has another. With none, that becomes its unit.
fn split_factor(tag: &mut Element) {
    let unit = tag.attribute("unit").map(|unit| unit.value.to_string());
    let Some(factor) = tag.attributes.iter_mut().find(|given| given.name == "factor") else {
        return;
    };
    let text = factor.value.trim_start_matches(['x', '*', '×']).to_owned();
    let (number, rest) = text.split_at(
        text.find(|sign: char| !sign.is_ascii_digit() && sign != '.').unwrap_or(text.len()),
    );
    // With no space, the `k` of `10k` may be a thousand.
    let is_word = (rest.starts_with(' ') || number.contains('.'))
        && rest.trim().starts_with(|first: char| first.is_alphabetic() || "°%".contains(first));
    let rest = rest.trim();
    let is_unit = unit
        .as_ref()
        .map_or(is_word && !rest.contains(|sign: char| sign.is_ascii_digit()), |unit| unit == rest);
    if number.is_empty() || !(rest.is_empty() || is_unit) {
        return;
    }
    factor.value = number.to_owned().into();
    if unit.is_none() && !rest.is_empty() {
        let raw = factor.raw;
        tag.attributes.push(Attribute { name: "unit", raw, value: rest.to_owned().into() });
    }
}

/// Takes out what such a list has in every row, and what means nothing in this one.
pub(super) fn tidy(tag: &mut Element, is_text: bool) {
    split_factor(tag);
    tag.attributes.retain(|given| match given.name {
        "length" => is_text,
        "factor" | "divisor" => given.value.parse() != Ok(1.0),
        "offset" => given.value.parse() != Ok(0.0),
        _ => true,
    });
    let mut write_only = None;
    for given in &mut tag.attributes {
        match (given.name, &*letters_of(&given.value)) {
            ("bit", _) if given.value.contains('-') => given.name = "bits",
            ("name", _) => given.value = given.value.replace([',', '"'], "").into(),
            ("writable", "r" | "ro" | "rc" | "read" | "readonly") => given.value = "false".into(),
            ("writable", "rw" | "wr" | "rwc" | "readwrite") => given.value = "true".into(),
            ("writable", "w" | "wo" | "wc" | "write" | "writeonly") => {
                given.value = "true".into();
                write_only =
                    Some(Attribute { name: "read", raw: given.raw, value: "false".into() });
            }
            _ => {}
        }
    }
    tag.attributes.extend(write_only);
}
