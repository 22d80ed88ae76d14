//! Loading a plant with what a program adds to Vigia.

use super::{link::LinkType, poller};
use crate::{LoadError, Plant, Value};
use std::{path::Path, sync::Arc};
use vigia_engine::{Extensions, Function, Loaded};

/// Loads plants that may use a program's own link types and functions.
///
/// ```
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("plant.xml");
/// # std::fs::write(&path, r#"<plant><scripts><script name="s" on="start">log(double(2));</script></scripts></plant>"#)?;
/// let plant = vigia::Loader::new()
///     .function("double", |[x]| Ok((x.as_f64().ok_or("it needs a number")? * 2.0).into()))
///     .load(path)?;
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct Loader(Extensions);

impl Default for Loader {
    fn default() -> Self {
        Self(crate::extensions())
    }
}

impl Loader {
    /// A loader with what Vigia has built in.
    pub fn new() -> Self {
        Self::default()
    }

    /// Lets `<links>` hold this element. It goes before a built-in one of the same name, so that a later
    /// release cannot take the name away.
    #[must_use]
    pub fn link<T: LinkType>(mut self, element: &'static str) -> Self {
        self.0.links.insert(0, vigia_link::LinkType::new(element, poller::read::<T>));
        self
    }

    /// Offers scripts a function with `N` arguments, 16 at most. An error or a panic in it fails the script,
    /// which raises that script's alarm.
    ///
    /// Expressions do not get it: they run on the scan thread, which must never wait.
    #[must_use]
    pub fn function<const N: usize>(
        mut self,
        name: &str,
        function: impl Fn(&[Value; N]) -> Result<Value, String> + Send + Sync + 'static,
    ) -> Self {
        const { assert!(N <= 16, "a function has 16 arguments at most") };
        let call = move |values: &[Value]| {
            function(values.try_into().map_err(|_| "wrong number of arguments")?)
        };
        self.0.functions.push(Function { name: name.into(), arguments: N, call: Arc::new(call) });
        self
    }

    /// Reads a descriptor, as [`Plant::load`] does.
    pub fn load(&self, path: impl AsRef<Path>) -> Result<Plant, LoadError> {
        Loaded::load(path.as_ref(), &self.0, |_| Vec::new()).map(Plant)
    }
}
