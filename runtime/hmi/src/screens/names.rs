//! Checks that screens and the descriptor mean the same tags, widgets, scripts and screens.

use super::{Page, Sources, outline::Literal};
use crate::{library, offscreen::Canvas};
use slint_interpreter::Value;
use std::collections::BTreeSet;
use std::{cell::RefCell, path::Path, rc::Rc};
use vigia_core::diagnostic::{Diagnostic, Location, nearest, suggest};
use vigia_core::tag::{Source, Tag};
use vigia_core::{calendar::PERIODS, plant::Plant, types::literal as literal_value};
use vigia_store::{Every, Statistic};

const CHARTS: [&str; 4] = ["Trend", "Plot", "Sparkline", "Histogram"];
const TAG_PROPERTIES: [&str; 6] =
    ["tag", "tags", "visible-when", "hidden-when", "enabled-when", "disabled-when"];

/// The names that `@vigia` exports.
fn widgets() -> impl Iterator<Item = &'static str> {
    let index = library::source(&Path::new(library::ROOT).join("vigia.slint")).unwrap_or_default();
    index
        .lines()
        .filter_map(|line| line.strip_prefix("export {")?.split('}').next())
        .flat_map(|names| names.split(',').map(str::trim))
}

/// The cure for one of Slint's own messages.
pub(super) fn cure(message: &str) -> String {
    let named = message.split('\'').nth(1).filter(|_| {
        message.starts_with("Unknown element") || message.starts_with("No exported type")
    });
    match named.and_then(|name| nearest(name, widgets()).map(|near| (name, near))) {
        Some((name, near)) if name == near => {
            format!("add it to the imports: import {{ {name} }} from \"@vigia\";")
        }
        Some((_, near)) => format!("did you mean {near}, from \"@vigia\"?"),
        None if message.starts_with("Unknown property") => {
            "the manual's page on screens lists each widget's properties".into()
        }
        None => "mend the screen here; a missing ; or } often shows a line later".into(),
    }
}

fn literals(sources: &Sources) -> impl Iterator<Item = (&Literal, &str, &Location)> {
    sources.values().flat_map(|(file, outline)| {
        outline
            .literals
            .iter()
            .map(move |literal| (literal, &file.file.text[literal.span.clone()], file))
    })
}

/// The `(name, tag)` of each pen that a chart gives in so many words.
pub(super) fn charted(sources: &Sources) -> Vec<(String, String)> {
    let pens = literals(sources).filter(|(literal, ..)| CHARTS.contains(&literal.element.as_str()));
    let pen = |(literal, text, _): (&Literal, &str, _)| match literal.property.as_str() {
        "name" => vec![(text.into(), String::new())],
        "tag" | "tags" => text.split(',').map(|tag| (String::new(), tag.trim().into())).collect(),
        _ => Vec::new(),
    };
    pens.flat_map(pen).collect()
}

/// `wrapper` is the root's source, if it compiles. `is_whole` says that every screen could be read.
pub(super) fn check(
    plant: &Plant,
    pages: &[Page],
    sources: &Sources,
    is_whole: bool,
    wrapper: Option<&String>,
    mistakes: &mut Vec<Diagnostic>,
) {
    let tags = || plant.names.keys().map(|name| &**name);
    let mut names: BTreeSet<String> = pages
        .iter()
        .flat_map(|page| &page.properties)
        .map(|property| property.name.clone())
        .collect();
    for (literal, text, file) in literals(sources).filter(|(_, text, _)| !text.is_empty()) {
        let mut unknown = |what: &str, name: &str, known: Vec<&str>| {
            if !known.contains(&name) {
                mistakes.push(Diagnostic::new(
                    file.at(literal.span.clone()),
                    format!("no {what} named \"{name}\""),
                    suggest(name, known),
                ));
            }
        };
        // A user's own component may have a `tag` or a `screen` that means something else.
        let is_widget = widgets().any(|widget| widget == literal.element);
        match literal.property.as_str() {
            "name" => _ = names.insert(text.into()),
            "screen" if is_widget && !text.starts_with('@') => {
                unknown("screen", text, plant.screens.iter().map(|screen| &*screen.name).collect())
            }
            "script" if is_widget => unknown(
                "script with on=\"button\"",
                text,
                plant.jobs.iter().filter(|job| job.on_button).map(|job| &*job.name).collect(),
            ),
            "recipes" if is_widget => unknown(
                "set of recipes",
                text,
                plant.recipes.iter().map(|set| &*set.name).collect(),
            ),
            "report" if is_widget => unknown(
                "report",
                text,
                plant
                    .services
                    .iter()
                    .flat_map(|service| &service.reports)
                    .map(String::as_str)
                    .collect(),
            ),
            "statistic" if is_widget => unknown("statistic", text, Statistic::NAMES.into()),
            "period" if is_widget && text.parse::<Every>().is_err() => {
                unknown("period", text, PERIODS.iter().map(|period| period.0).collect())
            }
            "state" if is_widget && matches!(literal_value(text), vigia_core::Value::Text(_)) => {
                let states = plant.tags.iter().filter_map(|tag| tag.details.states.as_ref());
                if states.clone().all(|states| states.code(text).is_none()) {
                    unknown(
                        "state",
                        text,
                        states
                            .flat_map(|states| states.iter())
                            .map(|(_, words)| &**words)
                            .collect(),
                    )
                }
            }
            "tag" if ["Total", "Schedule"].contains(&&*literal.element) => {
                let is_total = literal.element == "Total";
                let fits = |tag: &&Tag| match tag.source {
                    Source::Total(_) | Source::PartOfTotal(_) => is_total,
                    Source::Schedule(_) => !is_total,
                    _ => false,
                };
                unknown(
                    &literal.element.to_lowercase(),
                    text,
                    plant.tags.iter().filter(fits).map(|tag| &*tag.name).collect(),
                )
            }
            property if is_widget && TAG_PROPERTIES.contains(&property) => {
                text.split(',')
                    .map(str::trim)
                    .filter(|tag| !plant.names.contains_key(*tag))
                    .for_each(|tag| unknown("tag", tag, tags().collect()));
            }
            _ => {}
        }
    }
    let is_missing = |names: &BTreeSet<String>, widget: &str| {
        !names.contains(widget) && !names.contains(&widget.replace('_', "-"))
    };
    if sources.values().any(|(_, outline)| outline.computes_names)
        && plant.widget_adapters.iter().any(|adapter| is_missing(&names, &adapter.widget))
    {
        // Names that depend on how a screen was opened cannot be known beforehand.
        let depends_on_argument =
            sources.values().any(|(file, _)| file.file.text.contains("Navigation.argument"));
        let Some(wrapper) = wrapper.filter(|_| !depends_on_argument) else { return };
        names.extend(computed_names(
            wrapper.clone(),
            pages.iter().map(|page| page.name.clone()).collect(),
        ));
    }
    for adapter in plant
        .widget_adapters
        .iter()
        .filter(|adapter| is_whole && is_missing(&names, &adapter.widget))
    {
        let cure = match names.is_empty() {
            true => format!("give a widget on a screen name: \"{}\";", adapter.widget),
            false => suggest(&adapter.widget, names.iter().map(String::as_str)),
        };
        mistakes.push(Diagnostic::new(
            adapter.at.clone(),
            format!("no screen has a widget named \"{}\"", adapter.widget),
            cure,
        ));
    }
}

/// Draws each screen once, and notes the names that its widgets ask for. It needs a thread of its own,
/// since a thread keeps its first kind of window for good.
fn computed_names(wrapper: String, pages: Vec<String>) -> Vec<String> {
    let discover = move || {
        let canvas = Canvas::install(false).ok()?;
        let instance = super::compiler::compile(&wrapper, None, &Rc::default())
            .component("VigiaWindow")?
            .create()
            .ok()?;
        let names = Rc::new(RefCell::new(Vec::new()));
        let asked = names.clone();
        let note = move |arguments: &[Value]| {
            asked.borrow_mut().push(crate::view::values::text(arguments, 0));
            Value::Model(Default::default())
        };
        instance.set_global_callback("Bridge", "live", note).ok()?;
        slint::ComponentHandle::show(&instance).ok()?;
        canvas.resize(1920, 1080);
        for page in pages {
            instance.set_global_property("Bridge", "page", Value::String(page.into())).ok()?;
            canvas.draw();
        }
        Some(names.take())
    };
    let thread = std::thread::Builder::new().stack_size(8 << 20).spawn(discover);
    thread.ok().and_then(|thread| thread.join().ok()?).unwrap_or_default()
}
