//! A report as a PDF.

mod chart;
mod font;
mod pages;

pub(crate) use font::Font;

use crate::content::{ALARM_HEADINGS, Content, Series};
use pages::{INK, LEFT, MUTED, PALE, Pages, WIDTH};

const SMALL: f32 = 8.0;
const ROW: f32 = 12.0;
const LABEL: f32 = 104.0;
/// The most lines of one cell of the list of alarms.
const MAX_LINES: usize = 38;

fn deflate(bytes: &[u8]) -> Vec<u8> {
    miniz_oxide::deflate::compress_to_vec_zlib(bytes, 3)
}

/// A series as the table has it.
struct Block<'a> {
    series: &'a Series,
    /// The heading and the width of each column. The coverage comes last, if any row is incomplete.
    columns: Vec<(String, f32)>,
}

impl<'a> Block<'a> {
    fn new(pages: &Pages, series: &'a Series) -> Self {
        let mut headings: Vec<String> =
            series.columns.iter().map(|column| format!("{:.14}", column.heading)).collect();
        headings
            .extend(series.coverage.iter().any(|percent| *percent < 100.0).then(|| "known".into()));
        let least = (76.0 / headings.len() as f32).max(34.0);
        let mut block = Self { series, columns: Vec::new() };
        for (column, heading) in headings.into_iter().enumerate() {
            let longest = (0..series.coverage.len())
                .map(|row| block.cell(column, row).len())
                .max()
                .unwrap_or_default();
            let width = pages.font.width(&heading, SMALL).max(longest as f32 * SMALL * 0.62) + 8.0;
            block.columns.push((heading, width.max(least)));
        }
        block
    }

    fn width(&self) -> f32 {
        self.columns.iter().map(|column| column.1).sum::<f32>() + 6.0
    }

    fn cell(&self, column: usize, row: usize) -> String {
        let coverage = self.series.coverage[row];
        match self.series.columns.get(column).map(|column| column.values[row]) {
            Some(Some(value)) => {
                format!("{}{}", if coverage < 100.0 { "*" } else { "" }, self.series.show(value))
            }
            Some(None) => "–".into(),
            None if coverage < 100.0 => format!("{coverage}%"),
            None => String::new(),
        }
    }
}

fn headings(pages: &mut Pages, blocks: &[Block]) {
    let (mut x, y) = (LEFT + LABEL, pages.y);
    pages.text(LEFT + 2.0, y + 40.0, SMALL, MUTED, "From");
    for block in blocks {
        let Series { title, unit, .. } = block.series;
        let title = if unit.is_empty() { title.clone() } else { format!("{title} ({unit})") };
        let lines = pages.lines(&title, SMALL, block.width() - 10.0);
        for (above, line) in (0_u8..).zip(lines.iter().take(3).rev()) {
            pages.text_before(
                x + block.width() - 6.0,
                y + 28.0 - 9.5 * f32::from(above),
                SMALL,
                INK,
                line.trim_end(),
            );
        }
        pages.fill((x + 4.0, y + 31.0), (block.width() - 10.0, 0.4), MUTED);
        for (heading, width) in &block.columns {
            x += width;
            pages.text_before(x, y + 40.0, SMALL, MUTED, heading);
        }
        x += 6.0;
    }
    pages.y += 44.0;
}

/// The columns that fit across a page, down as many pages as they take.
fn table(pages: &mut Pages, blocks: &[Block], labels: &[String]) {
    pages.make_room(44.0 + ROW * labels.len().min(30) as f32);
    headings(pages, blocks);
    let width = LABEL + blocks.iter().map(Block::width).sum::<f32>();
    for (row, label) in labels.iter().enumerate() {
        if pages.make_room(ROW) {
            headings(pages, blocks);
        }
        let y = pages.y;
        if row % 2 == 0 {
            pages.fill((LEFT, y), (width, ROW), PALE);
        }
        if row + 1 == labels.len() {
            pages.fill((LEFT, y), (width, 0.8), INK);
        }
        pages.text(LEFT + 2.0, y + 9.0, SMALL, INK, label);
        let mut x = LEFT + LABEL;
        for block in blocks {
            for (column, (_, width)) in block.columns.iter().enumerate() {
                x += width;
                pages.text_before(x, y + 9.0, SMALL, INK, &block.cell(column, row));
            }
            x += 6.0;
        }
        pages.y += ROW;
    }
    pages.y += ROW;
}

fn alarms(pages: &mut Pages, alarms: &[[String; 6]]) {
    const WIDTHS: [f32; 6] = [90.0, 90.0, 44.0, 216.0, 120.0, 210.0];
    pages.make_room(80.0);
    pages.paragraph(13.0, INK, "Alarms");
    if alarms.is_empty() {
        return pages.paragraph(9.0, INK, "There were none.");
    }
    for (row, line) in [ALARM_HEADINGS.map(String::from)].iter().chain(alarms).enumerate() {
        let cells: Vec<Vec<String>> = line
            .iter()
            .zip(WIDTHS)
            .map(|(cell, width)| pages.lines(cell, SMALL, width - 6.0))
            .collect();
        let height = ROW * cells.iter().map(Vec::len).max().unwrap_or(1).min(MAX_LINES) as f32;
        pages.make_room(height);
        let (mut x, y) = (LEFT + 2.0, pages.y);
        if row % 2 == 1 {
            pages.fill((LEFT, y), (WIDTH, height), PALE);
        }
        for (lines, width) in cells.iter().zip(WIDTHS) {
            for (below, line) in lines.iter().take(MAX_LINES).enumerate() {
                pages.text(
                    x,
                    y + 9.0 + ROW * below as f32,
                    SMALL,
                    if row == 0 { MUTED } else { INK },
                    line,
                );
            }
            x += width;
        }
        pages.y += height;
    }
}

pub(crate) fn write(content: &Content, font: Option<&[u8]>) -> Result<Vec<u8>, String> {
    let title = format!("{}: {}", content.plant, content.title);
    let mut pages = Pages::new(Font::new(font)?, format!("{title}, {}", content.period));
    pages.paragraph(17.0, INK, &title);
    pages.paragraph(10.0, MUTED, &content.period);
    content.remarks.iter().for_each(|remark| pages.paragraph(9.0, INK, remark));
    let labels = content.labels();
    let mut blocks: Vec<Block> = Vec::new();
    for series in &content.series {
        let block = Block::new(&pages, series);
        if !blocks.is_empty()
            && LABEL + blocks.iter().chain([&block]).map(Block::width).sum::<f32>() > WIDTH
        {
            table(&mut pages, &std::mem::take(&mut blocks), &labels);
        }
        blocks.push(block);
    }
    if !blocks.is_empty() {
        table(&mut pages, &blocks, &labels);
    }
    for pair in content.series.chunks(2) {
        pages.make_room(chart::HEIGHT);
        for (series, x) in pair.iter().zip([LEFT, LEFT + WIDTH / 2.0 + 10.0]) {
            chart::draw(&mut pages, series, &labels[..content.starts.len()], x, WIDTH / 2.0 - 10.0);
        }
        pages.y += chart::HEIGHT;
    }
    if let Some(lines) = &content.alarms {
        alarms(&mut pages, lines);
    }
    Ok(pages.finish(&title))
}
