//! A report as CSV: its table, and after an empty line each its remarks and its alarms.

use crate::content::{ALARM_HEADINGS, Content};
use vigia_core::diagnostic::inert;

fn block(rows: impl IntoIterator<Item = Vec<String>>) -> csv::Result<Vec<u8>> {
    let mut writer =
        csv::WriterBuilder::new().terminator(csv::Terminator::CRLF).from_writer(Vec::new());
    rows.into_iter().try_for_each(|row| writer.write_record(row))?;
    Ok(writer.into_inner().map_err(csv::IntoInnerError::into_error)?)
}

fn table(content: &Content) -> Vec<Vec<String>> {
    let mut rows: Vec<Vec<String>> =
        ["From".into()].into_iter().chain(content.labels()).map(|label| vec![label]).collect();
    let mut add = |heading: String, cells: &mut dyn Iterator<Item = String>| {
        for (row, cell) in rows.iter_mut().zip([inert(&heading)].into_iter().chain(cells)) {
            row.push(cell);
        }
    };
    for series in &content.series {
        let number = |value: &Option<f64>| value.map(|x| series.show(x)).unwrap_or_default();
        for column in &series.columns {
            add(series.heading(column), &mut column.values.iter().map(number));
        }
        add(
            format!("{}, known (%)", series.title),
            &mut series.coverage.iter().map(f64::to_string),
        );
    }
    rows
}

pub(crate) fn write(content: &Content) -> csv::Result<Vec<u8>> {
    let mut blocks = vec![block(table(content))?];
    if !content.remarks.is_empty() {
        blocks.push(block(content.remarks.iter().map(|remark| vec![remark.clone()]))?);
    }
    if let Some(alarms) = &content.alarms {
        let lines = alarms.iter().map(|line| line.iter().map(|cell| inert(cell)).collect());
        blocks.push(block([ALARM_HEADINGS.map(String::from).into()].into_iter().chain(lines))?);
    }
    // Spreadsheets take a file for UTF-8 only by this mark.
    Ok(["\u{FEFF}".as_bytes(), &blocks.join(&b"\r\n"[..])].concat())
}
