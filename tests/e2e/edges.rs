//! What happens at a stop, a reload or a limit.
