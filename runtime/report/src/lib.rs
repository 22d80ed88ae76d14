//! `<reports>`: tables, charts and alarms for each period of the calendar, kept in a folder and mailed.

mod config;
mod content;
mod csv;
mod dispatcher;
mod folder;
mod pdf;
mod xlsx;

pub use config::Config;
pub use dispatcher::{Dispatcher, Progress, Surroundings};

use config::Format;
use content::Content;
use std::{sync::Arc, time::Duration};
use vigia_core::{plant::Plant, time::millis};
use vigia_descriptor::ServiceShape;
use vigia_engine::{
    Extensions, Report, ReportRequest, ServiceConfig, ServiceContext, same_settings,
};
use vigia_store::HistoryError::{self, Invalid};

const TICK: Duration = Duration::from_secs(2);

/// Offers `<reports>`.
pub fn register(extensions: &mut Extensions) {
    extensions.add_service("reports", Config::read);
}

impl Config {
    fn make(
        &self,
        report: &config::Declared,
        plant: &Plant,
        request: &ReportRequest,
    ) -> Result<Report, HistoryError> {
        let formats = match request.format {
            Some(name) => vec![Format::parse(name).map_err(Invalid)?],
            None => report.formats.clone(),
        };
        let content = Content::gather(report, plant, request)?;
        let stem = folder::stem(report, &plant.calendar, content.start, content.is_running);
        let file = |format: &Format| {
            let bytes = match format {
                Format::Pdf => pdf::write(&content, self.font.as_deref()),
                Format::Xlsx => xlsx::write(&content).map_err(|error| error.to_string()),
                Format::Csv => csv::write(&content).map_err(|error| error.to_string()),
            };
            Ok((
                format!("{stem}.{}", format.name()),
                bytes.map_err(|why| {
                    Invalid(format!("cannot make {stem}.{}: {why}", format.name()))
                })?,
            ))
        };
        let files = formats.iter().map(file).collect::<Result<_, HistoryError>>()?;
        Ok(Report {
            heading: format!("{}: {}, {}", plant.name, content.title, content.period),
            start: content.start,
            folder: self.folder(plant, request.is_simulation),
            files,
        })
    }
}

impl ServiceConfig for Config {
    fn shape(&self) -> ServiceShape {
        ServiceShape {
            summary: self.to_string(),
            reports: self.reports.iter().map(|report| report.name.clone()).collect(),
            waiting: Some("mails"),
            serves_simulation: true,
            ..ServiceShape::default()
        }
    }

    fn has_settings_of(&self, other: &dyn ServiceConfig) -> bool {
        same_settings(self, other)
    }

    fn make_report(
        &self,
        plant: &Plant,
        request: &ReportRequest,
    ) -> Option<Result<Report, HistoryError>> {
        let report = self.reports.iter().find(|report| report.name == request.name)?;
        Some(self.make(report, plant, request))
    }

    fn run(self: Arc<Self>, context: &ServiceContext) -> Result<(), String> {
        let handle = &context.handle;
        let kept = context.state::<Dispatcher>();
        let dispatcher = &mut *vigia_core::lock(&kept);
        // The totals that a start has closed must have reached the disk.
        let settling = handle.plant().storage.history_commit + TICK;
        let mut pause = Duration::ZERO;
        while context.pause(std::mem::replace(&mut pause, TICK)) {
            let loaded = handle.loaded();
            let clock =
                loaded.plant.clock.map(|watch| &loaded.plant.alarms[watch.behind].rule.name);
            let is_clock_wrong = handle
                .alarms()
                .unwrap_or_default()
                .iter()
                .any(|alarm| alarm.active && Some(&alarm.alarm) == clock);
            if is_clock_wrong {
                continue;
            }
            let surroundings = Surroundings {
                loaded: &loaded,
                name: context.name(),
                is_simulation: context.simulate,
                now: vigia_engine::now(),
                settling: millis(settling),
            };
            let mail = |server: &str, parcel: &vigia_engine::Parcel| match loaded.service(server) {
                Some(server) => server.send_parcel(parcel),
                None => Err(vigia_engine::Undelivered::Refused(format!(
                    "the mail server {server} is no longer in the descriptor"
                ))),
            };
            let progress = dispatcher.step(&self, &surroundings, mail)?;
            progress.warnings.into_iter().for_each(|warning| handle.warn(warning));
            progress.refusals.into_iter().for_each(|refusal| context.refused(refusal));
            if let Some((status, waiting)) = progress.news {
                context.report(status);
                context.backlog(waiting, None);
            }
        }
        dispatcher.forget_news();
        Ok(())
    }
}
