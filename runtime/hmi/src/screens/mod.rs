//! Compiles a plant's screens, and checks the names in them against the plant.

mod compiler;
mod names;
mod outline;
mod wrapper;

use compiler::build;
use outline::{Outline, Property};
use slint_interpreter::ComponentDefinition;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use vigia_core::adapter::{Direction, WidgetProperty};
use vigia_core::diagnostic::{Diagnostic, Location};
use vigia_core::plant::Plant;
use vigia_descriptor::files;

/// One of the plant's screens.
#[derive(Clone)]
pub(crate) struct Page {
    pub name: String,
    /// The absolute path, which is how the compiler knows it.
    path: PathBuf,
    component: String,
    /// Whether it sets its own width, and its own height.
    is_fixed: [bool; 2],
    properties: Vec<Property>,
    /// The properties that adapters name, each with the name as they write it.
    tied: Vec<(String, Property)>,
}

impl Page {
    /// Whether the screen has a property in which to be told another's quality.
    fn has_quality_of(&self, property: &Property) -> bool {
        self.properties.iter().any(|other| {
            other.takes
                && other.kind == "string"
                && other.name == format!("{}-quality", property.name)
        })
    }

    /// The tied properties that have no way to show their quality, by their adapters' names for them.
    pub fn mute_properties(&self) -> impl Iterator<Item = &str> {
        self.tied
            .iter()
            .filter(|(_, property)| !self.has_quality_of(property))
            .map(|(widget, _)| widget.as_str())
    }
}

/// The user's own files, by absolute path.
type Sources = BTreeMap<PathBuf, (Location, Outline)>;

/// A plant's compiled screens. They belong to the thread that compiled them.
#[derive(Clone)]
pub struct Screens {
    pub(crate) definition: ComponentDefinition,
    pub(crate) pages: Vec<Page>,
    /// The tags and widgets that charts show, whose past is kept from the start.
    pub(crate) charted: Vec<(String, String)>,
    /// The size that they are laid out for.
    pub(crate) fit: Option<(u32, u32)>,
    wrapper: String,
    sources: Rc<Sources>,
}

impl Screens {
    /// Compiles the screens, or reuses `earlier` if nothing that they depend on has changed.
    pub fn compile(plant: &Plant, earlier: Option<&Self>) -> Result<Self, Vec<Diagnostic>> {
        let (mut mistakes, mut sources) = (Vec::new(), Sources::new());
        let pages: Vec<Page> = plant
            .screens
            .iter()
            .filter_map(|screen| read_page(plant, screen, &mut sources, &mut mistakes))
            .collect();
        let wrapper = wrapper::source(plant, &pages);
        let is_unchanged = |(was, _): &(Location, Outline)| {
            files::read(&was.file.path, None).is_ok_and(|now| now.file.text == was.file.text)
        };
        let (definition, sources) = match earlier.filter(|earlier| {
            earlier.wrapper == wrapper && earlier.sources.values().all(is_unchanged)
        }) {
            Some(earlier) => (Some(earlier.definition.clone()), earlier.sources.clone()),
            None => build(&wrapper, None, sources, plant, &mut mistakes),
        };
        let is_whole = pages.len() == plant.screens.len();
        names::check(
            plant,
            &pages,
            &sources,
            is_whole,
            definition.is_some().then_some(&wrapper),
            &mut mistakes,
        );
        match definition {
            Some(definition) if mistakes.is_empty() => Ok(Self {
                definition,
                charted: names::charted(&sources),
                fit: plant.look.fit,
                pages,
                wrapper,
                sources,
            }),
            _ => Err(mistakes),
        }
    }

    /// Compiles a window of a program's own, which has no shell around it.
    pub(crate) fn compile_window(plant: &Plant, path: &Path) -> Result<Self, Vec<Diagnostic>> {
        let file = files::read(path, None).map_err(|mistake| vec![mistake])?;
        let (path, outline) = (absolute(path), outline::outline(&file.file.text));
        let component = outline.component.clone().ok_or_else(|| {
            let cure = "write: export component Main inherits Window { ... }";
            vec![Diagnostic::new(file.at(0..0), "this file exports no component", cure)]
        })?;
        let (wrapper, mut mistakes) =
            (format!("{}\n{}", file.file.text, wrapper::globals()), Vec::new());
        let sources = Sources::from([(path.clone(), (file, outline))]);
        let (definition, sources) =
            build(&wrapper, Some((&path, &component)), sources, plant, &mut mistakes);
        names::check(plant, &[], &sources, false, None, &mut mistakes);
        let definition = definition.filter(|_| mistakes.is_empty()).ok_or(mistakes)?;
        Ok(Self {
            definition,
            charted: names::charted(&sources),
            fit: None,
            pages: Vec::new(),
            wrapper,
            sources,
        })
    }

    /// The files that the screens are made of.
    pub fn files(&self) -> Vec<PathBuf> {
        self.sources.keys().cloned().collect()
    }
}

/// An absolute path with no `.` or `..` in it.
fn absolute(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.into())
}

fn read_page(
    plant: &Plant,
    screen: &vigia_core::plant::Screen,
    sources: &mut Sources,
    mistakes: &mut Vec<Diagnostic>,
) -> Option<Page> {
    let file = files::read(&screen.file, Some(screen.at.clone()))
        .map_err(|mistake| mistakes.push(mistake))
        .ok()?;
    let (path, outline) = (absolute(&screen.file), outline::outline(&file.file.text));
    let Some(component) = outline.component.clone() else {
        mistakes.push(Diagnostic::new(
            file.at(0..0),
            "this screen exports no component",
            "write: export component Overview { ... }",
        ));
        return None;
    };
    let mut tied: Vec<(String, Property)> = Vec::new();
    for adapter in &plant.widget_adapters {
        let Some(property) = outline
            .root
            .properties
            .iter()
            .find(|property| property.name == adapter.widget.replace('_', "-"))
        else {
            continue;
        };
        let (cause, cure) = match adapter.direction {
            _ if !wrapper::is_reachable(property) => {
                (format!("is of type {}", property.kind), "make it a float, int, bool or string")
            }
            _ if adapter.widget_property == WidgetProperty::State => {
                ("has no state".into(), "remove widget-property")
            }
            Direction::ToWidget | Direction::Both if !property.takes => {
                ("cannot be set from outside".into(), "declare it in or in-out")
            }
            Direction::ToTag | Direction::Both if !property.gives => {
                ("cannot be changed by its screen".into(), "declare it in-out")
            }
            _ if tied.iter().any(|(_, known)| known == property) => continue,
            _ => {
                tied.push((adapter.widget.clone(), property.clone()));
                continue;
            }
        };
        mistakes.push(Diagnostic::new(
            adapter.at.clone(),
            format!("property \"{}\" of screen {} {cause}", property.name, screen.name),
            cure,
        ));
    }
    let page = Page {
        name: screen.name.clone(),
        path: path.clone(),
        component,
        is_fixed: outline.root.is_fixed,
        properties: outline.root.properties.clone(),
        tied,
    };
    sources.insert(path, (file, outline));
    Some(page)
}
