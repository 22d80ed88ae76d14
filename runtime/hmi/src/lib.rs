//! Slint screens.
