//! A list of tags as `<tag>` elements, whose attributes keep the places of their cells.

mod cells;
mod file;
mod footer;
mod foreign;
mod header;
mod options;
mod proposal;
mod rows;
mod workbook;

pub(crate) use file::{is_list, open};
pub(crate) use options::Options;

use crate::{Parts, report::Report, xml::Element};
use header::Header;
use vigia_core::diagnostic::Location;

/// Reads the tags of a file that [`open`] has given.
pub(crate) fn read<'a>(
    file: &'a Location,
    options: &Options<'a>,
    parts: &dyn Parts,
    report: &Report,
) -> Option<Vec<Element<'a>>> {
    let Some(header) = Header::find(&file.file.text, header::delimiters(file), options) else {
        report.add(|| proposal::for_missing_header(file, options, parts));
        return None;
    };
    if !options.is_mapped()
        && let Some(proposal) = proposal::for_foreign_headings(file, options, parts)
    {
        report.keep_proposal(proposal);
    }
    rows::tags(file, header, options, report)
}
