//! Logs, the alarm journal and history. The scan thread hands over records and never waits for the disk.

pub mod accounts;
mod archive;
mod db;
mod doorman;
mod logs;
mod private;
mod recorder;
mod records;
mod reduce;
mod thread;

pub use archive::{Archive, News, Restored};
pub use db::{Cursor, History, Lot};
pub use doorman::Doorman;
pub use private::replace_privately;
pub use records::{Book, Import, Level, LogLine, Records};
pub use reduce::{Bucket, Reducer, anomalies, anomaly_margin, extent};
pub use thread::Store;

#[cfg(test)]
mod tests;
