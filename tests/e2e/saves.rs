//! Saving a running plant's files, in every way that people do.
