//! A list's file as text: CSV in its encoding, or one sheet of a workbook.

use super::header::Header;
use super::options::Options;
use super::workbook::Workbook;
use crate::{Node, files, report::Report};
use encoding_rs::WINDOWS_1252;
use std::ops::Range;
use std::path::Path;
use vigia_core::diagnostic::{Diagnostic, Location};

fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    let own = path.extension().unwrap_or_default();
    extensions.iter().any(|extension| own.eq_ignore_ascii_case(extension))
}

pub(super) fn is_workbook(path: &Path) -> bool {
    has_extension(path, &["xlsx", "xlsm", "xls", "xlsb", "ods"])
}

pub(crate) fn is_list(path: &Path) -> bool {
    has_extension(path, &["csv", "tsv", "txt"]) || is_workbook(path)
}

/// Reads the file that an `<include>` names.
pub(crate) fn open(
    path: &Path,
    node: &Node,
    options: &Options,
    report: &Report,
) -> Option<Location> {
    let add = |mistake| report.add(|| mistake);
    let fail =
        |why, cure: &str| add(files::unreadable(path, Some(node.at("file")), why, cure.into()));
    let bytes = files::read_bytes(path, Some(node.at("file"))).map_err(add).ok()?;
    let file = if is_workbook(path) {
        let text = choose_sheet(&bytes, node, options);
        let text = text.map_err(|why| {
            fail(why, "open it in a spreadsheet, and save the list as .xlsx or CSV")
        });
        Location::whole(path.into(), text.ok()??)
    } else {
        node.forbid(&["sheet"], "is for an .xlsx workbook");
        let decoded = files::decode_as(&bytes, options.encoding);
        let cure = "save it as UTF-8, or name its encoding, as in encoding=\"windows-1251\"";
        let (text, used) = decoded.map_err(|why| fail(why, cure)).ok()?;
        let file = Location::whole(path.into(), text);
        if used == WINDOWS_1252
            && options.encoding.is_none()
            && let Some(span) = garbled(&file.file.text)
        {
            let cause = "this list is not UTF-8, and does not read well as Windows-1252";
            let cure = "name its encoding on the <include>, such as encoding=\"windows-1251\", \"windows-1250\" or \"gbk\"";
            report.warn(|| Diagnostic::new(file.at(span), cause, cure));
        }
        file
    };
    Some(super::header::with_plain_headings(file, options))
}

/// The sheet that is named, or else the only one that has a list. `None` follows a mistake that has been reported.
fn choose_sheet(bytes: &[u8], node: &Node, options: &Options) -> Result<Option<String>, String> {
    let mut workbook = Workbook::open(bytes)?;
    let sheets = workbook.sheets();
    let mark = options.mark.unwrap_or('.');
    if let Some(wanted) = node.text("sheet") {
        let found =
            sheets.iter().find(|(name, _)| name.trim().to_lowercase() == wanted.to_lowercase());
        if found.is_none() {
            node.unknown("sheet", "sheet", wanted, sheets.iter().map(|(name, _)| name.as_str()));
        }
        return found.map(|(name, _)| workbook.csv(name, mark)).transpose();
    }
    let mut lists = Vec::new();
    let mut chosen = String::new();
    for (name, _) in sheets.into_iter().filter(|(_, is_shown)| *is_shown) {
        let text = workbook.csv(&name, mark)?;
        if Header::find(&text, b",", options).is_some() {
            lists.push(name);
            chosen = text;
        } else if lists.is_empty() && text.len() > chosen.len() {
            chosen = text;
        }
    }
    if lists.len() > 1 {
        let cause = format!("several sheets have such a list: {}", lists.join(", "));
        node.error(
            "file",
            cause,
            format!("include each by itself, as with sheet=\"{}\"", lists[0]),
        );
        return Ok(None);
    }
    Ok(Some(chosen))
}

/// Finds what no western language has: three accented letters in a row, or a sign inside a word.
fn garbled(text: &str) -> Option<Range<usize>> {
    let mut window = [(0, ' '); 3];
    for next in text.char_indices() {
        window = [window[1], window[2], next];
        let [before, middle, after] = window.map(|(_, letter)| letter);
        let is_run = [before, middle, after]
            .iter()
            .all(|letter| !letter.is_ascii() && letter.is_alphabetic());
        let is_stray = "¹³¿¾¼¥£¯".contains(middle)
            && before.is_alphabetic()
            && after.is_alphabetic()
            && before != 'm';
        if is_run || is_stray {
            return Some(window[0].0..next.0 + after.len_utf8());
        }
    }
    None
}
