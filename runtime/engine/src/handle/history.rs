//! Questions to history, and reports. They read the disk on the caller's thread, and never hold up the scan.

use crate::{Error, Handle, Report, ReportRequest};
use vigia_core::Timestamp;
use vigia_store::{Every, HistoryError, Interval, Question, Statistic};

impl From<HistoryError> for Error {
    fn from(error: HistoryError) -> Self {
        match error {
            HistoryError::Invalid(why) => Self::Refused(why),
            HistoryError::Unreadable(why) => Self::Unavailable(why),
        }
    }
}

impl Handle {
    /// A statistic of a tag's history, for each interval between two times. With no `every`, that is one interval.
    pub fn statistic(
        &self,
        tag: &str,
        statistic: Statistic,
        from: Timestamp,
        to: Timestamp,
        every: Option<Every>,
    ) -> Result<Vec<Interval>, Error> {
        let (plant, history) = (self.plant(), self.history().reader().map_err(Error::Unavailable)?);
        let to =
            to.min(history.complete_until(crate::now(), plant.storage.history_commit)).max(from);
        Ok(history.answer(&plant, &Question { tag, statistic, from, to, every })?)
    }

    /// A declared report as the bytes of a `pdf`, `xlsx` or `csv` file, for the period that holds a time or for the running one.
    pub fn report(
        &self,
        name: &str,
        at: Option<Timestamp>,
        format: &str,
    ) -> Result<Vec<u8>, Error> {
        Ok(self.make_report(name, at, Some(format))?.files.remove(0).1)
    }

    /// Makes it in a format, or in all that it declares.
    #[doc(hidden)]
    pub fn make_report(
        &self,
        name: &str,
        at: Option<Timestamp>,
        format: Option<&str>,
    ) -> Result<Report, Error> {
        let history = self.history().reader().map_err(Error::Unavailable)?;
        let now = crate::now();
        let until = history.complete_until(now, self.plant().storage.history_commit);
        let request = ReportRequest {
            name,
            at: at.unwrap_or(until),
            until,
            format,
            history: &history,
            is_simulation: self.is_simulated(),
        };
        Ok(self.loaded().make_report(&request)?)
    }

    /// Makes it into its folder, which needs an operator, and gives the files' paths.
    #[doc(hidden)]
    pub fn keep_report(
        &self,
        name: &str,
        at: Option<Timestamp>,
    ) -> Result<Vec<std::path::PathBuf>, Error> {
        if !self.may(crate::Command::AcknowledgeAll) {
            return Err(Error::Refused(
                "not permitted: keeping a report needs a login with the role operator".into(),
            ));
        }
        let paths = self.make_report(name, at, None)?.keep().map_err(Error::Unavailable)?;
        self.audit(&format!("made the report {name}"));
        Ok(paths)
    }
}
