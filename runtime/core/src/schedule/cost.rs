//! How long an exchange holds a bus.

use std::time::Duration;

/// A bus's cost model: a fixed time for each exchange, and a time for each byte of data.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cost {
    /// Headers, checks, silences and turnarounds.
    pub fixed: Duration,
    /// One byte of data.
    pub per_byte: Duration,
}

impl Cost {
    /// An exchange with this much data.
    pub fn of(&self, bytes: usize) -> Duration {
        self.fixed + self.per_byte * bytes as u32
    }

    /// Whether carrying these unwanted bytes is cheaper than another exchange.
    pub fn spans(&self, bytes: usize) -> bool {
        self.per_byte * (bytes as u32) < self.fixed
    }
}
