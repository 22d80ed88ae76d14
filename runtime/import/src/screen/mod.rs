//! Writes a Qt form as a `.slint` screen with the same layout.

mod kinds;
mod qt;
mod stretch;
mod writer;

use super::draft::Xml;
use super::source::{Notes, number};
use kinds::Kind;
use qt::{Area, Widget};
use std::collections::{BTreeMap, BTreeSet};
use writer::Writer;

pub(super) use qt::Form;

/// What the shell leaves of 800x480, and the height that it takes.
const ROOM: [f64; 2] = [800.0, 384.0];
const SHELL: u32 = 96;
pub(super) struct Screen {
    pub source: String,
    pub pictures: BTreeMap<String, Vec<u8>>,
    pub fit: (u32, u32),
}

/// A widget that will be drawn.
struct Part<'a, 'f> {
    widget: &'f Widget<'a>,
    kind: Kind,
    is_fed: bool,
    area: Area,
    font: f64,
}

/// A label's words, without the HTML that Qt Designer may have put around them.
fn words(widget: &Widget) -> String {
    let text = widget.text("text").or(widget.text("plainText")).unwrap_or_default();
    if !text.starts_with('<') || !text.ends_with('>') {
        return text.into();
    }
    let body = text.split_once("<body").map_or(text, |(_, body)| body);
    let pieces = body.split('<').filter_map(|piece| Some(piece.split_once('>')?.1));
    let plain =
        pieces.collect::<Vec<_>>().join(" ").split_whitespace().collect::<Vec<_>>().join(" ");
    quick_xml::escape::unescape(&plain).map_or(plain.clone(), Into::into)
}

impl Part<'_, '_> {
    fn least(&self) -> [f64; 2] {
        match self.kind {
            Kind::Library(_, size) => size,
            Kind::Label if self.is_fed => [self.font * 5.0 + 40.0, self.font * 1.4],
            Kind::Label => {
                let needed = words(self.widget).chars().count() as f64 * self.font * 0.6;
                [needed.min(ROOM[0] * 0.9), self.font * 1.4]
            }
            Kind::Picture => [44.0; 2],
            Kind::Group | Kind::Line => [1.0; 2],
        }
    }
}

impl<'a> Form<'a> {
    fn part<'f>(
        &self,
        widget: &'f Widget<'a>,
        adapters: &[&Xml],
        notes: &Notes<'a>,
    ) -> Option<Part<'a, 'f>> {
        let note =
            |text: String| notes.add(widget.item, format!("widget \"{}\" {text}", widget.name));
        let mut own =
            adapters.iter().filter(|adapter| adapter.get("widget") == Some(widget.name)).peekable();
        let (is_fed, commands) =
            (own.peek().is_some(), own.any(|adapter| adapter.get("direction").is_some()));
        let kind = kinds::kind(widget.class, widget, commands).unwrap_or_else(|| {
            let base =
                self.base_of(widget.class).filter(|base| !["QWidget", "QFrame"].contains(base));
            let like = base.and_then(|base| Some((base, kinds::kind(base, widget, commands)?)));
            let fate = like.map_or("a plain readout".into(), |(base, _)| {
                format!("the {base} that it extends")
            });
            note(format!("has the unknown class {}, and is drawn as {fate}", widget.class));
            like.map_or(kinds::READOUT, |like| like.1)
        });
        let mut area =
            [0, 1].map(|axis| widget.area[axis].map(|edge| edge.clamp(0.0, self.size[axis])));
        let is_seen =
            area.iter().all(|[start, end]| start < end) && !widget.says("visible", "false");
        let is_blank = kind == Kind::Group && widget.class == "QWidget";
        // ESSA's template has this LED for warnings, as the shell does.
        if !is_fed && (is_blank || (widget.class == "Led" && widget.name == "led")) {
            return None;
        } else if !is_seen && !is_fed {
            note("is left out: it was hidden, or outside the window".into());
            return None;
        } else if !is_seen {
            note("was hidden, or outside the window, and is now at the right".into());
            area = [[self.size[0], self.size[0] + 1.0], [area[1][0], area[1][0] + 1.0]];
        } else if !is_fed && matches!(kind, Kind::Library(name, _) if name != "Scale") {
            note("has no adapter, and so shows no value".into());
        }
        if commands && widget.says("enabled", "false") {
            note("was disabled, and can now be worked".into());
        } else if kind == Kind::Group && is_fed {
            note("does not disable the widgets in it; give each of those enabled-when".into());
        }
        if ["styleSheet", "palette"].iter().any(|name| widget.property(name).is_some()) {
            note("has lost its colours: here they mean an alarm".into());
        }
        let shrink = (ROOM[0] / self.size[0]).min(ROOM[1] / self.size[1]).min(1.0);
        let points =
            widget.property("font").and_then(|font| font.field("pointsize")).and_then(number);
        let font =
            points.map_or(15.0, |points| points * 4.0 / 3.0 * shrink).clamp(13.0, 72.0).round();
        Some(Part { widget, kind, is_fed, area, font })
    }

    /// The screen, for the adapters that were carried over.
    pub fn write(&self, adapters: &[&Xml], notes: &Notes<'a>) -> Screen {
        for connection in
            self.root.children("connections").flat_map(|all| all.children("connection"))
        {
            let sender = connection.field("sender").unwrap_or_default();
            notes.add(
                connection,
                format!("a signal of \"{sender}\" is left out; use an adapter or a script"),
            );
        }
        let mut parts: Vec<Part> =
            self.widgets.iter().filter_map(|widget| self.part(widget, adapters, notes)).collect();
        let is_solid = |part: &&mut Part| match part.kind {
            Kind::Label => !part.widget.says("alignment", "AlignTop"),
            kind => matches!(kind, Kind::Library(..)),
        };
        stretch::separate(
            &mut parts.iter_mut().filter(is_solid).map(|part| &mut part.area).collect::<Vec<_>>(),
        );
        let [width, height] = [0, 1].map(|axis| {
            let mut spans: Vec<_> =
                parts.iter().map(|part| (part.area[axis], part.least()[axis])).collect();
            let whole = stretch::stretch(&mut spans, self.size[axis], ROOM[axis]);
            parts.iter_mut().zip(spans).for_each(|(part, span)| part.area[axis] = span.0);
            whole
        });
        let mut writer = Writer {
            notes,
            imports: BTreeSet::new(),
            body: String::new(),
            pictures: BTreeMap::new(),
        };
        parts.iter().for_each(|part| writer.part(part));
        let imports = writer.imports.into_iter().chain(["Theme"]).collect::<Vec<_>>().join(", ");
        Screen {
            source: format!(
                "import {{ {imports} }} from \"@vigia\";\n\nexport component Overview {{\n    min-width: {width}px;\n    \
                 min-height: {height}px;\n\n    Rectangle {{\n        width: {width}px;\n        height: {height}px;\n\n{}    }}\n}}\n",
                writer.body
            ),
            pictures: writer.pictures,
            fit: (
                width.clamp(ROOM[0], 8000.0) as u32,
                height.clamp(ROOM[1], 8000.0) as u32 + SHELL,
            ),
        }
    }
}
