//! A window of another program's own, with Vigia's widgets in it.

use crate::view::{Setup, View};
use crate::{Screens, library, window};
use slint::Timer;
use slint_interpreter::ComponentInstance;
use std::{path::Path, rc::Rc};
use vigia_core::diagnostic::Diagnostic;
use vigia_engine::Handle;

/// The window, and what feeds it. It belongs to the thread of Slint's event loop.
pub struct Hosted {
    view: Rc<View>,
    _ticks: Timer,
}

impl Hosted {
    /// Compiles the file, and opens its window without showing it.
    pub fn open(path: &Path, handle: &Handle) -> Result<Self, Vec<Diagnostic>> {
        let plant = handle.plant();
        let (screens, setup) =
            (Screens::compile_window(&plant, path)?, Setup::local(handle, plant.look));
        let fail = |why| {
            vec![Diagnostic::unplaced(format!("cannot open a window: {why}"), "check the display")]
        };
        let view = window::open_view(screens, setup, None).map_err(fail)?;
        library::register_font();
        let ticked = view.clone();
        Ok(Self { view, _ticks: window::ticks(move || ticked.tick(false)) })
    }

    /// The window's component.
    pub fn instance(&self) -> &ComponentInstance {
        self.view.instance()
    }
}

impl Drop for Hosted {
    fn drop(&mut self) {
        self.view.release_all(true);
    }
}
