//! Tells a last row of totals from a tag that is called Total.

use super::cells::Cell;

const WORDS: [&str; 10] =
    ["total", "totals", "totais", "totale", "sum", "summe", "gesamt", "итого", "всего", "合计"];

#[derive(PartialEq)]
pub(super) enum LastRow {
    Tag,
    Totals,
    /// It is named as totals are, and yet has all that the rows above have, or numbers that do not add up.
    Unclear {
        is_skipped: bool,
    },
}

/// What the rows so far have in one column.
#[derive(Clone, Default)]
struct Column {
    filled: usize,
    sum: f64,
}

#[derive(Default)]
pub(super) struct Tally {
    rows: usize,
    columns: Vec<Column>,
}

fn number(cell: &Cell) -> Option<f64> {
    cell.text.replace(',', ".").parse().ok()
}

/// "Total", "TOTAL:", "Grand Total" and "Total: 12 tags" are such words. "total" and "Total power" are tags' names.
fn names_totals(text: &str) -> bool {
    let words = text.split(':').next().unwrap_or_default().trim().to_lowercase();
    !text.starts_with(char::is_lowercase) && WORDS.contains(&words.trim_start_matches("grand "))
}

impl Tally {
    pub fn add(&mut self, row: &[Cell]) {
        self.rows += 1;
        self.columns.resize(self.columns.len().max(row.len()), Column::default());
        for (column, cell) in
            self.columns.iter_mut().zip(row).filter(|(_, cell)| !cell.text.is_empty())
        {
            column.filled += 1;
            column.sum += number(cell).unwrap_or_default();
        }
    }

    /// Judges the row that follows those that were added.
    pub fn judge(&self, row: &[Cell]) -> LastRow {
        let mut filled = row.iter().enumerate().filter(|(_, cell)| !cell.text.is_empty());
        if self.rows == 0 || !filled.next().is_some_and(|(_, first)| names_totals(&first.text)) {
            return LastRow::Tag;
        }
        let is_empty = |index: usize| row.get(index).is_none_or(|cell| cell.text.is_empty());
        let mut columns = self.columns.iter().enumerate();
        let lacks_a_cell =
            columns.any(|(index, column)| column.filled == self.rows && is_empty(index));
        let numbers: Option<Vec<(usize, f64)>> =
            filled.map(|(index, cell)| Some((index, number(cell)?))).collect();
        let Some(numbers) = numbers else { return LastRow::Tag };
        let is_total = |(index, x): &(usize, f64)| {
            *x == self.rows as f64
                || self.columns.get(*index).is_some_and(|column| (column.sum - x).abs() < 1e-6)
        };
        let adds_up = numbers.iter().all(is_total);
        if numbers.is_empty() || lacks_a_cell && adds_up {
            LastRow::Totals
        } else {
            LastRow::Unclear { is_skipped: lacks_a_cell || adds_up }
        }
    }
}
