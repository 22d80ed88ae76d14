//! The ways to write an address. One that could be read in two ways is refused, or gets a warning.

use crate::Table;
use vigia_descriptor::{ColumnGuess, FromAttribute, Node};

const MODICON_DIGITS: [(char, Table); 4] =
    [('0', Table::Coil), ('1', Table::Discrete), ('3', Table::Input), ('4', Table::Holding)];

/// An element's table and its address on the wire, with the attribute that gives them.
pub(crate) fn read(node: &Node, base: u16) -> Option<(&'static str, Table, u16)> {
    let function = node.parse("function", table_of_function);
    let is_hex = node.choice("radix", &[("10", false), ("16", true)]);
    let digits = node.choice("modicon-digits", &[("5", 5), ("6", 6)]);
    let names = Table::ALL.map(Table::name).into_iter().chain(["modicon", "register"]);
    let mut given = names.filter(|name| node.has(name));
    let Some(attribute) = given.next() else {
        let cause = format!("this <{}> has no Modbus address", node.kind());
        node.error("", cause, "add holding, input, coil, discrete or modicon");
        return None;
    };
    for extra in given {
        let cause = format!("there is one address, and this has both {attribute} and {extra}");
        node.error(extra, cause, "remove one of them");
    }
    if node.has("function") && function.is_none() {
        return None;
    }
    let (table, address) = match Table::ALL.into_iter().find(|table| table.name() == attribute) {
        Some(table) => {
            warn_of_leading_zero(node, attribute, is_hex);
            (table, node.parse(attribute, |text| on_the_wire(first_of(node, text), base, is_hex))?)
        }
        None if attribute == "modicon" => {
            node.parse(attribute, |text| modicon(first_of(node, text), digits, function))?
        }
        None => register(node, base, is_hex, function)?,
    };
    if let Some(other) = function.filter(|other| *other != table) {
        let cause = format!(
            "this function is for the {} table, and the address is in the {} table",
            other.name(),
            table.name()
        );
        node.error(
            "function",
            cause,
            "mend one of them; a list's column of numbers is mapped to register",
        );
        return None;
    }
    Some((attribute, table, address))
}

/// A list may give all the addresses of a value, as in `0001-0002`.
fn first_of<'a>(node: &Node, text: &'a str) -> &'a str {
    if node.list_file().is_some() { start_of_range(text) } else { text }
}

fn start_of_range(text: &str) -> &str {
    match text.split_once(['-', '~', '\u{2013}']) {
        Some((first, last)) if first.trim().len() == last.trim().len() => first.trim(),
        _ => text,
    }
}

/// Refuses a range of addresses that is not as long as the value that it is said to hold.
pub(crate) fn check_range(node: &Node, attribute: &'static str, registers: u16) {
    let text = node.text(attribute).unwrap_or_default();
    let (first, last) = (
        first_of(node, text),
        text.rsplit(['-', '~', '\u{2013}']).next().unwrap_or_default().trim(),
    );
    let is_hex = node.text("radix").map(|radix| radix == "16");
    let number = |text: &str| {
        text.parse::<i64>()
            .ok()
            .filter(|_| is_hex != Some(true))
            .or(on_the_wire(text, 0, is_hex).ok().map(i64::from))
    };
    if first != text
        && number(last)
            .zip(number(first))
            .is_none_or(|(last, first)| last - first + 1 != i64::from(registers))
    {
        let cause =
            format!("the addresses {text} do not fit this row's type, which takes {registers}");
        node.error(attribute, cause, "check its type, and what types maps that to");
    }
}

/// Whether digits such as 0048 may be meant as hexadecimal.
fn may_be_hex(text: &str) -> bool {
    let text = start_of_range(text);
    text.starts_with('0')
        && text.trim_start_matches('0').len() > 1
        && text.bytes().all(|byte| byte.is_ascii_digit())
}

const RADIX_CURE: &str =
    "add radix=\"16\" if the addresses are hexadecimal, and radix=\"10\" if they are not";

fn warn_of_leading_zero(node: &Node, attribute: &'static str, is_hex: Option<bool>) {
    if is_hex.is_none()
        && node.list_file().is_some()
        && node.text(attribute).is_some_and(may_be_hex)
    {
        node.warn_once(attribute, "addresses with leading zeros are read as decimal", RADIX_CURE);
    }
}

/// A number from a vendor's list, which says nothing of its table or of where the counting begins.
fn register(
    node: &Node,
    base: u16,
    is_hex: Option<bool>,
    table: Option<Table>,
) -> Option<(Table, u16)> {
    if !node.has("base")
        && node
            .text("register")
            .is_some_and(|text| modicon(first_of(node, text), None, None).is_ok())
    {
        let cause = "a number such as 40001 may be Modicon notation, or an address as on the wire";
        let cure = "if 40001 is the first holding register, map the column to modicon; otherwise give function, and base=\"0\" or \"1\"";
        node.error_once("register", cause, cure);
        return None;
    }
    if table.is_none() {
        let cure =
            "add function=\"3\" for holding registers, or function=\"4\" for input registers";
        node.error_once("register", "a register's number does not say which table it is in", cure);
    }
    if !node.has("base") {
        let cure = "add base=\"0\" if the list has addresses as on the wire, or base=\"1\" if it counts from 1";
        node.error_once("register", "a register's number may be counted from 0 or from 1", cure);
    }
    if is_hex.is_none() && node.text("register").is_some_and(may_be_hex) {
        node.error_once(
            "register",
            "an address with leading zeros may be decimal or hexadecimal",
            RADIX_CURE,
        );
    }
    table.zip(node.parse("register", |text| on_the_wire(first_of(node, text), base, is_hex)))
}

/// Reads an address that is counted from `base`.
pub(crate) fn on_the_wire(text: &str, base: u16, is_hex: Option<bool>) -> Result<u16, String> {
    let unmarked =
        (is_hex == Some(true)).then(|| text.trim_start_matches("0x").trim_start_matches("0X"));
    let number = match text.strip_suffix(['h', 'H']).or(unmarked) {
        Some(digits) => i64::from_str_radix(&digits.replace(' ', ""), 16)
            .map_err(|_| "write hexadecimal digits, such as 004A")?,
        None if i64::from_str_radix(text, 16).is_ok() && text.parse::<i64>().is_err() => {
            return Err(
                "write it as 0x004A, or add radix=\"16\" if all addresses are hexadecimal".into()
            );
        }
        None => i64::from_attribute(text)?,
    };
    u16::try_from(number.saturating_sub(base.into())).map_err(|_| match number {
        100_000..=465_536 => format!(
            "addresses end at 65535; for Modicon notation write modicon=\"{}\"",
            if number % 100_000 == 0 { number + 1 } else { number }
        ),
        _ => format!("write an address from {base} to {}", 65_535 + u32::from(base)),
    })
}

/// The table that functions such as `3` or `FC=01,05,15` work on, or that a word such as `Holding register` names.
fn table_of_function(text: &str) -> Result<Table, String> {
    let text = text.to_ascii_lowercase();
    // "Discrete input" has two of the names, and the first counts.
    if let Some(table) = Table::ALL.into_iter().find(|table| text.contains(table.name())) {
        return Ok(table);
    }
    let table = |number: &str| {
        let number = number.trim_start_matches("fc").trim_start_matches("0x").trim_end_matches('h');
        match number.trim_start_matches('0') {
            "1" | "5" | "15" | "f" => Some(Table::Coil),
            "2" => Some(Table::Discrete),
            "3" | "6" | "16" | "10" | "22" | "23" => Some(Table::Holding),
            "4" => Some(Table::Input),
            _ => None,
        }
    };
    let words =
        text.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !["", "fc"].contains(word));
    let tables: Option<Vec<Table>> = words.map(table).collect();
    match tables.as_deref() {
        Some([first, rest @ ..]) if rest.iter().all(|other| other == first) => Ok(*first),
        Some([_, ..]) => Err("these functions work on different tables; give those of one".into()),
        _ => {
            Err("write the function that reads it: 1 coil, 2 discrete, 3 holding or 4 input".into())
        }
    }
}

/// Spreadsheets drop the zeros that a coil's number begins with. `digits` or `table` says that they may be missing.
fn modicon(
    text: &str,
    digits: Option<usize>,
    table: Option<Table>,
) -> Result<(Table, u16), String> {
    let text = text.strip_suffix(".0").unwrap_or(text);
    let read = |length: usize| {
        let whole = format!("{text:0>length$}");
        let is_sound = whole.len() == length && whole.bytes().all(|byte| byte.is_ascii_digit());
        let (_, table) =
            MODICON_DIGITS.into_iter().find(|known| is_sound && whole.starts_with(known.0))?;
        Some((table, u16::try_from(whole[1..].parse::<i32>().ok()? - 1).ok()?))
    };
    let as_written = || read(text.len()).filter(|_| (5..=6).contains(&text.len()));
    let found = match (digits, table) {
        (Some(digits), _) => read(digits),
        (None, Some(Table::Coil)) => read(6),
        (None, _) => as_written(),
    };
    found.ok_or_else(|| {
        if text.contains('.') {
            return "put the bit after the point into a column of its own, and map that to bit".into();
        }
        let lost = if text.len() < 5 { ". If a spreadsheet has dropped a coil's zeros, add modicon-digits=\"5\" or \"6\"" } else { ". If the numbers are addresses as on the wire, use holding or input in place of modicon" };
        let count = digits.map_or("five or six".into(), |digits| digits.to_string());
        format!("write {count} digits, counted from 1: 00001 coil, 10001 discrete, 30001 input, 40001 or 400001 holding{lost}")
    })
}

/// Warns of a number with five digits in a list that also has some with six: it may be a coil that has lost its zero.
pub(crate) fn warn_of_mixed_digits(node: &Node) {
    let Some(text) = node.text("modicon").filter(|text| text.len() == 5 && !text.starts_with('0'))
    else {
        return;
    };
    if let (Ok((table, address)), Ok((_, coil))) =
        (modicon(text, None, None), modicon(text, Some(6), None))
        && !node.has("function")
        && !node.has("modicon-digits")
    {
        let cause = format!(
            "this list mixes addresses of five and six digits; {text} is read as {} {address}, and may mean coil {coil}",
            table.name()
        );
        let cure = "add modicon-digits=\"6\" to the <include> if zeros were dropped, or map a column to function";
        node.warn("modicon", cause, cure);
    }
}

/// Recognises the columns of a vendor's list that have addresses and functions.
pub(crate) fn guess_column(heading: &str, cells: &[String]) -> Option<ColumnGuess> {
    let most = |test: &dyn Fn(&str) -> bool| {
        cells.iter().filter(|cell| test(start_of_range(cell))).count() * 2 > cells.len()
    };
    let names_function =
        heading.starts_with("function") || ["fc", "table", "registertype"].contains(&heading);
    if names_function && most(&|cell| table_of_function(cell).is_ok()) {
        return Some(ColumnGuess { attribute: "function", kind: "function", remark: "" });
    }
    let own = Table::ALL
        .map(Table::name)
        .into_iter()
        .chain(["modicon", "register"])
        .find(|name| *name == heading);
    if let Some(attribute) = own {
        return Some(ColumnGuess { attribute, kind: "address", remark: "" });
    }
    let is_number = |cell: &str| {
        cell.starts_with(|digit: char| digit.is_ascii_digit())
            && on_the_wire(cell, 0, Some(true)).is_ok()
    };
    if !["addr", "adres", "register"].iter().any(|word| heading.contains(word))
        || heading.ends_with("registers")
    {
        None
    } else if most(&|cell| modicon(cell, None, None).is_ok()) && !rules_out_modicon(cells) {
        let remark = ". With modicon, 40001 is the first holding register; if the numbers are addresses as on the wire, write register in its place";
        Some(ColumnGuess { attribute: "modicon", kind: "address", remark })
    } else if most(&|cell| is_number(cell) || cell.parse::<u16>().is_ok()) {
        let remark = ". With register, also give function, and base=\"0\" or \"1\"";
        Some(ColumnGuess { attribute: "register", kind: "address", remark })
    } else {
        None
    }
}

/// Whether a list has a number such as 30000 or 25001. Among numbers of six digits, that is a coil without its zero.
fn rules_out_modicon(cells: &[String]) -> bool {
    let numbers =
        || cells.iter().map(|cell| start_of_range(cell)).filter(|cell| cell.parse::<u32>().is_ok());
    numbers().all(|cell| cell.len() < 6)
        && numbers().any(|cell| cell.len() == 5 && modicon(cell, None, None).is_err())
}
