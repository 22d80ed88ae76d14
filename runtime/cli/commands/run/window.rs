//! The window of `vigia run`, and going on without one.

use super::Options;
use crate::commands::{screens::Screens, tell};
use std::path::PathBuf;
use vigia_engine::{Handle, Loaded};

pub fn go_headless(why: &str) {
    tell(&format!("no display, so running headless: {why}"));
}

#[cfg(feature = "hmi")]
pub use with_slint::*;
#[cfg(not(feature = "hmi"))]
pub use without_slint::*;

#[cfg(feature = "hmi")]
mod with_slint {
    use super::*;
    use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
    use vigia_hmi::WindowControl;
    pub use vigia_hmi::obstacle;

    static IS_OPEN: AtomicBool = AtomicBool::new(false);

    pub struct Window(Option<vigia_hmi::Window>);

    /// The window, and the files that its screens are made of.
    pub fn open(
        screens: Option<Screens>,
        handle: &Handle,
        options: &Options,
    ) -> (Window, Vec<PathBuf>) {
        let files = screens.as_ref().map(Screens::files).unwrap_or_default();
        let setup = options.look.setup(handle);
        let window = screens.and_then(|screens| {
            vigia_hmi::Window::open(screens, setup, options.kiosk)
                .map_err(|why| go_headless(&why))
                .ok()
        });
        IS_OPEN.store(window.is_some(), Relaxed);
        (Window(window), files)
    }

    impl Window {
        /// Shows it until it closes. Returns false if there is none, or if it failed. Where a lost
        /// display allows no return, `go_on` runs the rest of the plant's life, and then the process ends.
        pub fn show(self, go_on: impl FnOnce() -> bool + 'static) -> bool {
            let stranded = || {
                IS_OPEN.store(false, Relaxed);
                go_headless("the X server has gone");
                std::process::exit(i32::from(!go_on()));
            };
            let closed = self.0.is_some_and(|window| {
                window.run(stranded).map_err(|why| go_headless(&why)).is_ok()
            });
            IS_OPEN.store(false, Relaxed);
            closed
        }
    }

    pub fn close() {
        WindowControl::close();
    }

    pub fn show_error(text: &str) {
        WindowControl::show_error(text.into());
    }

    /// Has the window take over a new load, if there is a window.
    pub fn reload(loaded: &Loaded) -> Option<Result<Vec<PathBuf>, String>> {
        IS_OPEN.load(Relaxed).then(|| WindowControl::reload(loaded.clone())).flatten()
    }
}

#[cfg(not(feature = "hmi"))]
mod without_slint {
    use super::*;

    pub struct Window;

    pub fn obstacle(_: bool) -> Option<String> {
        Some("this build has no screens".into())
    }

    pub fn open(_: Option<Screens>, _: &Handle, _: &Options) -> (Window, Vec<PathBuf>) {
        (Window, Vec::new())
    }

    impl Window {
        pub fn show(self, _: impl FnOnce() -> bool) -> bool {
            false
        }
    }

    pub fn close() {}

    pub fn show_error(_: &str) {}

    pub fn reload(_: &Loaded) -> Option<Result<Vec<PathBuf>, String>> {
        None
    }
}
