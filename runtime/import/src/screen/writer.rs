//! Writes each widget as a line of Slint, and copies its pictures.

use super::kinds::Kind;
use super::qt::{Area, Widget};
use super::{Part, words};
use crate::source::{Notes, number};
use std::collections::{BTreeMap, BTreeSet};
use vigia_descriptor::files;

const MAX_PICTURE: u64 = 16 << 20;

fn quoted(text: &str) -> String {
    format!(
        "\"{}\"",
        text.replace(char::is_control, " ").replace('\\', "\\\\").replace('"', "\\\"")
    )
}

pub(super) struct Writer<'a, 'n> {
    pub notes: &'n Notes<'a>,
    pub imports: BTreeSet<&'static str>,
    pub body: String,
    pub pictures: BTreeMap<String, Vec<u8>>,
}

impl<'a> Writer<'a, '_> {
    fn put(
        &mut self,
        element: &'static str,
        [[left, right], [top, bottom]]: Area,
        properties: &[String],
    ) {
        if element != "Rectangle" {
            self.imports.insert(element);
        }
        let (width, height) = (right - left, bottom - top);
        let properties: String =
            properties.iter().map(|property| format!(" {property};")).collect();
        self.body += &format!(
            "        {element} {{ x: {left}px; y: {top}px; width: {width}px; height: {height}px;{properties} }}\n"
        );
    }

    pub fn part(&mut self, part: &Part<'a, '_>) {
        let (widget, area) = (part.widget, part.area);
        let name = format!("name: {}", quoted(widget.name));
        let has_frame = widget
            .text("frameShape")
            .map_or(widget.class == "QGroupBox", |shape| !shape.contains("NoFrame"));
        if has_frame && matches!(part.kind, Kind::Label | Kind::Group) {
            self.put(
                "Rectangle",
                area,
                &["border-width: 1px".into(), "border-color: Theme.line".into()],
            );
        }
        let line_at = |top: f64| [area[0], [top, (top + part.font * 1.4).ceil()]];
        match part.kind {
            Kind::Library(element, least) => self.library(part, element, least[1], name),
            Kind::Label => {
                let align = [("AlignRight", "right"), ("AlignLeft", "left"), ("Center", "center")]
                    .into_iter()
                    .find(|(word, _)| widget.says("alignment", word))
                    .map_or(if widget.class == "QLabel" { "left" } else { "center" }, |found| {
                        found.1
                    });
                let text =
                    if part.is_fed { name } else { format!("text: {}", quoted(&words(widget))) };
                let area =
                    if widget.says("alignment", "AlignTop") { line_at(area[1][0]) } else { area };
                self.put(
                    "Label",
                    area,
                    &[text, format!("font-size: {}px", part.font), format!("align: {align}")],
                );
            }
            Kind::Picture => {
                let source = self.picture(widget, "pixmap", "source");
                self.put("Picture", area, &[name].into_iter().chain(source).collect::<Vec<_>>());
            }
            Kind::Line if !part.is_fed => {
                let axis = usize::from(area[0][1] - area[0][0] > area[1][1] - area[1][0]);
                let (mut line, middle) = (area, ((area[axis][0] + area[axis][1]) / 2.0).floor());
                line[axis] = [middle, middle + 1.0];
                self.put("Rectangle", line, &["background: Theme.line".into()]);
            }
            Kind::Group | Kind::Line => {
                let title = widget
                    .text("title")
                    .map(|title| format!("text: {}", quoted(&format!("  {title}"))));
                let properties: Vec<String> =
                    title.into_iter().chain(part.is_fed.then_some(name)).collect();
                if !properties.is_empty() {
                    self.put("Label", line_at(area[1][0] + 2.0), &properties);
                }
            }
        }
    }

    fn library(
        &mut self,
        part: &Part<'a, '_>,
        element: &'static str,
        least_height: f64,
        name: String,
    ) {
        let (widget, mut area, mut properties) = (part.widget, part.area, vec![name.clone()]);
        let mut text = |property: &str, value: Option<&str>| {
            let value = value.filter(|value| !value.is_empty());
            properties.extend(value.map(|value| format!("{property}: {}", quoted(value))));
        };
        let caption = widget.text("text").filter(|_| ["Switch", "PushButton"].contains(&element));
        text("label", caption.or((!part.is_fed).then_some(widget.name)));
        // A dial's label is its unit, unless it only holds the place of its value.
        text(
            "unit",
            widget.text("label").filter(|label| number(label).is_none()).or(widget.text("suffix")),
        );
        if element == "Switch" {
            text("on-text", widget.text("TextTrue"));
            text("off-text", widget.text("TextFalse"));
        }
        if element == "Plot" {
            properties.push("span: 30s".into());
        }
        if element == "Selector" {
            let options: Vec<String> = widget.options().map(quoted).collect();
            properties.push(format!("options: [{}]", options.join(", ")));
        }
        let min = widget.number(&["MinValue", "MinimumValue", "minimum", "lowerBound"]);
        let max = widget.number(&["MaxValue", "MaximumValue", "maximum", "upperBound"]);
        let step = widget
            .number(&["singleStep", "Step"])
            .filter(|_| ["Slider", "SpinBox", "Dial"].contains(&element));
        for (property, value) in [
            ("min", min.or(max.filter(|max| *max > 0.0).map(|_| 0.0))),
            ("max", max),
            ("step", step),
        ] {
            properties.extend(value.map(|value| format!("{property}: {value}")));
        }
        let pictures = [("PathImageFalse", "source"), ("PathImageTrue", "on-source")];
        let sources: Vec<String> =
            pictures.iter().filter_map(|(from, to)| self.picture(widget, from, to)).collect();
        if !sources.is_empty() {
            let top = (area[1][1] - least_height).max(area[1][0]);
            self.put("Picture", [area[0], [area[1][0], top]], &[vec![name], sources].concat());
            area[1][0] = top;
        }
        self.put(element, area, &properties);
    }

    /// Copies the picture that a property names, from there or from near the form, and gives its binding.
    fn picture(&mut self, widget: &Widget<'a>, property: &str, binding: &str) -> Option<String> {
        let written = widget.text(property).filter(|path| !path.is_empty())?;
        let name = written.rsplit(['/', '\\']).next().unwrap_or_default();
        let is_picture =
            [".png", ".jpg", ".jpeg", ".svg"].iter().any(|end| name.to_lowercase().ends_with(end));
        let read = |path: &String| {
            let path = files::resolve(&widget.item.0.file.file.path, path);
            path.metadata().ok().filter(|file| file.is_file() && file.len() <= MAX_PICTURE)?;
            std::fs::read(path).ok()
        };
        let places =
            [written.into(), name.into(), format!("images/{name}"), format!("../images/{name}")];
        let Some(bytes) = places.iter().filter(|_| is_picture).find_map(read) else {
            let cure = "put it beside the form as PNG, JPEG or SVG, and import again";
            self.notes.add(widget.item, format!("the picture {written} is left out; {cure}"));
            return None;
        };
        let mut name = name.replace(|c: char| !c.is_alphanumeric() && c != '.', "-");
        if self.pictures.get(&name).is_some_and(|other| *other != bytes) {
            name = format!("{}-{name}", self.pictures.len());
        }
        let binding = format!("{binding}: @image-url({})", quoted(&name));
        self.pictures.insert(name, bytes);
        Some(binding)
    }
}
