//! Field protocols.
