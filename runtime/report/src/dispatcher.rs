//! Makes each report once its period is over, and mails it. How far that has got is stored in an outbox.

use crate::config::{Config, Declared};
use crate::folder;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::PathBuf;
use vigia_core::calendar::{Calendar, DailyTimes, Days};
use vigia_core::{Timestamp, time::DATE_AND_TIME};
use vigia_engine::{Loaded, Parcel, ReportRequest, Undelivered};
use vigia_export::outbox::{Found, read_stored};
use vigia_store::History;

const VERSION: u64 = 1;
/// After a long stop, only so many of the latest periods get their reports.
const MAX_LATE: usize = 100;
const MAX_MAILS: usize = 1000;
/// The milliseconds before a report or a mail that has failed is tried again.
const RETRY: i64 = 30_000;
/// Those between two removals of old files.
const PURGE: i64 = 1_800_000;

/// One report on its way to one address.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Mail {
    server: String,
    to: String,
    subject: String,
    files: Vec<PathBuf>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
struct Outbox {
    version: u64,
    /// For each report, the time up to which it has been made.
    made: BTreeMap<String, i64>,
    mails: Vec<Mail>,
}

/// What a step is taken in.
pub struct Surroundings<'a> {
    /// The load that is running.
    pub loaded: &'a Loaded,
    /// The name of the `<reports>`.
    pub name: &'a str,
    /// A simulation mails nothing.
    pub is_simulation: bool,
    /// The time, by a clock that is not known to be wrong.
    pub now: Timestamp,
    /// The milliseconds that it takes for what has happened to be in history.
    pub settling: i64,
}

/// What a step has to tell.
#[derive(Default)]
pub struct Progress {
    /// Lines for the log.
    pub warnings: Vec<String>,
    /// What will never be made or sent.
    pub refusals: Vec<String>,
    /// Whether it works and how many mails wait, if that has changed.
    pub news: Option<(Result<(), String>, u64)>,
}

/// It lasts for the whole run.
#[derive(Default)]
pub struct Dispatcher {
    /// There is none until the file has been read.
    outbox: Option<Outbox>,
    stored: Outbox,
    /// When it last ran without a break. A start or a leap of the clock closes totals, which must reach the disk.
    steady: Option<(i64, i64)>,
    /// For each report and each address that has failed, when and why.
    failures: BTreeMap<String, (i64, String)>,
    purged: Option<i64>,
    told: Option<(Result<(), String>, u64)>,
}

/// When a report is due whose period ends at a time.
fn due(report: &Declared, calendar: &Calendar, end: Timestamp) -> Timestamp {
    let times = DailyTimes { times: Vec::from_iter(report.at), days: Days::ALL, makes_up: false };
    times.last_and_next(&calendar.zone, Timestamp::from_millis(end.millis() - 1)).1.unwrap_or(end)
}

impl Dispatcher {
    /// Has the next step tell its news, though that be the same.
    pub fn forget_news(&mut self) {
        self.told = None;
    }

    /// Makes at most one of each report, and sends at most one mail. The error is for an outbox that may not be used.
    pub fn step(
        &mut self,
        config: &Config,
        around: &Surroundings,
        send: impl FnMut(&str, &Parcel) -> Result<(), Undelivered>,
    ) -> Result<Progress, String> {
        let path = around
            .loaded
            .store_folder(around.is_simulation)
            .join(format!("{}.outbox.json", around.name));
        let (mut progress, now) = (Progress::default(), around.now.millis());
        let mut outbox = match self.outbox.take() {
            Some(outbox) => outbox,
            None => match read_stored(&path, VERSION, |json| Outbox::deserialize(json))? {
                Found::Whole(outbox) => outbox,
                Found::Nothing => Outbox::default(),
                Found::Unread(why) => return Err(format!("cannot read {why}; check the disk")),
                Found::Damaged(why) => {
                    progress.refusals.push(format!("{why}; reports that were due or not yet mailed are left out, and `vigia report --name` makes them"));
                    Outbox::default()
                }
            },
        };
        outbox.version = VERSION;
        let since = self
            .steady
            .filter(|(_, last)| (0..RETRY * 4).contains(&(now - last)))
            .map_or(now, |(since, _)| since);
        self.steady = Some((since, now));
        self.failures.retain(|name, _| {
            config.reports.iter().any(|report| report.name == *name)
                || outbox.mails.iter().any(|mail| mail.to == *name)
        });
        outbox.made.retain(|name, _| config.reports.iter().any(|report| report.name == *name));
        for report in &config.reports {
            self.make_due(
                config,
                report,
                &mut outbox,
                around,
                now - since >= around.settling,
                &mut progress,
            );
        }
        if now - since >= around.settling
            && self.purged.is_none_or(|last| !(0..PURGE).contains(&(now - last)))
        {
            self.purged = Some(now);
            let is_waiting = |name: &str| {
                outbox.mails.iter().flat_map(|mail| &mail.files).any(|file| file.ends_with(name))
            };
            folder::purge(
                config,
                &config.folder(&around.loaded.plant, around.is_simulation),
                around.now,
                is_waiting,
            );
        }
        // A mail goes only once its report is noted as made, or a kill would have it made and mailed again.
        let mut stored = self.store(&outbox, &path);
        if stored.is_ok() {
            self.mail(&mut outbox, now, send, &mut progress);
            stored = self.store(&outbox, &path);
        }
        let status = stored
            .and(self.failures.values().next().map_or(Ok(()), |failure| Err(failure.1.clone())));
        let news = Some((status, outbox.mails.len() as u64));
        progress.news = news.clone().filter(|_| self.told != news);
        self.told = news;
        self.outbox = Some(outbox);
        Ok(progress)
    }

    fn store(&mut self, outbox: &Outbox, path: &std::path::Path) -> Result<(), String> {
        if *outbox != self.stored {
            let written = serde_json::to_vec(outbox)
                .map_err(Into::into)
                .and_then(|bytes| vigia_store::replace_privately(path, &bytes));
            written.map_err(|error| {
                format!(
                    "cannot write {}: {error}; free some space or check the disk",
                    path.display()
                )
            })?;
            self.stored = outbox.clone();
        }
        Ok(())
    }

    fn rests(&self, name: &str, now: i64) -> bool {
        self.failures.get(name).is_some_and(|(at, _)| (0..RETRY).contains(&(now - at)))
    }

    fn make_due(
        &mut self,
        config: &Config,
        report: &Declared,
        outbox: &mut Outbox,
        around: &Surroundings,
        is_settled: bool,
        progress: &mut Progress,
    ) {
        let (plant, now) = (&around.loaded.plant, around.now);
        let bounds = |time| plant.calendar.bounds(report.every, time);
        let running = bounds(now).0.millis();
        let made = outbox.made.entry(report.name.clone()).or_insert(running);
        // An engineer has accepted a clock that is behind.
        if *made > now.millis() + RETRY {
            *made = running;
        }
        let (start, end) = bounds(Timestamp::from_millis(*made));
        let until = Timestamp::from_millis(now.millis() - around.settling);
        if !is_settled
            || due(report, &plant.calendar, end) > until
            || self.rests(&report.name, now.millis())
        {
            return;
        }
        let earlier =
            |start: &Timestamp| Some(bounds(Timestamp::from_millis(start.millis() - 1)).0);
        if let Some(oldest) = std::iter::successors(Some(bounds(now).0), earlier)
            .nth(MAX_LATE)
            .filter(|oldest| *oldest > start)
        {
            let shown = plant.calendar.zone.local(oldest).format(DATE_AND_TIME);
            progress.warnings.push(format!("the reports {} from before {shown} are too late to be made; `vigia report --name` makes any of them", report.name));
            *made = oldest.millis();
            return;
        }
        let kept =
            History::open(&around.loaded.store_folder(around.is_simulation)).and_then(|history| {
                let request = ReportRequest {
                    name: &report.name,
                    at: start,
                    until,
                    format: None,
                    history: &history,
                    is_simulation: around.is_simulation,
                };
                let whole =
                    config.make(report, plant, &request).map_err(|error| error.to_string())?;
                Ok((whole.keep()?, whole.heading))
            });
        let (files, subject) = match kept {
            Ok(kept) => kept,
            Err(why) => {
                self.failures.insert(
                    report.name.clone(),
                    (now.millis(), format!("the report {} waits: {why}", report.name)),
                );
                return;
            }
        };
        self.failures.remove(&report.name);
        *made = end.millis();
        if let Some(server) = report.mail.as_ref().filter(|_| !around.is_simulation) {
            let own =
                around.loaded.service(server).map(|server| server.recipients()).unwrap_or_default();
            for to in if report.to.is_empty() { &own } else { &report.to } {
                outbox.mails.push(Mail {
                    server: server.clone(),
                    to: to.clone(),
                    subject: subject.clone(),
                    files: files.clone(),
                });
            }
        }
        for mail in outbox.mails.drain(..outbox.mails.len().saturating_sub(MAX_MAILS)) {
            progress.refusals.push(format!(
                "{MAX_MAILS} mails wait, so \"{}\" is not sent to {}",
                mail.subject, mail.to
            ));
        }
    }

    /// An address that fails holds up no other.
    fn mail(
        &mut self,
        outbox: &mut Outbox,
        now: i64,
        mut send: impl FnMut(&str, &Parcel) -> Result<(), Undelivered>,
        progress: &mut Progress,
    ) {
        let Some(index) = outbox.mails.iter().position(|mail| !self.rests(&mail.to, now)) else {
            return;
        };
        let Mail { server, to, subject, files } = outbox.mails[index].clone();
        let read = |path: &PathBuf| match std::fs::read(path) {
            Ok(bytes) => {
                Ok((path.file_name().unwrap_or_default().to_string_lossy().into_owned(), bytes))
            }
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => {
                Err(Undelivered::Refused(format!("{} is gone", path.display())))
            }
            Err(error) => {
                Err(Undelivered::Delayed(format!("cannot read {}: {error}", path.display())))
            }
        };
        let files: Result<Vec<_>, _> = files.iter().map(read).collect();
        match files
            .and_then(|files| send(&server, &Parcel { subject: &subject, to: &to, files: &files }))
        {
            Ok(()) => {}
            Err(Undelivered::Refused(why)) => {
                progress.refusals.push(format!("\"{subject}\" is not sent to {to}: {why}"))
            }
            Err(Undelivered::Delayed(why)) => {
                self.failures.insert(to.clone(), (now, format!("a report for {to} waits: {why}")));
                return;
            }
        }
        self.failures.remove(&to);
        outbox.mails.remove(index);
    }
}
