//! Time zones: from an instant to what a local clock shows, and back.

use crate::Timestamp;
use chrono::{DateTime, FixedOffset, Local, NaiveDateTime, Offset, Utc};
use std::sync::{PoisonError, RwLock};

const DAY: i64 = 86_400_000;

/// The zone in which this process shows and reads local times.
static SHOWN: RwLock<Zone> = RwLock::new(Zone(None));

/// A time zone. The default is the system's.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Zone(Option<jiff::tz::TimeZone>);

impl Zone {
    /// One from the system's database, such as `Europe/Madrid`. The error is a cure.
    pub fn named(name: &str) -> Result<Self, String> {
        if let Some(zone) = jiff::tz::TimeZone::get(name).ok().filter(|zone| !zone.is_unknown()) {
            return Ok(Self(Some(zone)));
        }
        let known: Vec<String> = jiff::tz::db().available().map(|name| name.to_string()).collect();
        let is_city = |known: &&str| {
            known
                .rsplit('/')
                .next()
                .is_some_and(|city| city.eq_ignore_ascii_case(&name.replace(' ', "_")))
        };
        let names = || known.iter().map(String::as_str);
        Err(match names().find(is_city).or_else(|| crate::diagnostic::nearest(name, names())) {
            Some(near) => format!("did you mean \"{near}\"?"),
            None if known.is_empty() => {
                "this machine has no list of time zones; install tzdata".into()
            }
            None => "write a name such as Europe/Madrid, America/Sao_Paulo or UTC".into(),
        })
    }

    /// Its name, unless it is the system's.
    pub fn name(&self) -> Option<&str> {
        self.0.as_ref()?.iana_name()
    }

    /// The zone of logs, screens and the times that people type.
    pub fn shown() -> Self {
        SHOWN.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Makes it that zone, for the whole process.
    pub fn show(&self) {
        *SHOWN.write().unwrap_or_else(PoisonError::into_inner) = self.clone();
    }

    /// What a clock there shows at an instant.
    pub fn local(&self, time: Timestamp) -> DateTime<FixedOffset> {
        let utc = DateTime::from_timestamp_millis(time.millis()).unwrap_or_default();
        let Some(zone) = &self.0 else { return utc.with_timezone(&Local).fixed_offset() };
        let instant = jiff::Timestamp::from_millisecond(time.millis()).unwrap_or_default();
        utc.with_timezone(
            &FixedOffset::east_opt(zone.to_offset(instant).seconds()).unwrap_or(Utc.fix()),
        )
    }

    /// By how many milliseconds it is ahead of UTC at an instant.
    pub(super) fn offset(&self, millis: i64) -> i64 {
        i64::from(self.local(Timestamp::from_millis(millis)).offset().local_minus_utc()) * 1000
    }

    /// The first instant at which a clock there shows a time. For one that the clocks skip, it is the instant of the change.
    pub fn instant(&self, shown: NaiveDateTime) -> Timestamp {
        let shown = shown.and_utc().timestamp_millis();
        let (before, after) = (self.offset(shown - DAY), self.offset(shown + DAY));
        if let Some(offset) =
            [before, after].into_iter().find(|offset| self.offset(shown - offset) == *offset)
        {
            return Timestamp::from_millis(shown - offset);
        }
        let (mut early, mut late) = (shown - after, shown - before);
        while late - early > 1 {
            let middle = early.midpoint(late);
            if self.offset(middle) == before { early = middle } else { late = middle }
        }
        Timestamp::from_millis(late)
    }
}
