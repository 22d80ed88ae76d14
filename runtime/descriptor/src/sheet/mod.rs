//! A spreadsheet's CSV as `<tag>` elements, whose attributes keep the places of their cells.

mod cells;

use crate::Node;
use crate::report::Report;
use crate::xml::{Attribute, Element};
use cells::{Cell, rows};
use std::borrow::Cow;
use vigia_core::diagnostic::{Diagnostic, Location};

/// These bound the memory of a list. Empty cells do not count.
const MAX_CELLS: usize = 8_000_000;
const MAX_ROWS: usize = crate::limits::TAGS.0;
/// How many rows that are not empty may stand above the header.
const MAX_TITLE: usize = 30;
/// The columns in which a number may have decimals.
const DECIMAL: [&str; 10] = [
    "min",
    "max",
    "factor",
    "offset",
    "value",
    "scan",
    "max-age",
    "history-deadband",
    "history-interval",
    "history-around-alarm",
];

/// The attribute that a heading stands for: "History deadband" is `history-deadband`.
fn attribute_name(heading: &str) -> String {
    match heading.trim().to_lowercase().replace([' ', '_'], "-") {
        name if name == "tag" || name == "tag-name" => "name".into(),
        name => name,
    }
}

/// A `#` alone is the heading of a column of row numbers.
fn is_comment(row: &[Cell]) -> bool {
    row[0].text.starts_with('#') && (row[0].text.len() > 1 || row.len() == 1)
}

/// The delimiter, and how many rows stand above the header.
fn find_header(text: &str) -> Option<(u8, usize)> {
    let is_header = |row: &Vec<Cell>| {
        !is_comment(row) && row.iter().any(|cell| attribute_name(&cell.text) == "name")
    };
    let headers = b";\t,|".iter().filter_map(|delimiter| {
        let mut top = rows(text, *delimiter).take(MAX_TITLE + 1).enumerate();
        top.find(|(_, row)| is_header(row)).map(|(above, row)| (row.len(), *delimiter, above))
    });
    // The one that gives the most columns wins, and of equals the first.
    headers
        .min_by_key(|header| std::cmp::Reverse(header.0))
        .map(|(_, delimiter, above)| (delimiter, above))
}

struct Sheet<'a, 'r> {
    file: &'a Location,
    report: &'r Report,
    delimiter: u8,
    /// The decimal mark, if the `<include>` gives it.
    mark: Option<char>,
    /// The type that it gives to tags that have none.
    kind: Option<&'r str>,
}

impl<'a> Sheet<'a, '_> {
    fn error(&self, cell: &Cell, cause: String, cure: &str) {
        let at = || Element::new(self.file, cell.raw).locate(cell.raw);
        self.report.add(|| Diagnostic::new(at(), cause, cure));
    }

    /// A number, or a duration, with a point for its decimals.
    fn with_point(&self, cell: &Cell<'a>) -> Option<Cow<'a, str>> {
        let digits = |text: &str| text.bytes().take_while(u8::is_ascii_digit).count();
        let unsigned = cell.text.trim_start_matches(['-', '+']);
        let (whole, rest) = unsigned.split_at(digits(unsigned));
        let Some(mark) = rest.chars().next().filter(|c| ",.".contains(*c)) else {
            return Some(cell.text.clone());
        };
        let (decimals, after) = rest[1..].split_at(digits(&rest[1..]));
        let may_be_thousands =
            decimals.len() == 3 && (1..=3).contains(&whole.len()) && !whole.starts_with('0');
        let is_trusted = self.mark.map_or(mark == '.' && self.delimiter != b';', |own| own == mark);
        if may_be_thousands && !is_trusted {
            let cause = format!(
                "{} is ambiguous: its \"{mark}\" may mark decimals or thousands",
                cell.text
            );
            let cure = format!(
                "save numbers with nothing between thousands; if these are decimals, add decimal=\"{mark}\" to the <include>"
            );
            self.error(cell, cause, &cure);
            return None;
        }
        let is_number = !decimals.is_empty() && !after.contains([',', '.']);
        Some(if is_number && mark == ',' {
            cell.text.replace(',', ".").into()
        } else {
            cell.text.clone()
        })
    }

    /// Whether each of a row's cells is in its column.
    fn is_sound(&self, row: &[Cell], columns: &[Column]) -> bool {
        // Two stray quotes make one cell of all the rows between them.
        let is_row = |line: &str| {
            line.matches(char::from(self.delimiter)).count() >= (columns.len() / 2).max(1)
        };
        let is_unclosed = |cell: &&Cell| {
            let is_open = cell.raw.len() == 1 || !cell.raw.ends_with('"');
            cell.raw.starts_with('"') && (is_open || cell.raw.lines().skip(1).any(is_row))
        };
        let is_digits = |cell: &Cell| cell.text.parse::<i64>().is_ok();
        let has_split_number = self.delimiter == b','
            && row.len() > columns.len()
            && row.windows(2).zip(columns).any(|(pair, column)| {
                pair.iter().all(is_digits)
                    && column.name().is_some_and(|name| DECIMAL.contains(&name))
            });
        let stray = row.iter().enumerate().find(|(index, cell)| {
            matches!(columns.get(*index), None | Some(Column::Blank))
                && (!cell.text.is_empty() || has_split_number)
        });
        if let Some(cell) = row.iter().find(is_unclosed) {
            let cure = "end the cell with a quote, and double the quotes inside it";
            self.error(cell, "this cell's quote is not closed".into(), cure);
        } else if let Some((_, cell)) = stray {
            let cure = "give its column a heading; or, if a cell before it has the delimiter in it, put that in quotes";
            self.error(cell, "this cell is under no heading".into(), cure);
        } else {
            return true;
        }
        false
    }

    fn tag(&self, row: &[Cell<'a>], columns: &[Column<'a>]) -> Option<Element<'a>> {
        let filled = || {
            let named = columns.iter().zip(row).filter(|(_, cell)| !cell.text.is_empty());
            named.filter_map(|(column, cell)| Some((column.name()?, cell)))
        };
        let kind = filled().find(|(name, _)| *name == "type").map(|(_, cell)| &*cell.text);
        let is_text = kind.or(self.kind).is_some_and(|kind| kind.eq_ignore_ascii_case("string"));
        let mut tag = Element::new(self.file, "tag");
        for (name, cell) in filled() {
            let is_number = DECIMAL.contains(&name) && !(is_text && name == "value");
            let value = match cell.text.strip_prefix('\u{2212}') {
                _ if !is_number => cell.text.clone(),
                Some(rest) => {
                    self.with_point(&Cell { raw: cell.raw, text: format!("-{rest}").into() })?
                }
                None => self.with_point(cell)?,
            };
            tag.attributes.push(Attribute { name, raw: cell.raw, value });
        }
        Some(tag)
    }
}

enum Column<'a> {
    Attribute(&'a str),
    Ignored,
    Blank,
}

impl<'a> Column<'a> {
    fn name(&self) -> Option<&'a str> {
        if let Self::Attribute(name) = self { Some(name) } else { None }
    }
}

/// The file with its headings spelt as attributes, where that takes as many bytes, so that
/// every place in it stays what it was.
pub(crate) fn with_plain_headings(file: Location) -> Location {
    let text = &file.file.text;
    let Some((delimiter, above)) = find_header(text) else { return file };
    let mut plain = text.clone();
    for cell in rows(text, delimiter).nth(above).unwrap_or_default() {
        let heading = cell.raw.trim_matches('"').trim();
        let start = heading.as_ptr() as usize - text.as_ptr() as usize;
        let name = heading.to_ascii_lowercase().replace([' ', '_'], "-");
        plain.replace_range(start..start + heading.len(), &name);
    }
    Location::whole(file.file.path.clone(), plain)
}

fn columns<'a>(sheet: &Sheet, header: &[Cell<'a>], ignored: &[String]) -> Option<Vec<Column<'a>>> {
    let mut seen = std::collections::HashSet::new();
    let column = |cell: &Cell<'a>| match attribute_name(&cell.text) {
        name if name.is_empty() => Some(Column::Blank),
        name if ignored.contains(&name) => Some(Column::Ignored),
        name if !seen.insert(name.clone()) => {
            sheet.error(cell, format!("the column {name} is given twice"), "keep one");
            None
        }
        name if name == "name" => Some(Column::Attribute("name")),
        _ => Some(Column::Attribute(cell.raw.trim_matches('"').trim())),
    };
    header.iter().map(column).collect()
}

/// Reads the tags of a file that has been through [`with_plain_headings`]. The other attributes of the
/// `<include>` fill the cells that are empty.
pub(crate) fn read<'a>(
    file: &'a Location,
    node: &Node,
    include: &Element<'a>,
    report: &Report,
) -> Option<Vec<Element<'a>>> {
    let mark = node.choice("decimal", &[(",", ','), (".", '.')]);
    let ignored: Vec<String> = node.list("ignore").into_iter().map(attribute_name).collect();
    let is_own = |given: &&Attribute| ["file", "decimal", "ignore"].contains(&given.name);
    let defaults = || include.attributes.iter().filter(|given| !is_own(given));
    let Some((delimiter, above)) = find_header(&file.file.text) else {
        let cure = "save it as CSV, with a row of headings such as: name;link;holding;unit";
        report.add(|| Diagnostic::new(file.at(0..0), "this list has no column called name", cure));
        return None;
    };
    let sheet = Sheet { file, report, delimiter, mark, kind: node.text("type") };
    let mut rows = rows(&file.file.text, delimiter).skip(above);
    let columns = columns(&sheet, &rows.next()?, &ignored)?;
    let (mut tags, mut cells, mut is_whole) = (Vec::new(), 0, true);
    for row in rows.filter(|row| !is_comment(row)) {
        if report.is_closed() {
            return None;
        } else if tags.len() == MAX_ROWS || cells > MAX_CELLS {
            let cause = format!("a list has at most {MAX_ROWS} tags and {MAX_CELLS} cells");
            sheet.error(&row[0], cause, "split it into several plants");
            return None;
        }
        match sheet.is_sound(&row, &columns).then(|| sheet.tag(&row, &columns)).flatten() {
            Some(tag) if tag.attributes.is_empty() => {}
            Some(mut tag) => {
                let lacking = defaults().filter(|given| tag.attribute(given.name).is_none());
                tag.attributes.extend(lacking.cloned().collect::<Vec<_>>());
                tag.attributes.shrink_to_fit();
                cells += tag.attributes.len();
                tags.push(tag);
            }
            None => is_whole = false,
        }
    }
    is_whole.then_some(tags)
}
