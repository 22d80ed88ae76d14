//! Logs, the alarm journal and history. The scan thread hands over records and never waits for the disk.

mod archive;
mod db;
mod files;
mod lock;
mod logs;
mod question;
mod reasons;
mod recorder;
mod records;
mod reduce;
mod state;
mod summary;
mod thread;
mod warnings;

pub use archive::{Archive, News};
pub use db::{Cursor, History, HistorySource, Lot, Rename};
pub use files::{replace_durably, replace_privately};
pub use lock::{Holder, Tenant, holder};
pub use question::{Every, HistoryError, Interval, Question, Statistic};
pub use records::{Book, Import, Level, LogLine, Records};
pub use reduce::{Bucket, Reducer, anomalies, anomaly_margin, extent};
pub use state::{Change, Changes, DormantAlarm, PulsePlace, Restored, StartSource, State, peek};
pub use thread::Store;

#[cfg(test)]
mod tests;
