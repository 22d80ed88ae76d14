//! Logs and history.
