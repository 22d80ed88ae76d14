//! A report as a workbook, with a sheet each for its table, its charts and its alarms.

use crate::content::{ALARM_HEADINGS, Content, Series};
use rust_xlsxwriter::{Chart, ChartType, Format, Workbook, Worksheet, XlsxError};

const TABLE: &str = "Values";

/// Writes a series from a column on, under the row of headings, and gives the next free column.
fn write_series(
    sheet: &mut Worksheet,
    series: &Series,
    top: u32,
    mut place: u16,
) -> Result<u16, XlsxError> {
    let heading = Format::new().set_bold().set_text_wrap();
    let digits = if series.decimals == 0 {
        "0".into()
    } else {
        format!("0.{}", "0".repeat(series.decimals))
    };
    let whole = Format::new().set_num_format(digits);
    let incomplete = whole.clone().set_italic();
    for column in &series.columns {
        sheet.set_column_width(place, 14)?.write_string_with_format(
            top,
            place,
            series.heading(column),
            &heading,
        )?;
        for (row, (value, coverage)) in (top + 1..).zip(column.values.iter().zip(&series.coverage))
        {
            if let Some(value) = value {
                sheet.write_number_with_format(
                    row,
                    place,
                    *value,
                    if *coverage < 100.0 { &incomplete } else { &whole },
                )?;
            }
        }
        place += 1;
    }
    sheet.set_column_width(place, 14)?.write_string_with_format(
        top,
        place,
        format!("{}, known (%)", series.title),
        &heading,
    )?;
    sheet.write_column(top + 1, place, series.coverage.iter().copied())?;
    Ok(place + 1)
}

fn chart(series: &Series, top: u32, rows: u32, first: u16) -> Chart {
    let mut chart =
        Chart::new(if series.is_level { ChartType::Line } else { ChartType::ColumnStacked });
    for place in (first..).take(series.columns.len()) {
        chart
            .add_series()
            .set_name((TABLE, top, place))
            .set_categories((TABLE, top + 1, 0, top + rows, 0))
            .set_values((TABLE, top + 1, place, top + rows, place));
    }
    // Its words come from cells, since a title of its own may be taken for a formula.
    chart.title().set_hidden();
    chart.legend().set_position(rust_xlsxwriter::ChartLegendPosition::Top);
    chart.set_width(900).set_height(300);
    chart
}

pub(crate) fn write(content: &Content) -> Result<Vec<u8>, XlsxError> {
    let bold = Format::new().set_bold();
    let (mut table, mut charts) = (Worksheet::new(), Worksheet::new());
    table.set_name(TABLE)?.set_column_width(0, 22)?;
    table.write_string_with_format(
        0,
        0,
        format!("{}: {}, {}", content.plant, content.title, content.period),
        &bold,
    )?;
    table.write_string(1, 0, content.remarks.join(" "))?;
    let (top, rows) = (2, content.starts.len() as u32);
    table
        .write_string_with_format(top, 0, "From", &bold)?
        .write_column(top + 1, 0, content.labels())?
        .set_freeze_panes(top + 1, 1)?;
    let mut place = 1;
    for (index, series) in (0..).zip(&content.series) {
        charts.insert_chart(index * 16, 0, &chart(series, top, rows, place))?;
        place = write_series(&mut table, series, top, place)?;
    }
    charts.set_name("Charts")?;
    let mut workbook = Workbook::new();
    workbook.push_worksheet(table);
    workbook.push_worksheet(charts);
    if let Some(alarms) = &content.alarms {
        let sheet = workbook.add_worksheet().set_name("Alarms")?.write_row_with_format(
            0,
            0,
            ALARM_HEADINGS,
            &bold,
        )?;
        for (place, width) in (0..).zip([19, 19, 9, 60, 40, 60]) {
            sheet.set_column_width(place, width)?;
        }
        for (row, line) in (1..).zip(alarms) {
            // A cell holds 32,767 letters at most.
            sheet.write_row(row, 0, line.iter().map(|cell| format!("{cell:.32000}")))?;
        }
    }
    workbook.save_to_buffer()
}
