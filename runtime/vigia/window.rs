//! Vigia's widgets in a program's own window.

use crate::{LoadError, Runtime};
use std::{ops::Deref, path::Path};
use vigia_hmi::slint_interpreter::ComponentInstance;

/// A program's own Slint window, whose `@vigia` widgets are fed for as long as this lives.
///
/// It has every method of the interpreter's instance, for the window's own properties and callbacks, and to
/// show or run it.
#[must_use = "its widgets are no longer fed once it is dropped"]
pub struct Window(vigia_hmi::Hosted);

impl Runtime {
    /// Compiles a `.slint` file that exports a `Window`, and ties the `@vigia` widgets in it to this plant.
    /// Call it on the thread that runs Slint's event loop.
    ///
    /// The window's last child should be `Dialogs`, which has the keypad, the questions and a tag's detail.
    /// After a reload, open the window again to show changed units, ranges and adapters.
    pub fn window(&self, path: impl AsRef<Path>) -> Result<Window, LoadError> {
        vigia_hmi::Hosted::open(path.as_ref(), self).map(Window).map_err(LoadError::from)
    }
}

impl Deref for Window {
    type Target = ComponentInstance;
    fn deref(&self) -> &ComponentInstance {
        self.0.instance()
    }
}
