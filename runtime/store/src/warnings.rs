//! `warnings.txt`: a line for each alarm that is not normal.
//!
//! A short list is written whole. In a long one each line has room to spare, and only those that change are written.

use crate::records::{Level, LogLine};
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::{fs, io, ops::Range};
use vigia_core::alarm::{AlarmEvent, AlarmKey};

/// The most alarms in a short list.
const SHORT: usize = 100;
/// The spaces after each line of a long list, which are enough for who acknowledged it.
const SPARE: usize = 80;

/// Where the lines of a long list are.
#[derive(Default)]
struct Layout {
    places: HashMap<AlarmKey, Range<usize>>,
    end: usize,
    /// The bytes in lines that have been blanked.
    blank: usize,
}

pub(crate) struct WarningList {
    path: PathBuf,
    changed: BTreeSet<AlarmKey>,
    /// Whether the file is known to be right but for `changed`.
    is_known: bool,
    layout: Option<Layout>,
}

fn text(event: &AlarmEvent) -> String {
    LogLine { time: event.time, level: Level::Warning, text: event.to_string() }.to_string()
}

/// A line of exactly `length` bytes.
fn padded(text: &str, length: usize) -> String {
    format!("{text}{}\n", " ".repeat(length - text.len() - 1))
}

impl WarningList {
    pub fn new(folder: &Path) -> Self {
        let path = folder.join("warnings.txt");
        Self { path, changed: BTreeSet::new(), is_known: false, layout: None }
    }

    pub fn note(&mut self, key: AlarmKey) {
        self.changed.insert(key);
    }

    /// Has the next write give the whole list.
    pub fn forget(&mut self) {
        self.is_known = false;
    }

    pub fn write(&mut self, alarms: &BTreeMap<AlarmKey, AlarmEvent>) -> io::Result<()> {
        let changed = std::mem::take(&mut self.changed);
        if self.is_known && changed.is_empty() {
            return Ok(());
        }
        let was_known = std::mem::take(&mut self.is_known);
        let is_compact = |layout: &Layout| layout.blank < layout.end / 2;
        let layout = self.layout.take().filter(is_compact);
        match layout.filter(|_| was_known && alarms.len() > SHORT && self.path.exists()) {
            Some(layout) => self.patch(layout, changed, alarms)?,
            None => self.rewrite(alarms)?,
        }
        self.is_known = true;
        Ok(())
    }

    fn rewrite(&mut self, alarms: &BTreeMap<AlarmKey, AlarmEvent>) -> io::Result<()> {
        let is_long = alarms.len() > SHORT;
        let spare = if is_long { SPARE } else { 0 };
        let mut layout = Layout::default();
        let mut whole = String::new();
        for (key, event) in alarms {
            let text = text(event);
            whole += &padded(&text, text.len() + spare + 1);
            layout.places.insert(key.clone(), layout.end..whole.len());
            layout.end = whole.len();
        }
        let draft = self.path.with_extension("new");
        fs::write(&draft, whole)?;
        fs::rename(draft, &self.path)?;
        self.layout = is_long.then_some(layout);
        Ok(())
    }

    fn patch(
        &mut self,
        mut layout: Layout,
        changed: BTreeSet<AlarmKey>,
        alarms: &BTreeMap<AlarmKey, AlarmEvent>,
    ) -> io::Result<()> {
        let file = fs::File::options().write(true).open(&self.path)?;
        let put = |text: &str, place: &Range<usize>| {
            file.write_all_at(padded(text, place.len()).as_bytes(), place.start as u64)
        };
        for key in changed {
            let text = alarms.get(&key).map(text);
            let mut place = layout.places.remove(&key);
            let is_unfit = |place: &mut Range<usize>| {
                text.as_ref().is_none_or(|text| text.len() >= place.len())
            };
            if let Some(old) = place.take_if(is_unfit) {
                put("", &old)?;
                layout.blank += old.len();
            }
            if let Some(text) = text {
                let place = place.unwrap_or(layout.end..layout.end + text.len() + SPARE + 1);
                put(&text, &place)?;
                layout.end = layout.end.max(place.end);
                layout.places.insert(key, place);
            }
        }
        self.layout = Some(layout);
        Ok(())
    }
}
