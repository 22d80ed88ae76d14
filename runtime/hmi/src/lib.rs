//! Slint screens: compiling a plant's own, and showing them in a window or drawing them with no display.

mod distant;
mod library;
mod offscreen;
mod screens;
mod view;
mod window;
#[cfg(target_os = "linux")]
mod x11;

pub use distant::open_viewer;
pub use library::library_files;
pub use offscreen::{Offscreen, Picture};
pub use screens::Screens;
pub use view::Setup;
pub use window::{Remote, Window};
