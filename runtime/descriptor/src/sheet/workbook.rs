//! The sheets of an `.xlsx` workbook as CSV, with each row on the line of its number.

use crate::files::MAX_FILE;
use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};
use std::collections::BTreeMap;
use std::io::{self, Cursor, Read};

/// These bound the memory that a small file can ask for.
const MAX_UNPACKED: u64 = 256 << 20;
const MAX_CELLS: usize = 2_000_000;
const MAX_SHEETS: usize = 100;

/// What stands for a formula that was saved without its result, and for a date.
pub(super) const UNCALCULATED: &str = "#UNCALCULATED!";
pub(super) const DATE: &str = "#DATE!";

pub(super) struct Workbook<'a>(Xlsx<Cursor<&'a [u8]>>);

/// The cells of a sheet that have something in them, by row and column.
#[derive(Default)]
struct Grid {
    cells: BTreeMap<(u32, u32), String>,
    bytes: usize,
}

fn too_large() -> String {
    format!("a sheet has more than {MAX_CELLS} cells or {} MiB of text", MAX_FILE >> 20)
}

impl Grid {
    fn set(&mut self, place: (u32, u32), text: String) -> Result<(), String> {
        self.bytes += text.len();
        if self.cells.len() == MAX_CELLS || self.bytes as u64 > MAX_FILE {
            return Err(too_large());
        }
        self.cells.insert(place, text);
        Ok(())
    }

    fn into_csv(self) -> Result<String, String> {
        let mut csv = String::new();
        let (mut row, mut column) = (0, 0);
        for ((own_row, own_column), text) in self.cells {
            if own_row > row {
                column = 0;
            }
            let (down, across) = ((own_row - row) as usize, (own_column - column) as usize);
            if (csv.len() + down + across) as u64 > MAX_FILE {
                return Err(too_large());
            }
            csv += &"\n".repeat(down);
            csv += &",".repeat(across);
            (row, column) = (own_row, own_column);
            let text = text.replace(['\r', '\n'], " ");
            if text.contains([',', '"']) {
                csv += &format!("\"{}\"", text.replace('"', "\"\""));
            } else {
                csv += &text;
            }
        }
        Ok(csv)
    }
}

/// The sizes that an archive states may be false, so it is unpacked once to measure it.
fn check_size(bytes: &[u8]) -> Result<(), String> {
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes))
        .map_err(|_| "it is no .xlsx workbook, or has a password, or is cut short")?;
    let mut room = MAX_UNPACKED;
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(|error| error.to_string())?;
        room -=
            io::copy(&mut part.take(room), &mut io::sink()).map_err(|error| error.to_string())?;
        if room == 0 {
            return Err(format!("it unpacks to more than {} MiB", MAX_UNPACKED >> 20));
        }
    }
    Ok(())
}

/// A spreadsheet shows 15 digits, and what follows them is noise from its sums.
fn number(x: f64, mark: char) -> String {
    let rounded: f64 = format!("{x:.14e}").parse().unwrap_or(x);
    rounded.to_string().replace('.', &mark.to_string())
}

impl<'a> Workbook<'a> {
    pub fn open(bytes: &'a [u8]) -> Result<Self, String> {
        check_size(bytes)?;
        Xlsx::new(Cursor::new(bytes)).map(Self).map_err(|error| error.to_string())
    }

    /// The names of its sheets, each with whether it is shown.
    pub fn sheets(&self) -> Vec<(String, bool)> {
        let sheets =
            self.0.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
        sheets
            .take(MAX_SHEETS)
            .map(|sheet| (sheet.name.clone(), sheet.visible == SheetVisible::Visible))
            .collect()
    }

    /// One sheet, with commas between its cells and `mark` in its decimals.
    pub fn csv(&mut self, sheet: &str, mark: char) -> Result<String, String> {
        let mut grid = self.grid(sheet, mark)?;
        // A cell that is merged down a column counts for each of its rows.
        for merged in self.0.merge_cells_by_sheet_name(sheet).map_err(|error| error.to_string())? {
            let (top, column) = merged.start;
            if let Some(text) = grid.cells.get(&merged.start).cloned() {
                for row in (top..=merged.end.0).skip(1) {
                    grid.set((row, column), text.clone())?;
                }
            }
        }
        grid.into_csv()
    }

    fn grid(&mut self, sheet: &str, mark: char) -> Result<Grid, String> {
        let mut grid = Grid::default();
        let mut reader = self.0.worksheet_cells_reader(sheet).map_err(|error| error.to_string())?;
        while let Some(cell) = reader.next_cell_with_formula().map_err(|error| error.to_string())? {
            let text = match cell.value {
                DataRef::Empty if cell.formula.is_some() => UNCALCULATED.into(),
                DataRef::Empty => continue,
                DataRef::Int(n) => n.to_string(),
                DataRef::Float(x) => number(x, mark),
                DataRef::String(text) => text,
                DataRef::SharedString(text) => text.into(),
                DataRef::Bool(on) => on.to_string(),
                DataRef::Error(error) => error.to_string(),
                DataRef::DateTime(_) | DataRef::DateTimeIso(_) | DataRef::DurationIso(_) => {
                    DATE.into()
                }
            };
            if !text.is_empty() {
                grid.set(cell.pos, text)?;
            }
        }
        Ok(grid)
    }
}
