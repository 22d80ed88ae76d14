//! The screens, in a build that has them and in one that does not.

use std::path::Path;
use vigia_engine::{LoadError, Loaded};

#[cfg(feature = "hmi")]
pub use vigia_hmi::Screens;

/// A build without the `hmi` feature never has any.
#[cfg(not(feature = "hmi"))]
pub enum Screens {}

/// How the screens look, where that is not left to the descriptor.
#[derive(clap::Args, Clone, Default)]
pub struct LookOptions {
    /// Light or dark screens
    #[arg(long, value_parser = ["light", "dark"])]
    theme: Option<String>,
    /// The language of the shell and the widgets
    #[arg(long, value_parser = ["en", "pt"])]
    language: Option<String>,
}

#[cfg(feature = "hmi")]
impl LookOptions {
    pub fn setup(&self, handle: &vigia_engine::Handle) -> vigia_hmi::Setup {
        let mut look = handle.plant().look;
        look.dark = self.theme.as_ref().map_or(look.dark, |theme| theme == "dark");
        look.portuguese =
            self.language.as_ref().map(|language| language == "pt").or(look.portuguese);
        vigia_hmi::Setup::local(handle, look)
    }
}

/// Loads a plant and compiles its screens, so that the mistakes of both come in one list.
/// A plant with no screens gets the generated one only if it is to be `shown`.
pub fn load(path: &Path, shown: bool) -> Result<(Loaded, Option<Screens>), LoadError> {
    let mut screens = None;
    let loaded = Loaded::load(path, &vigia::extensions(), |plant| {
        let has_any = shown || !plant.screens.is_empty() || !plant.widget_adapters.is_empty();
        match has_any.then(|| compile(plant)).flatten() {
            Some(Ok(compiled)) => screens = Some(compiled),
            Some(Err(mistakes)) => return mistakes,
            None => {}
        }
        Vec::new()
    })?;
    Ok((loaded, screens))
}

type Compiled = Option<Result<Screens, Vec<vigia_core::diagnostic::Diagnostic>>>;

#[cfg(feature = "hmi")]
fn compile(plant: &vigia_core::plant::Plant) -> Compiled {
    Some(Screens::compile(plant, None))
}

#[cfg(not(feature = "hmi"))]
fn compile(_: &vigia_core::plant::Plant) -> Compiled {
    None
}
