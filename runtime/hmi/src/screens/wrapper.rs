//! Writes the root component, which puts a plant's screens inside the shell.
//!
//! Slint's interpreter reaches only a root's properties and globals. So a screen's own public
//! properties are tied to the bridge here, in generated source.

use super::Page;
use super::outline::Property;
use crate::library::ROOT;
use std::fmt::Write;
use vigia_core::adapter::Direction;
use vigia_core::plant::Plant;

fn quoted(text: &str) -> String {
    format!(
        "\"{}\"",
        text.chars()
            .map(|c| if c == '"' || c == '\\' || c.is_control() {
                format!("\\u{{{:x}}}", u32::from(c))
            } else {
                c.into()
            })
            .collect::<String>()
    )
}

/// The types that an adapter can reach, each with the expression that gives it from a `Live`.
fn reading(kind: &str, live: &str) -> Option<String> {
    Some(match kind {
        "float" => format!("{live}.value"),
        "int" => format!("round({live}.value)"),
        "bool" => format!("({live}.value != 0)"),
        "string" => format!("({live}.quality == 0 ? \"—\" : {live}.text)"),
        _ => return None,
    })
}

pub(super) fn is_reachable(property: &Property) -> bool {
    reading(&property.kind, "").is_some()
}

fn tie(
    source: &mut String,
    index: usize,
    widget: &str,
    directions: &[Direction],
    property: &Property,
    page: &Page,
) {
    let (live, name) = (format!("vigia-live-{index}"), &property.name);
    let Some(value) = reading(&property.kind, &format!("self.{live}")) else { return };
    let (shows, sends) = (
        directions.iter().any(|way| *way != Direction::ToTag),
        directions.iter().any(|way| *way != Direction::ToWidget),
    );
    let _ = writeln!(
        source,
        "property <[Live]> {live}-source: Bridge.live({}, \"\"); property <Live> {live}: self.{live}-source[0];",
        quoted(widget)
    );
    if shows {
        let _ = writeln!(source, "{name}: {value};");
    }
    if page.has_quality_of(property) {
        let _ = writeln!(
            source,
            "{name}-quality: [\"bad\", \"simulated\", \"good\"][self.{live}.quality];"
        );
    }
    let send = match property.kind.as_str() {
        "string" => format!("Bridge.enter(self.{live}.key, self.{name}, \"\")"),
        "bool" => format!("Bridge.write(self.{live}.key, self.{name} ? 1 : 0, \"\")"),
        _ => format!("Bridge.write(self.{live}.key, self.{name}, \"\")"),
    };
    let _ = match (shows, sends) {
        // The screen's own assignment breaks the binding, so the reported value is put back by hand.
        // A change that only repeats that value is not sent, so nothing echoes.
        (true, true) => writeln!(
            source,
            "changed {live} => {{ if self.{live}.command != 1 {{ self.{name} = {value}; }} }} changed {name} => {{ if self.{name} != {value} {{ {send}; }} }}"
        ),
        (false, true) => writeln!(source, "changed {name} => {{ {send}; }}"),
        _ => Ok(()),
    };
}

/// Exports the globals through which the runtime reaches the widgets.
pub(super) fn globals() -> String {
    let export = |name: &str| {
        format!("export {{ {name} }} from \"{ROOT}/base/{}.slint\";\n", name.to_lowercase())
    };
    ["Bridge", "Theme", "Words"].map(export).concat()
}

pub(super) fn source(plant: &Plant, pages: &[Page]) -> String {
    let mut source = format!(
        "import {{ Holder, Shell }} from \"{ROOT}/shell/shell.slint\";
        import {{ Bridge, Live }} from \"{ROOT}/base/bridge.slint\";\n{}",
        globals()
    );
    for (index, page) in pages.iter().enumerate() {
        let _ = writeln!(
            source,
            "import {{ {} as VigiaScreen{index} }} from {};",
            page.component,
            quoted(&page.path.to_string_lossy())
        );
    }
    if pages.is_empty() {
        let _ = writeln!(source, "import {{ Overview }} from \"{ROOT}/shell/overview.slint\";");
    }
    source += "export component VigiaWindow inherits Shell {\n";
    if pages.is_empty() {
        source += "if Bridge.page == \"@overview\": Overview { width: 100%; height: 100%; }\n";
    }
    for (index, page) in pages.iter().enumerate() {
        let _ = writeln!(
            source,
            "if Bridge.page == {}: holder{index} := Holder {{",
            quoted(&page.name)
        );
        let sides = [("width", page.is_fixed[0]), ("height", page.is_fixed[1])];
        for (side, is_fixed) in sides {
            let _ = writeln!(
                source,
                "wanted-{side}: screen{index}.{}{side};",
                if is_fixed { "" } else { "min-" }
            );
        }
        let _ = writeln!(source, "screen{index} := VigiaScreen{index} {{");
        for (side, _) in sides.into_iter().filter(|side| !side.1) {
            let _ = writeln!(source, "{side}: holder{index}.viewport-{side};");
        }
        for (index, (widget, property)) in page.tied.iter().enumerate() {
            let directions: Vec<_> = plant
                .widget_adapters
                .iter()
                .filter(|adapter| adapter.widget == *widget)
                .map(|adapter| adapter.direction)
                .collect();
            tie(&mut source, index, widget, &directions, property, page);
        }
        source += "} }\n";
    }
    source + "}\n"
}
