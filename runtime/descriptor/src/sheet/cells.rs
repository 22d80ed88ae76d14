//! CSV as rows of cells, each with its place in the file.

use csv_core::{ReadFieldResult, ReaderBuilder};
use std::borrow::Cow;

const MAX_COLUMNS: usize = 16_384;

pub(super) struct Cell<'a> {
    pub raw: &'a str,
    pub text: Cow<'a, str>,
}

/// The rows that have something in them. One that is too wide is cut just past the limit.
pub(super) fn rows(text: &str, delimiter: u8) -> impl Iterator<Item = Vec<Cell<'_>>> {
    let mut reader = ReaderBuilder::new().delimiter(delimiter).build();
    let (mut at, mut piece) = (0, [0; 256]);
    let mut next_cell = move || {
        let (start, mut bytes) = (at, Vec::new());
        loop {
            let (result, taken, made) = reader.read_field(&text.as_bytes()[at..], &mut piece);
            at += taken;
            bytes.extend(&piece[..made]);
            match result {
                ReadFieldResult::End => return None,
                ReadFieldResult::Field { record_end } => {
                    let raw = text.get(start..at).unwrap_or_default().trim_start_matches('\n');
                    let raw = raw.strip_suffix([delimiter.into(), '\n']).unwrap_or(raw).trim();
                    return Some((cell(raw, &String::from_utf8_lossy(&bytes)), record_end));
                }
                _ => {}
            }
        }
    };
    let next_row = move || {
        let mut row = Vec::new();
        loop {
            let (cell, is_last) = next_cell()?;
            if row.len() <= MAX_COLUMNS {
                row.push(cell);
            }
            if is_last {
                return Some(row);
            }
        }
    };
    std::iter::from_fn(next_row).filter(|row| row.iter().any(|cell| !cell.text.is_empty()))
}

fn cell<'a>(raw: &'a str, unquoted: &str) -> Cell<'a> {
    let text = unquoted.trim();
    // A space before the opening quote hides it from the parser.
    let inside = raw.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    let text = match inside {
        Some(inside) if text == raw => inside.replace("\"\"", "\"").trim().to_owned().into(),
        _ if text == raw => raw.into(),
        _ => text.replace('\n', " ").into(),
    };
    Cell { raw, text }
}
