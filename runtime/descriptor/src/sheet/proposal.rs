//! The mapping that is proposed for a list whose headings are unknown. Nothing here is used until a person writes it.

use super::header::{Header, attribute_name, delimiters, letters_of};
use super::options::{Options, type_named};
use crate::xml::Element;
use crate::{ColumnGuess, Parts};
use std::cmp::Reverse;
use vigia_core::diagnostic::{Diagnostic, Location, suggest};

/// How many rows are looked at, and how many words for types are named.
const SAMPLE: usize = 2000;
const MAX_WORDS: usize = 30;

/// The usual headings of each attribute, the most telling first.
const HEADINGS: [(&str, &[&str]); 7] = [
    (
        "name",
        &[
            "name",
            "tag",
            "tagname",
            "nickname",
            "symbol",
            "variable",
            "variablename",
            "signalname",
            "signal",
            "registername",
            "parametername",
            "parameter",
            "point",
            "label",
            "description",
        ],
    ),
    ("type", &["type", "datatype", "dataformat", "format"]),
    ("bit", &["bit", "bits", "bitno", "bitnumber", "bitposition", "bitindex", "bitoffset"]),
    ("unit", &["unit", "units", "engineeringunits", "uom"]),
    ("description", &["description", "comment", "addresscomment", "remark", "remarks"]),
    ("factor", &["factor", "multiplier", "resolution"]),
    ("writable", &["writable", "access", "rw", "readwrite"]),
];

/// The usual words for each type. `INT` is as in IEC 61131-3.
const TYPES: [(&str, &[&str]); 10] = [
    ("bool", &["bit", "boolean", "coil", "digital"]),
    ("i16", &["int", "int16", "short", "s16", "sint16", "signed16"]),
    ("u16", &["uint", "uint16", "int16u", "word", "ushort", "hex", "unsigned16"]),
    ("i32", &["dint", "int32", "int2", "long", "s32", "sint32", "signed32"]),
    ("u32", &["udint", "uint32", "int32u", "dword", "ulong", "unsigned32"]),
    ("i64", &["lint", "int64", "s64"]),
    ("u64", &["ulint", "uint64", "int64u", "lword"]),
    ("f32", &["float", "real", "real4", "float32", "single", "ieee754"]),
    ("f64", &["double", "lreal", "float64"]),
    ("string", &["str", "text", "ascii", "utf8"]),
];

/// The `types` attribute for some words. One that is unknown is left for the person.
pub(super) fn types<'w>(words: impl IntoIterator<Item = &'w str>) -> Option<String> {
    let mut pairs: Vec<String> = Vec::new();
    for word in
        words.into_iter().filter(|word| !letters_of(word).is_empty() && type_named(word).is_none())
    {
        let known = TYPES.iter().find(|(_, words)| words.contains(&&*letters_of(word)));
        let pair = format!("{}={}", quotable(word), known.map_or("?", |(kind, _)| kind));
        if !pairs.contains(&pair) && pairs.len() < MAX_WORDS {
            pairs.push(pair);
        }
    }
    (!pairs.is_empty()).then(|| format!("types=\"{}\"", pairs.join(", ")))
}

/// A word without the signs that cannot stand in a mapping. They do not count when it is compared.
fn quotable(word: &str) -> String {
    word.chars().filter(|sign| !",\"=<&".contains(*sign)).take(60).collect()
}

/// Guesses at the columns whose headings alone say too little.
fn guess_by_cells(heading: &str, cells: &[String], has_text: bool) -> Option<ColumnGuess> {
    let has_fractions =
        || cells.iter().any(|cell| cell.starts_with("0.") || cell.starts_with("0,"));
    match heading {
        "gain" | "scale" | "scaling" | "scalefactor" if has_fractions() => {
            Some(ColumnGuess { attribute: "factor", kind: "factor", remark: "" })
        }
        "gain" | "divisor" | "divider" => {
            let remark = ". With divisor, the raw value is divided by that column";
            Some(ColumnGuess { attribute: "divisor", kind: "factor", remark })
        }
        "length" | "quantity" | "size" | "sizeint16" | "words" | "numberofregisters"
            if has_text =>
        {
            Some(ColumnGuess {
                attribute: "length",
                kind: "length",
                remark: ". A length counts registers, not bytes",
            })
        }
        _ => None,
    }
}

struct Proposal<'a> {
    header: Header<'a>,
    /// The first cells of each column.
    samples: Vec<Vec<String>>,
    guesses: Vec<Option<ColumnGuess>>,
}

impl<'a> Proposal<'a> {
    fn new(header: Header<'a>, text: &'a str, parts: &dyn Parts) -> Self {
        let mut samples = vec![Vec::new(); header.cells.len()];
        for row in header.body(text).take(SAMPLE).filter(|row| row.len() > 1) {
            for (column, cell) in
                samples.iter_mut().zip(row).filter(|(_, cell)| !cell.text.is_empty())
            {
                column.push(cell.text.into_owned());
            }
        }
        let mut guesses: Vec<Option<ColumnGuess>> = vec![None; header.cells.len()];
        for (attribute, headings) in HEADINGS {
            let mut columns = headings.iter().flat_map(|heading| header.positions(heading));
            if let Some(index) = columns.find(|index| guesses[*index].is_none()) {
                guesses[index] = Some(ColumnGuess { attribute, kind: attribute, remark: "" });
            }
        }
        let has_text = samples
            .iter()
            .flatten()
            .any(|cell| ["str", "string", "text", "ascii", "utf8"].contains(&&*letters_of(cell)));
        for (index, cell) in header.cells.iter().enumerate() {
            let heading = letters_of(&cell.text);
            let is_new = |guess: &ColumnGuess| {
                guesses.iter().flatten().all(|other| other.kind != guess.kind)
            };
            if guesses[index].is_none() {
                let own = guess_by_cells(&heading, &samples[index], has_text);
                guesses[index] =
                    own.or_else(|| parts.guess_column(&heading, &samples[index])).filter(is_new);
            }
        }
        Self { header, samples, guesses }
    }

    fn position(&self, attribute: &str) -> Option<usize> {
        self.guesses
            .iter()
            .position(|guess| guess.is_some_and(|guess| guess.attribute == attribute))
    }

    fn cure(&self) -> String {
        let (mut pairs, mut unread, mut remarks) = (Vec::new(), Vec::new(), String::new());
        if self.position("name").is_none() {
            pairs.push("HEADING=name".into());
        }
        for (cell, guess) in self.header.cells.iter().zip(&self.guesses) {
            match guess {
                Some(guess) => {
                    pairs.push(format!("{}={}", quotable(&cell.text), guess.attribute));
                    remarks += guess.remark;
                }
                None if !cell.text.is_empty() && unread.len() < MAX_WORDS => {
                    unread.push(quotable(&cell.text))
                }
                None => {}
            }
        }
        let mut cure =
            format!("check this, and add it to the <include>: columns=\"{}\"", pairs.join(", "));
        let words =
            self.position("type").map(|index| self.samples[index].iter().map(String::as_str));
        if let Some(types) = words.and_then(types) {
            cure += &format!(" {types}");
        }
        if !unread.is_empty() {
            cure += &format!(". It leaves out: {}", unread.join(", "));
        }
        cure + &remarks
    }

    fn diagnostic(&self, file: &Location, cause: &str) -> Diagnostic {
        let first = self.header.cells[0].raw;
        Diagnostic::new(Element::new(file, first).locate(first), cause, self.cure())
    }
}

/// For a list that has names: a proposal, if its addresses or types have another program's heading.
pub(super) fn for_foreign_headings(
    file: &Location,
    options: &Options,
    parts: &dyn Parts,
) -> Option<Diagnostic> {
    let header = Header::find(&file.file.text, delimiters(file), options)?;
    let proposal = Proposal::new(header, &file.file.text, parts);
    let mut guesses = proposal.header.cells.iter().zip(&proposal.guesses);
    let is_foreign = guesses.any(|(cell, guess)| {
        let heading = attribute_name(&cell.text);
        let is_other = |guess: ColumnGuess| {
            ["address", "type"].contains(&guess.kind) && guess.attribute != heading
        };
        guess.is_some_and(is_other) && !options.ignored.contains(&heading)
    });
    is_foreign
        .then(|| proposal.diagnostic(file, "this list's headings are not all attributes of a tag"))
}

/// Why no header was found.
pub(super) fn for_missing_header(
    file: &Location,
    options: &Options,
    parts: &dyn Parts,
) -> Diagnostic {
    let text = &file.file.text;
    let usual = || HEADINGS.iter().flat_map(|(_, headings)| headings.iter().copied());
    let likeness = |row: &Header| {
        let has = |heading: &&str| row.positions(heading).next().is_some();
        let mapped = options.columns.iter().map(|column| &*column.0).filter(has).count();
        let words =
            row.cells.iter().filter(|cell| cell.text.starts_with(char::is_alphabetic)).count();
        Reverse((mapped, usual().filter(has).count(), words))
    };
    let cause = "this list has no column called name";
    let Some(header) = Header::candidates(text, delimiters(file)).min_by_key(likeness) else {
        return Diagnostic::new(file.at(0..0), cause, PLAIN_CURE);
    };
    if let Some((lacking, _)) =
        options.columns.iter().find(|column| header.positions(&column.0).next().is_none())
    {
        let first = header.cells[0].raw;
        let cure = suggest(
            lacking,
            header.cells.iter().map(|cell| &*cell.text).filter(|text| !text.is_empty()),
        );
        let cause = format!("this list has no column called \"{lacking}\"");
        return Diagnostic::new(Element::new(file, first).locate(first), cause, cure);
    }
    let is_heading = |text: &str| !text.starts_with(|sign: char| sign.is_ascii_digit());
    if header.cells.len() < 2 || !header.cells.iter().all(|cell| is_heading(&cell.text)) {
        return Diagnostic::new(file.at(0..0), cause, PLAIN_CURE);
    }
    Proposal::new(header, text, parts).diagnostic(file, cause)
}

const PLAIN_CURE: &str = "save it as CSV, with a row of headings such as: name;link;holding;unit";
