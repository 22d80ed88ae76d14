//! Slint screens: compiling a plant's own, and showing them in a window or drawing them with no display.

mod hosted;
mod library;
mod offscreen;
mod reasons;
mod remote_view;
mod screens;
mod view;
mod window;
#[cfg(target_os = "linux")]
mod x11;

pub use hosted::Hosted;
pub use library::library_files;
pub use offscreen::{Offscreen, Picture};
pub use remote_view::open_viewer;
pub use screens::Screens;
pub use slint_interpreter;
pub use view::Setup;
pub use window::{Window, WindowControl, obstacle};
