//! One command and one check, by every way in.
