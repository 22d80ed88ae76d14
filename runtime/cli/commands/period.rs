//! The stretch of history that `history` and `report` work on.

use super::Outcome;
use vigia_core::Timestamp;
use vigia_engine::Loaded;
pub use vigia_engine::now;
use vigia_engine::wire::time;
use vigia_store::History;

/// As it is typed. A local time means something only once the plant's zone is known.
#[derive(clap::Args)]
#[group(id = "period")]
pub struct Arguments {
    /// The start: 2026-01-31, "2026-01-31 12:00", 2026-01-31T12:00:00Z, or a time ago such as 2h
    #[arg(long, value_name = "TIME", value_parser = checked, allow_hyphen_values = true)]
    from: Option<String>,
    /// The end, written the same way [default: now]
    #[arg(long, value_name = "TIME", value_parser = checked, allow_hyphen_values = true)]
    to: Option<String>,
    /// Read what `run --simulate` stored
    #[arg(long)]
    simulate: bool,
}

pub struct Period {
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
    pub simulate: bool,
}

impl Arguments {
    /// From here on, all local times are the plant's.
    pub fn resolve(&self, loaded: &Loaded) -> Outcome<Period> {
        loaded.plant.calendar.zone.show();
        let read = |text: &Option<String>| text.as_deref().map(time).transpose();
        Ok(Period { from: read(&self.from)?, to: read(&self.to)?, simulate: self.simulate })
    }
}

fn checked(text: &str) -> Result<String, String> {
    time(text).map(|_| text.into())
}

/// The start of the interval that holds a time. Intervals begin at round local times.
pub fn floor(time: Timestamp, width: i64) -> Timestamp {
    if width % 86_400_000 == 0 {
        return vigia_core::time::midnight(time);
    }
    let zone = i64::from(vigia_core::time::local(time).offset().local_minus_utc()) * 1000;
    Timestamp::from_millis((time.millis() + zone).div_euclid(width) * width - zone)
}

impl Period {
    pub fn open(&self, loaded: &Loaded) -> Outcome<History> {
        if let Some((from, to)) = self.from.zip(self.to).filter(|(from, to)| from > to) {
            return Err(format!("--from ({from}) is after --to ({to}); swap them").into());
        }
        let has_simulation = !self.simulate && loaded.store_folder(true).exists();
        let hint =
            if has_simulation { ", or add --simulate for what its simulation stored" } else { "" };
        Ok(History::open(&loaded.store_folder(self.simulate)).map_err(|why| why + hint)?)
    }

    /// The end of the period, but no later than what is known.
    pub fn end(&self, loaded: &Loaded, history: &History) -> Timestamp {
        let complete = history.complete_until(now(), loaded.plant.storage.history_commit);
        self.to.map_or(complete, |to| to.min(complete))
    }
}
