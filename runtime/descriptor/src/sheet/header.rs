//! Finds a list's row of headings, and with it the delimiter.

use super::cells::{Cell, rows};
use super::options::Options;
use std::cmp::Reverse;
use vigia_core::diagnostic::Location;

/// How many rows that are not empty may stand above the header.
const MAX_TITLE: usize = 30;

/// The attribute that a heading stands for: "History deadband" is `history-deadband`.
pub(super) fn attribute_name(heading: &str) -> String {
    match heading.trim().to_lowercase().replace([' ', '_'], "-") {
        name if name == "tag" || name == "tag-name" => "name".into(),
        name => name,
    }
}

/// Only the letters and digits, in lower case. Another program's words are compared by these.
pub(super) fn letters_of(text: &str) -> String {
    text.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// A `#` alone is the heading of a column of row numbers.
pub(super) fn is_comment(row: &[Cell]) -> bool {
    row[0].text.starts_with('#') && (row[0].text.len() > 1 || row.len() == 1)
}

/// The delimiters that a file may have.
pub(super) fn delimiters(file: &Location) -> &'static [u8] {
    if super::file::is_workbook(&file.file.path) { b"," } else { b";\t,|" }
}

pub(super) struct Header<'a> {
    pub delimiter: u8,
    /// How many rows stand above it.
    above: usize,
    pub cells: Vec<Cell<'a>>,
}

impl<'a> Header<'a> {
    /// Each row that is near enough to the top, as each delimiter parts it.
    pub fn candidates(text: &'a str, delimiters: &'static [u8]) -> impl Iterator<Item = Self> {
        delimiters.iter().flat_map(move |&delimiter| {
            let top = rows(text, delimiter).take(MAX_TITLE + 1).enumerate();
            top.map(move |(above, cells)| Self { delimiter, above, cells })
        })
    }

    pub fn find(text: &'a str, delimiters: &'static [u8], options: &Options) -> Option<Self> {
        let mut headers: Vec<Self> =
            Self::candidates(text, delimiters).filter(|row| row.suits(options)).collect();
        headers.dedup_by_key(|header| header.delimiter);
        // The delimiter that gives the most columns wins, and of equals the first.
        headers.into_iter().min_by_key(|header| Reverse(header.cells.len()))
    }

    fn suits(&self, options: &Options) -> bool {
        if options.is_mapped() {
            options.columns.iter().all(|(heading, _)| self.positions(heading).next().is_some())
        } else {
            !is_comment(&self.cells)
                && self.cells.iter().any(|cell| attribute_name(&cell.text) == "name")
        }
    }

    /// The columns that have a heading.
    pub fn positions(&self, heading: &str) -> impl Iterator<Item = usize> {
        let wanted = letters_of(heading);
        (0..self.cells.len()).filter(move |index| letters_of(&self.cells[*index].text) == wanted)
    }

    /// The rows below it.
    pub fn body(&self, text: &'a str) -> impl Iterator<Item = Vec<Cell<'a>>> + use<'a> {
        rows(text, self.delimiter).skip(self.above + 1)
    }
}

/// The file with its headings spelt as attributes, where that takes as many bytes, so that
/// every place in it stays what it was.
pub(super) fn with_plain_headings(file: Location, options: &Options) -> Location {
    let text = &file.file.text;
    let header = Header::find(text, delimiters(&file), options).filter(|_| !options.is_mapped());
    let Some(header) = header else { return file.clone() };
    let mut plain = text.clone();
    for cell in header.cells {
        let heading = cell.raw.trim_matches('"').trim();
        let start = heading.as_ptr() as usize - text.as_ptr() as usize;
        let name = heading.to_ascii_lowercase().replace([' ', '_'], "-");
        plain.replace_range(start..start + heading.len(), &name);
    }
    Location::whole(file.file.path.clone(), plain)
}
