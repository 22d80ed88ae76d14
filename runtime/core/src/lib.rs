//! Values, tags, adapters and alarms. Nothing here does I/O or reads a clock: time is an argument.

pub mod adapter;
pub mod alarm;
pub mod axis;
pub mod calendar;
pub mod code;
pub mod command;
pub mod diagnostic;
pub mod generator;
pub mod graph;
pub mod plant;
mod reason;
mod reasons;
pub mod recipe;
pub mod schedule;
pub mod states;
pub mod tag;
pub mod time;
pub mod together;
pub mod total;
pub mod types;
mod value;

pub use reason::Reason;
pub use tag::TagId;
pub use time::{Clock, Now, Timestamp};
pub use types::ValueType;
pub use value::{Quality, Sample, Text, Value};

/// Locks a mutex even if a thread panicked while holding it, so that one fault does not spread.
pub fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
