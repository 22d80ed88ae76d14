//! Makes a tag of each row, and skips the rows that are none.

use super::cells::Cell;
use super::footer::{LastRow, Tally};
use super::header::{Header, attribute_name, is_comment, letters_of};
use super::{Options, file, foreign, options, proposal, workbook};
use crate::report::Report;
use crate::xml::{Attribute, Element};
use std::borrow::Cow;
use std::collections::HashSet;
use vigia_core::ValueType;
use vigia_core::diagnostic::{Diagnostic, Location, nearest};

/// These bound the memory of a list. Empty cells do not count.
const MAX_CELLS: usize = 8_000_000;
const MAX_ROWS: usize = crate::limits::TAGS.0;
const MAX_UNKNOWN_TYPES: usize = 30;
/// The columns in which a number may have decimals.
const DECIMAL: [&str; 13] = [
    "divisor",
    "valid-min",
    "valid-max",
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

/// What a spreadsheet puts in a cell whose formula has failed.
const FAILURES: [&str; 7] = ["#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!"];

/// A column that is read.
struct Column<'a> {
    index: usize,
    attribute: &'a str,
}

/// What is made of a row.
enum Row<'a> {
    Tag(Element<'a>),
    Skipped,
    /// It has a mistake, which has been reported.
    Wrong,
}

struct Sheet<'a, 'r> {
    file: &'a Location,
    report: &'r Report,
    options: &'r Options<'a>,
    header: Header<'a>,
    columns: Vec<Column<'a>>,
    /// The cells with the words for types that are not mapped, each word once.
    unknown_types: Vec<Cell<'a>>,
}

impl<'a> Sheet<'a, '_> {
    fn diagnostic(&self, cell: &Cell, cause: String, cure: &str) -> Diagnostic {
        Diagnostic::new(Element::new(self.file, cell.raw).locate(cell.raw), cause, cure)
    }

    fn error(&self, cell: &Cell, cause: String, cure: &str) {
        self.report.add(|| self.diagnostic(cell, cause, cure));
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
        let is_trusted = self
            .options
            .mark
            .map_or(mark == '.' && self.header.delimiter != b';', |own| own == mark);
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
    fn is_sound(&self, row: &[Cell]) -> bool {
        let (delimiter, headings) = (self.header.delimiter, &self.header.cells);
        // Two stray quotes make one cell of all the rows between them.
        let is_row =
            |line: &str| line.matches(char::from(delimiter)).count() >= (headings.len() / 2).max(1);
        let is_unclosed = |cell: &&Cell| {
            let is_open = cell.raw.len() == 1 || !cell.raw.ends_with('"');
            cell.raw.starts_with('"') && (is_open || cell.raw.lines().skip(1).any(is_row))
        };
        let is_digits = |cell: &Cell| cell.text.parse::<i64>().is_ok();
        let is_split = |column: &Column| {
            let pair = row.get(column.index..column.index + 2);
            DECIMAL.contains(&column.attribute)
                && pair.is_some_and(|pair| pair.iter().all(is_digits))
        };
        let has_split_number =
            delimiter == b',' && row.len() > headings.len() && self.columns.iter().any(is_split);
        let stray = row.iter().enumerate().find(|(index, cell)| {
            // Another program's list may have notes under a heading that is blank.
            let is_unheaded = headings
                .get(*index)
                .is_none_or(|heading| heading.text.is_empty() && !self.options.is_mapped());
            is_unheaded && (!cell.text.is_empty() || has_split_number)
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

    /// Whether a spreadsheet's marks for a failed cell are mistakes. In a plain CSV list they are text like any other.
    fn is_strict(&self) -> bool {
        self.options.is_mapped() || file::is_workbook(&self.file.file.path)
    }

    /// Reports a cell for which the spreadsheet had no value.
    fn has_failed(&self, cell: &Cell) -> bool {
        let (cause, cure) = match &*cell.text {
            _ if !self.is_strict() => return false,
            workbook::DATE => {
                ("this cell is a date or a time", "format it as text, and type it again")
            }
            workbook::UNCALCULATED => (
                "this formula was saved without its result",
                "open the file in a spreadsheet, and save it",
            ),
            text if FAILURES.contains(&text) => {
                ("this cell's formula has failed", "mend it in the spreadsheet")
            }
            _ => return false,
        };
        self.error(cell, cause.into(), cure);
        true
    }

    fn cell<'c>(&self, row: &'c [Cell<'a>], attribute: &str) -> Option<&'c Cell<'a>> {
        let columns = self.columns.iter().filter(|column| column.attribute == attribute);
        columns.filter_map(|column| row.get(column.index)).find(|cell| self.is_filled(cell))
    }

    fn is_filled(&self, cell: &Cell) -> bool {
        !(cell.text.is_empty() || self.options.is_mapped() && foreign::is_filler(&cell.text))
    }

    /// Whether a row is no tag. Another program's list has spare addresses, titles, and its header on each page.
    fn is_skipped(&self, row: &[Cell<'a>]) -> bool {
        let names = self
            .columns
            .iter()
            .filter(|column| column.attribute == "name")
            .filter_map(|column| row.get(column.index));
        let parts: Vec<&str> =
            names.filter(|cell| self.is_filled(cell)).map(|cell| &*cell.text).collect();
        if parts.iter().any(|part| self.options.skips(part)) || self.options.skips(&parts.join("."))
        {
            return true;
        }
        let is_title =
            self.columns.len() > 1 && row.iter().filter(|cell| self.is_filled(cell)).count() == 1;
        let is_heading = |column: &Column| {
            row.get(column.index)
                .is_some_and(|cell| cell.text == self.header.cells[column.index].text)
        };
        self.options.is_mapped()
            && (parts.is_empty() || is_title || self.columns.iter().all(is_heading))
    }

    fn row(&mut self, row: &[Cell<'a>]) -> Row<'a> {
        if !self.is_sound(row) {
            return Row::Wrong;
        } else if self.is_skipped(row) {
            return Row::Skipped;
        }
        let mut kind = None;
        if let Some(cell) = self.cell(row, "type") {
            let word = letters_of(&cell.text);
            match self.options.types.iter().find(|known| known.0 == word) {
                Some((_, None)) => return Row::Skipped,
                Some((_, Some(mapped))) => kind = Some(mapped.name().into()),
                // A template may yet fill in what stands in braces.
                None if options::type_named(&cell.text).is_some() || cell.text.contains('{') => {
                    kind = Some(cell.text.clone())
                }
                None => {
                    let is_new = self.unknown_types.iter().all(|known| known.text != cell.text);
                    if is_new && self.unknown_types.len() < MAX_UNKNOWN_TYPES {
                        self.unknown_types.push(Cell { raw: cell.raw, text: cell.text.clone() });
                    }
                    return Row::Wrong;
                }
            }
        }
        match self.tag(row, kind) {
            Some(tag) if tag.attributes.is_empty() => Row::Skipped,
            Some(tag) => Row::Tag(self.completed(tag)),
            None => Row::Wrong,
        }
    }

    fn tag(&self, row: &[Cell<'a>], kind: Option<Cow<'a, str>>) -> Option<Element<'a>> {
        let usual = self
            .options
            .defaults
            .iter()
            .find(|given| given.name == "type")
            .map(|given| given.value.trim());
        let is_text =
            kind.as_deref().or(usual).is_some_and(|kind| kind.eq_ignore_ascii_case("string"));
        let mut tag = Element::new(self.file, "tag");
        for &Column { index, attribute: name } in &self.columns {
            let Some(cell) = row.get(index).filter(|cell| self.is_filled(cell)) else { continue };
            let is_number = DECIMAL.contains(&name) && !(is_text && name == "value");
            let value = match cell.text.strip_prefix('\u{2212}') {
                _ if self.has_failed(cell) => return None,
                _ if name == "type" => kind.clone()?,
                _ if !is_number => cell.text.clone(),
                Some(rest) => {
                    self.with_point(&Cell { raw: cell.raw, text: format!("-{rest}").into() })?
                }
                None => self.with_point(cell)?,
            };
            match tag.attributes.iter_mut().find(|given| given.name == name) {
                // Only the name can come from several columns.
                Some(first) => first.value = format!("{}.{value}", first.value).into(),
                None => tag.attributes.push(Attribute { name, raw: cell.raw, value }),
            }
        }
        if self.options.is_mapped() {
            foreign::tidy(&mut tag, is_text);
        }
        Some(tag)
    }

    /// Adds what the `<include>` gives to each tag.
    fn completed(&self, mut tag: Element<'a>) -> Element<'a> {
        let prefix = &self.options.prefix;
        let is_name = |name: &str| ["name", "was", "scale-from"].contains(&&*attribute_name(name));
        for given in
            tag.attributes.iter_mut().filter(|given| !prefix.is_empty() && is_name(given.name))
        {
            given.value = format!("{prefix}{}", given.value).into();
        }
        let lacking =
            self.options.defaults.iter().filter(|given| tag.attribute(given.name).is_none());
        tag.attributes.extend(lacking.cloned().collect::<Vec<_>>());
        tag.attributes.shrink_to_fit();
        tag
    }

    /// The columns of a list whose headings are attributes.
    fn plain_columns(&self) -> Option<Vec<Column<'a>>> {
        let mut seen = HashSet::new();
        let mut columns = Vec::new();
        for (index, cell) in self.header.cells.iter().enumerate() {
            let attribute = match attribute_name(&cell.text) {
                name if name.is_empty() || self.options.ignored.contains(&name) => continue,
                name if !seen.insert(name.clone()) => {
                    self.error(cell, format!("the column {name} is given twice"), "keep one");
                    return None;
                }
                name if name == "name" => "name",
                _ => cell.raw.trim_matches('"').trim(),
            };
            columns.push(Column { index, attribute });
        }
        Some(columns)
    }

    fn mapped_columns(&self) -> Option<Vec<Column<'a>>> {
        let column = |(heading, attribute): &(String, &'a str)| {
            let mut positions = self.header.positions(heading);
            let index = positions.next()?;
            if let Some(second) = positions.next() {
                let cause = format!("two columns are called \"{heading}\"");
                self.error(&self.header.cells[second], cause, "rename one of them in the list");
                return None;
            }
            if *attribute == "factor" && letters_of(heading) == "gain" {
                let cause = "this list's values are multiplied by its gain, and most makers mean them to be divided";
                let cure = "check the manual; to divide, map the column to divisor";
                self.report.warn(|| self.diagnostic(&self.header.cells[index], cause.into(), cure));
            }
            Some(Column { index, attribute })
        };
        self.options.columns.iter().map(column).collect()
    }

    fn is_footer(&self, row: &[Cell], tally: &Tally) -> bool {
        let verdict = tally.judge(row);
        let LastRow::Unclear { is_skipped } = verdict else { return verdict == LastRow::Totals };
        let (cause, cure) = if is_skipped {
            (
                "this row is taken for the totals of the list, and makes no tag",
                "if it is a tag, rename it; if not, name it in skip=\"...\" on the <include>",
            )
        } else {
            (
                "this row is taken for a tag, and may be the totals of the list",
                "if it is no tag, name it in skip=\"...\" on the <include>",
            )
        };
        self.report.warn(|| self.diagnostic(&row[0], cause.into(), cure));
        is_skipped
    }

    fn tags(&mut self) -> Option<Vec<Element<'a>>> {
        let is_strict = self.is_strict();
        let is_row = |row: &Vec<Cell>| {
            let is_spoilt = FAILURES.contains(&&*row[0].text)
                || [workbook::DATE, workbook::UNCALCULATED].contains(&&*row[0].text);
            !is_comment(row) || is_spoilt && is_strict
        };
        let mut rows = self.header.body(&self.file.file.text).filter(is_row).peekable();
        let (mut tags, mut cells, mut is_whole) = (Vec::new(), 0, true);
        let mut tally = Tally::default();
        while let Some(row) = rows.next() {
            if self.report.is_closed() {
                return None;
            } else if tags.len() == MAX_ROWS || cells > MAX_CELLS {
                let cause = format!("a list has at most {MAX_ROWS} tags and {MAX_CELLS} cells");
                self.error(&row[0], cause, "split it into several plants");
                return None;
            } else if rows.peek().is_none()
                && !self.is_skipped(&row)
                && self.is_footer(&row, &tally)
            {
                break;
            }
            match self.row(&row) {
                Row::Tag(tag) => {
                    tally.add(&row);
                    cells += tag.attributes.len();
                    tags.push(tag);
                }
                Row::Skipped => {}
                Row::Wrong => is_whole = false,
            }
        }
        self.report_unknown_types();
        is_whole.then_some(tags)
    }

    fn report_unknown_types(&self) {
        let Some(first) = self.unknown_types.first() else { return };
        let near = nearest(&first.text, ValueType::NAMES.map(|(name, _)| name))
            .filter(|_| !self.options.is_mapped());
        let near = near.map(|name| format!("did you mean \"{name}\"? Or ")).unwrap_or_default();
        let types =
            proposal::types(self.unknown_types.iter().map(|cell| &*cell.text)).unwrap_or_default();
        let cure = format!(
            "{near}check this, and add it to the <include>: {types}. A word may also be mapped to skip"
        );
        self.error(first, format!("type cannot be \"{}\"", first.text), &cure);
        self.report.propose_mapping(self.file);
    }
}

/// The tags below a header, unless a row has a mistake.
pub(super) fn tags<'a>(
    file: &'a Location,
    header: Header<'a>,
    options: &Options<'a>,
    report: &Report,
) -> Option<Vec<Element<'a>>> {
    let mut sheet =
        Sheet { file, report, options, header, columns: Vec::new(), unknown_types: Vec::new() };
    if options.is_mapped() {
        report.note_mapped(file);
    }
    sheet.columns =
        if options.is_mapped() { sheet.mapped_columns() } else { sheet.plain_columns() }?;
    let tags = sheet.tags()?;
    if tags.is_empty() && options.is_mapped() {
        let (cause, cure) = (
            "no row of this list makes a tag",
            "check that the column that is mapped to name has names",
        );
        report.warn(|| sheet.diagnostic(&sheet.header.cells[0], cause.into(), cure));
    }
    Some(tags)
}
