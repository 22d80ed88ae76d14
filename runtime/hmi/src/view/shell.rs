//! What all parts of a view share: the way to the plant, and the `Bridge` global of the screens.

use super::Setup;
use super::values::as_text;
use slint_interpreter::{ComponentInstance, Value as Slint};
use std::{cell::Cell, cell::OnceCell, sync::Arc};
use vigia_core::plant::Plant;
use vigia_engine::Handle;
use vigia_store::History;

/// Asks for [`View::pump`](super::View::pump) to be called soon. It may be called from any thread.
pub type Waker = Arc<dyn Fn() + Send + Sync>;

pub struct Shell {
    pub setup: Setup,
    pub instance: ComponentInstance,
    pub waker: Waker,
    /// The language that everything is labelled in.
    is_portuguese: Cell<bool>,
    history: OnceCell<History>,
}

impl Shell {
    pub fn new(setup: Setup, instance: ComponentInstance, waker: Waker) -> Self {
        Self { setup, instance, waker, is_portuguese: Cell::new(false), history: OnceCell::new() }
    }

    /// The load that the view opened with.
    pub fn plant(&self) -> &Plant {
        &self.setup.loaded.plant
    }

    pub fn handle(&self) -> &Handle {
        &self.setup.handle
    }

    pub fn wake(&self) {
        (self.waker)();
    }

    pub fn get(&self, property: &str) -> Slint {
        self.instance.get_global_property("Bridge", property).unwrap_or_default()
    }

    pub fn set(&self, property: &str, value: Slint) {
        let set = self.instance.set_global_property("Bridge", property, value);
        debug_assert!(set.is_ok(), "Bridge.{property}: {set:?}");
    }

    pub fn page(&self) -> String {
        as_text(Some(&self.get("page")))
    }

    pub fn is_dark(&self) -> bool {
        self.instance.get_global_property("Theme", "dark") == Ok(true.into())
    }

    pub fn is_portuguese(&self) -> bool {
        self.is_portuguese.get()
    }

    /// Takes up the language that the screens now have.
    pub fn note_language(&self) {
        let chosen = self.instance.get_global_property("Words", "portuguese");
        self.is_portuguese.set(chosen == Ok(true.into()));
    }

    pub fn say(&self, english: &'static str, portuguese: &'static str) -> &'static str {
        if self.is_portuguese() { portuguese } else { english }
    }

    /// Takes the theme and the language from an earlier view, unless an edit has changed them.
    pub fn choose_look(&self, earlier: Option<&Self>) {
        let system = ["LC_ALL", "LC_MESSAGES", "LANG"]
            .iter()
            .find_map(|name| std::env::var(name).ok().filter(|value| !value.is_empty()));
        let is_system_portuguese = system.is_some_and(|language| language.starts_with("pt"));
        let opens_in_portuguese = self.setup.look.portuguese.unwrap_or(is_system_portuguese);
        let declared = self.plant().look;
        let (dark, portuguese) = match earlier {
            None => (self.setup.look.dark, opens_in_portuguese),
            Some(earlier) if declared != earlier.plant().look => {
                (declared.dark, declared.portuguese.unwrap_or(opens_in_portuguese))
            }
            Some(earlier) => (earlier.is_dark(), earlier.is_portuguese()),
        };
        let _ = self.instance.set_global_property("Theme", "dark", dark.into());
        let _ = self.instance.set_global_property("Words", "portuguese", portuguese.into());
    }

    /// The plant's stored past, once there is any.
    pub fn history(&self) -> Option<&History> {
        if self.history.get().is_none() {
            let _ = self.history.set(self.handle().history().reader().ok()?);
        }
        self.history.get()
    }
}
