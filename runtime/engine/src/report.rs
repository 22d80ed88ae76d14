//! What the engine knows of reports. A higher crate makes them.

use crate::Loaded;
use std::path::PathBuf;
use vigia_core::{Timestamp, plant::no_such};
use vigia_store::{History, HistoryError};

/// Which report is wanted.
pub struct ReportRequest<'a> {
    /// Its name.
    pub name: &'a str,
    /// A time in its period.
    pub at: Timestamp,
    /// The time up to which history is complete.
    pub until: Timestamp,
    /// One format, in place of those that it declares.
    pub format: Option<&'a str>,
    /// What it is made from.
    pub history: &'a History,
    /// Whether that is a simulation's.
    pub is_simulation: bool,
}

/// A report that has been made.
pub struct Report {
    /// Its title and its period, in words.
    pub heading: String,
    /// When that period begins.
    pub start: Timestamp,
    /// Where such reports are kept.
    pub folder: PathBuf,
    /// Each file's name and bytes. There is at least one.
    pub files: Vec<(String, Vec<u8>)>,
}

impl Report {
    /// Writes its files into its folder, each whole or not at all.
    pub fn keep(&self) -> Result<Vec<PathBuf>, String> {
        let write = |(name, bytes): &(String, Vec<u8>)| {
            let path = self.folder.join(name);
            let written = std::fs::create_dir_all(&self.folder)
                .and_then(|()| vigia_store::replace_durably(&path, bytes));
            written
                .map_err(|error| {
                    format!(
                        "cannot write {}: {error}; free some space or check the folder",
                        path.display()
                    )
                })
                .map(|()| path)
        };
        self.files.iter().map(write).collect()
    }
}

/// The media type of a report's file, by its name.
pub fn media_type(name: &str) -> &'static str {
    match name.rsplit('.').next() {
        Some("pdf") => "application/pdf",
        Some("xlsx") => "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
        _ => "text/csv; charset=utf-8",
    }
}

/// Files to be mailed.
pub struct Parcel<'a> {
    /// The mail's subject, which is also its text.
    pub subject: &'a str,
    /// The one recipient.
    pub to: &'a str,
    /// Each file's name and bytes.
    pub files: &'a [(String, Vec<u8>)],
}

/// Why a parcel has not gone.
#[derive(Debug)]
pub enum Undelivered {
    /// It may go later.
    Delayed(String),
    /// It never will.
    Refused(String),
}

impl Loaded {
    /// A server's settings, by its name.
    pub fn service(&self, name: &str) -> Option<&dyn crate::ServiceConfig> {
        let index = self.plant.services.iter().position(|service| &*service.name == name)?;
        Some(&*self.services[index])
    }

    /// The names of its reports.
    pub fn reports(&self) -> Vec<&str> {
        self.plant
            .services
            .iter()
            .flat_map(|service| &service.reports)
            .map(String::as_str)
            .collect()
    }

    /// Makes one.
    pub fn make_report(&self, request: &ReportRequest) -> Result<Report, HistoryError> {
        let made =
            self.services.iter().find_map(|service| service.make_report(&self.plant, request));
        made.unwrap_or_else(|| {
            Err(HistoryError::Invalid(no_such("report", request.name, self.reports().into_iter())))
        })
    }
}
