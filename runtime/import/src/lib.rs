//! Turns an original ESSA project, which is its XML and a Qt screen, into a plant. Nothing in it is run.

mod adapters;
mod draft;
mod links;
mod python;
mod screen;
mod source;
mod tags;

use draft::{Draft, Xml};
use screen::Form;
use source::{Item, Notes, number};
use std::collections::{BTreeMap, HashSet};
use tags::Tag;
use vigia_core::diagnostic::{Diagnostic, Location};
use vigia_descriptor::{files, xml};

/// The most elements in either file.
const MAX_ELEMENTS: usize = 100_000;
const SCREEN: &str = "ui/overview.slint";

/// Finds the mistakes of a descriptor, but for those of its screens.
pub type Check<'a> = &'a dyn Fn(&Location) -> Vec<Diagnostic>;

/// A new plant.
pub struct Imported {
    /// Its files, by their paths in its folder.
    pub files: Vec<(String, Vec<u8>)>,
    /// What could not be carried over, or behaves differently now. Each is one line, with its place.
    pub notes: Vec<String>,
}

fn parse<'a>(file: &'a Location, root: &str) -> Result<xml::Element<'a>, Diagnostic> {
    let element = xml::parse_foreign(file)?;
    let (cause, cure) = match element.name {
        _ if element.size() > MAX_ELEMENTS => {
            (format!("it has more than {MAX_ELEMENTS} elements"), "split it into several projects")
        }
        name if name.eq_ignore_ascii_case(root) => return Ok(element),
        "plant" => ("this is a Vigia descriptor already".into(), "use `vigia run`"),
        name => (format!("its root is <{name}>, not <{root}>"), "name the ESSA project's XML file"),
    };
    Err(Diagnostic::new(element.locate(element.name), cause, cure))
}

/// Imports the project in `file`. Its screen is read from beside it.
pub fn import(file: &Location, check: Check) -> Result<Imported, Diagnostic> {
    let project = parse(file, "essa")?;
    let name = Item(&project).child("window").and_then(|window| window.field("name"));
    let read = |name: &str| {
        let written = files::resolve(&file.file.path, name);
        let beside = file.file.path.with_file_name(written.file_name().unwrap_or_default());
        files::read(if written.is_file() { &written } else { &beside }, None)
    };
    convert(Item(&project), name.map(read), check)
}

/// Imports a project whose screen is already read.
pub fn import_with(
    file: &Location,
    screen: Location,
    check: Check,
) -> Result<Imported, Diagnostic> {
    convert(Item(&parse(file, "essa")?), Some(Ok(screen)), check)
}

fn convert(
    project: Item,
    ui: Option<Result<Location, Diagnostic>>,
    check: Check,
) -> Result<Imported, Diagnostic> {
    let ui = ui.as_ref().map(|file| parse(file.as_ref().map_err(Clone::clone)?, "ui"));
    let notes = Notes::default();
    notes.add_unknown(
        project,
        "install logs window scan comunications communications tags adapters alarms",
    );
    if let Some(logs) = project.child("logs") {
        notes.add(logs, "the logs go to the plant's own folder, logs");
    }
    let form = ui.as_ref().and_then(|ui| {
        let form = ui.as_ref().map_err(|mistake| mistake.cause.clone());
        let form = form.and_then(|ui| Form::read(Item(ui), &notes));
        let window = project.child("window").unwrap_or(project);
        form.map_err(|why| notes.add(window, format!("the screen is left out: {why}"))).ok()
    });
    let mut draft = settled(project, form.as_ref(), check, &notes)?;
    let mut files = Vec::new();
    if let Some(form) = form {
        let screen = form.write(&draft.section("adapters").collect::<Vec<_>>(), &notes);
        draft.fit = Some(screen.fit);
        files
            .extend(screen.pictures.into_iter().map(|(name, bytes)| (format!("ui/{name}"), bytes)));
        files.push((SCREEN.into(), screen.source.into_bytes()));
    }
    files.push((files::DESCRIPTOR.into(), draft.text().into_bytes()));
    Ok(Imported { files, notes: notes.lines() })
}

/// An adapter makes its tag writable, so once one is refused, the whole is drafted again without it.
fn settled<'a>(
    project: Item<'a>,
    form: Option<&Form>,
    check: Check,
    notes: &Notes<'a>,
) -> Result<Draft<'a>, Diagnostic> {
    let mut refused = Vec::new();
    loop {
        let own = Notes::default();
        let name =
            project.0.file.file.path.file_stem().unwrap_or_default().to_string_lossy().into();
        let mut draft = Draft::new(name, period(project, &own).unwrap_or(1.0));
        let comms = ["comunications", "communications"]
            .map(|section| entries(project, section, "comm", &own));
        links::carry(&comms.concat(), &mut draft, &own);
        carry_tags_and_adapters(project, form, &refused, &mut draft, &own);
        carry_alarms(project, &mut draft, &own);
        let more = draft.settle(check, &own)?;
        if more.is_empty() {
            notes.append(own);
            return Ok(draft);
        }
        refused.extend(more);
    }
}

fn entries<'a>(
    project: Item<'a>,
    section: &'static str,
    kind: &'static str,
    notes: &Notes<'a>,
) -> Vec<Item<'a>> {
    let sections = project.children(section).inspect(|section| notes.add_unknown(*section, kind));
    sections.flat_map(|section| section.children(kind)).collect()
}

/// The `<scan>` of a project or a tag, in seconds.
fn period<'a>(item: Item<'a>, notes: &Notes<'a>) -> Option<f64> {
    let text = item.field("scan")?;
    let seconds = number(text).filter(|seconds| (0.001..=86_400.0).contains(seconds));
    if seconds.is_none() {
        notes.add(
            item,
            format!(
                "the scan \"{text}\" is left out: it is no number of seconds from 0.001 to 86400"
            ),
        );
    }
    seconds
}

fn carry_tags_and_adapters<'a>(
    project: Item<'a>,
    form: Option<&Form>,
    refused: &[(Item, String)],
    draft: &mut Draft<'a>,
    notes: &Notes<'a>,
) {
    let (mut tags, mut order) = (BTreeMap::new(), Vec::new());
    for item in entries(project, "tags", "tag", notes) {
        match item.field("name") {
            Some(name) if !tags.contains_key(name) => {
                tags.insert(name, Tag::new(item, name));
                order.push(name);
            }
            Some(name) => notes.add(item, format!("this second tag \"{name}\" is left out")),
            None => notes.add(item, "a tag with no name is left out"),
        }
    }
    let mut carried = Vec::new();
    for item in entries(project, "adapters", "adapter", notes) {
        let mut carrier = adapters::Carrier { item, tags: &mut tags, notes };
        let refusal = refused.iter().find(|(other, _)| std::ptr::eq(other.0, item.0));
        match refusal.map_or_else(|| carrier.carry(form), |(_, why)| Err(why.clone())) {
            Ok(elements) => carried.push((item, carrier.what(), elements)),
            Err(why) => notes.add(item, format!("{} is left out: {why}", carrier.what())),
        }
    }
    for tag in order.into_iter().map(|name| &tags[name]) {
        draft.add("tags", tag.item, format!("tag \"{}\"", tag.name), tag.carry(draft.scan, notes));
    }
    for (item, what, elements) in carried {
        elements.into_iter().for_each(|(section, xml)| draft.add(section, item, what.clone(), xml));
    }
}

fn carry_alarms<'a>(project: Item<'a>, draft: &mut Draft<'a>, notes: &Notes<'a>) {
    let known: HashSet<String> =
        draft.section("tags").filter_map(|tag| tag.get("name")).map(Into::into).collect();
    let mut taken = HashSet::new();
    for (index, item) in entries(project, "alarms", "alarm", notes).into_iter().enumerate() {
        notes.add_unknown(item, "name id tags type value lifeGui");
        let id = item.field("id").map_or((index + 1).to_string(), String::from);
        let mut name =
            item.field("name").map_or(format!("alarm{id}"), |name| name.replace([',', '"'], ""));
        if !taken.insert(name.clone()) {
            name = format!("{name}-{}", index + 1);
            notes.add(item, format!("this alarm is now \"{name}\", since its name was taken"));
        }
        let listed = item.field("tags").unwrap_or_default().split([',', '[', ']']).map(str::trim);
        let (tags, unknown): (Vec<_>, Vec<_>) =
            listed.filter(|tag| !tag.is_empty()).partition(|tag| known.contains(*tag));
        for tag in unknown {
            notes.add(
                item,
                format!("alarm \"{name}\" does not watch \"{tag}\": there is no such tag"),
            );
        }
        let alarm = Xml::new("alarm").with("name", &name).with("tags", tags.join(", "));
        let alarm = alarm.maybe("type", item.field("type")).maybe("value", item.field("value"));
        let life = item.field("lifeGui").and_then(number).filter(|seconds| *seconds >= 0.0);
        let alarm = alarm.maybe("life-gui", life.map(|seconds| format!("{seconds}s")));
        draft.add("alarms", item, format!("alarm \"{name}\""), alarm);
    }
}
