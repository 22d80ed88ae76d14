//! Daily text files.
//!
//! `tracing-appender` rolls by the machine's clock at UTC midnight, and its non-blocking writer drops
//! lines. So it is given one file a local day, and is written to directly from the store's thread.

use crate::records::{Level, LogLine, MAX_LINES};
use chrono::NaiveDate;
use std::io::{self, Write};
use std::{
    collections::{BTreeSet, VecDeque},
    path::PathBuf,
};
use tracing_appender::rolling::{RollingFileAppender, Rotation};
use vigia_core::{Timestamp, time::local};

/// One log: the files `NAME.YYYY-MM-DD.log` in a folder.
pub(crate) struct DailyLog {
    folder: PathBuf,
    name: &'static str,
    /// How many files are kept; all, if `None`.
    keep: Option<usize>,
    open: Option<(NaiveDate, RollingFileAppender)>,
    waiting: VecDeque<LogLine>,
    /// If it takes texts of many lines, how many bytes of the first one that waits are written.
    text_done: Option<usize>,
    /// The bytes that a full disk did not take, and their day.
    unwritten: Option<(NaiveDate, Vec<u8>)>,
    lost: u64,
    /// The days that have been written since the last sync.
    unsynced: BTreeSet<NaiveDate>,
    /// The last day whose file is known to have its name on disk.
    named: Option<NaiveDate>,
}

impl DailyLog {
    pub fn new(folder: PathBuf, name: &'static str, keep: Option<usize>) -> Self {
        Self {
            folder,
            name,
            keep,
            open: None,
            waiting: VecDeque::new(),
            text_done: None,
            unwritten: None,
            lost: 0,
            unsynced: BTreeSet::new(),
            named: None,
        }
    }

    /// Has each line of a text become a line of the log. That is done as it is written, since a large plant has very many.
    pub fn splitting_texts(self) -> Self {
        Self { text_done: Some(0), ..self }
    }

    pub fn add(&mut self, line: LogLine) {
        if self.waiting.len() < MAX_LINES { self.waiting.push_back(line) } else { self.lost += 1 }
    }

    /// Counts lines that were lost before they got here.
    pub fn count_lost(&mut self, lines: u64) {
        self.lost += lines;
    }

    /// Writes what waits. After a failure it all waits on, for the next call.
    pub fn flush(&mut self, now: Timestamp) -> io::Result<()> {
        let written = self.write_waiting(now);
        if written.is_err() {
            self.open = None;
        }
        written
    }

    /// Makes what has been flushed survive a power cut.
    pub fn sync(&mut self) -> io::Result<()> {
        while let Some(&day) = self.unsynced.first() {
            self.sync_day(day)?;
            self.unsynced.remove(&day);
        }
        Ok(())
    }

    fn sync_day(&mut self, day: NaiveDate) -> io::Result<()> {
        let path = self.folder.join(format!("{}.{day}.log", self.name));
        let Ok(file) = std::fs::File::open(&path) else {
            // Someone has removed it, so the next line begins a new one.
            self.open = None;
            return Ok(());
        };
        file.sync_data()?;
        if self.named != Some(day) {
            crate::files::sync_name(&path)?;
            self.named = Some(day);
        }
        Ok(())
    }

    fn write_waiting(&mut self, now: Timestamp) -> io::Result<()> {
        while let Some((day, mut bytes)) = self.unwritten.take().or_else(|| self.next_lot(now)) {
            if bytes.is_empty() {
                continue;
            }
            self.unsynced.insert(day);
            let written = self.file(day).and_then(|file| file.write(&bytes));
            bytes.drain(..*written.as_ref().unwrap_or(&0));
            self.unwritten = (!bytes.is_empty()).then_some((day, bytes));
            if written? == 0 {
                return Err(io::ErrorKind::WriteZero.into());
            }
        }
        Ok(())
    }

    /// The next lines of one day, as bytes.
    fn next_lot(&mut self, now: Timestamp) -> Option<(NaiveDate, Vec<u8>)> {
        if self.waiting.is_empty() && self.lost > 0 {
            let text = format!(
                "{} lines were lost while the disk did not take them",
                std::mem::take(&mut self.lost)
            );
            self.waiting.push_back(LogLine { time: now, level: Level::Warning, text });
        }
        let (day, mut bytes) = (local(self.waiting.front()?.time).date_naive(), Vec::new());
        while let Some(line) = self
            .waiting
            .front()
            .filter(|line| bytes.len() < 64 << 10 && local(line.time).date_naive() == day)
        {
            let Some(done) = &mut self.text_done else {
                writeln!(bytes, "{line}").ok()?;
                self.waiting.pop_front();
                continue;
            };
            let text = line.text[*done..].split('\n').next().unwrap_or_default();
            if !text.is_empty() {
                writeln!(bytes, "{}", LogLine { text: text.into(), ..*line }).ok()?;
            }
            *done += text.len() + 1;
            if *done >= line.text.len() {
                *done = 0;
                self.waiting.pop_front();
            }
        }
        Some((day, bytes))
    }

    fn file(&mut self, day: NaiveDate) -> io::Result<&mut RollingFileAppender> {
        let file = match self.open.take().filter(|open| open.0 == day) {
            Some((_, file)) => file,
            None => {
                let name = format!("{}.{day}.log", self.name);
                std::fs::create_dir_all(&self.folder)?;
                self.purge(&name);
                let builder =
                    RollingFileAppender::builder().rotation(Rotation::NEVER).filename_prefix(&name);
                builder.build(&self.folder).map_err(io::Error::other)?
            }
        };
        Ok(&mut self.open.insert((day, file)).1)
    }

    /// Makes room for a day's file. Files are counted, not aged, so a clock that leaps removes at most one.
    fn purge(&self, current: &str) {
        let Some(keep) = self.keep else { return };
        let is_ours = |name: &String| {
            let date = name
                .strip_prefix(self.name)
                .and_then(|rest| rest.strip_prefix('.')?.strip_suffix(".log"));
            name != current && date.is_some_and(|date| date.parse::<NaiveDate>().is_ok())
        };
        let entries = std::fs::read_dir(&self.folder).into_iter().flatten().flatten();
        let mut others: Vec<String> = entries
            .filter_map(|entry| entry.file_name().into_string().ok())
            .filter(is_ours)
            .collect();
        others.sort();
        for name in &others[..(others.len() + 1).saturating_sub(keep.max(1))] {
            let _ = std::fs::remove_file(self.folder.join(name));
        }
    }
}
