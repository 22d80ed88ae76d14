//! The scan thread and the handle to a running plant.
