//! ESSA's `<tag>`, and the providers in it.

use super::draft::Xml;
use super::python::{self, Call};
use super::source::{Item, Notes, number};

const KNOWN: &str = "name id startValue readOnly scan providerEnable provider script";

/// An argument that was passed over could leave a tag on the wrong register.
fn has_known_arguments(call: &Call) -> bool {
    let (keys, unkeyed): (&[&str], _) = match call.name {
        "ArduinoLink" => (&["board", "pin", "name"], 2),
        "ModbusLink" => (&["name", "board", "register", "type"], 4),
        _ => (&["id", "min", "max", "step", "interval"], 1),
    };
    call.arguments.iter().enumerate().all(|(place, (key, _))| match *key {
        "" => place < unkeyed,
        key => keys.iter().any(|known| known.eq_ignore_ascii_case(key)),
    })
}

/// What the adapters do to a tag.
#[derive(Clone, Copy, Default)]
pub(super) struct Usage {
    pub is_written: bool,
    pub gets_text: bool,
    pub has_provider_switch: bool,
}

pub(super) struct Tag<'a> {
    pub item: Item<'a>,
    pub name: &'a str,
    pub usage: Usage,
    provider: Option<Call<'a>>,
}

impl<'a> Tag<'a> {
    pub fn new(item: Item<'a>, name: &'a str) -> Self {
        Self {
            item,
            name,
            usage: Usage::default(),
            provider: Self::provider_text(item).and_then(python::call).filter(has_known_arguments),
        }
    }

    fn provider_text(item: Item<'a>) -> Option<&'a str> {
        item.field("provider").filter(|text| *text != "None")
    }

    fn is_enabled(&self) -> bool {
        self.item.flag("providerEnable").unwrap_or(true)
    }

    fn start(&self) -> &'a str {
        self.item.field("startValue").unwrap_or("0")
    }

    /// Whether its source alone gives its value.
    pub fn is_input(&self) -> bool {
        self.provider.as_ref().is_some_and(|call| match call.name {
            "ArduinoLink" => call.get_at("pin", 1).is_some_and(|pin| pin.ends_with('i')),
            "ModbusLink" => false,
            _ => self.is_enabled(),
        })
    }

    /// Whether a source feeds it.
    pub fn is_read(&self) -> bool {
        self.provider.is_some() && self.is_enabled()
    }

    /// ESSA does not enforce `readOnly`, and its projects rely on that.
    fn is_writable(&self) -> bool {
        !self.is_input() && (self.usage.is_written || self.item.flag("readOnly") != Some(true))
    }

    /// The tag in a plant that is scanned every `plant_scan` seconds.
    pub fn carry(&self, plant_scan: f64, notes: &Notes<'a>) -> Xml {
        let (item, name) = (self.item, self.name);
        let note = |text: String| notes.add(item, format!("tag \"{name}\" {text}"));
        notes.add_unknown(item, KNOWN);
        if let Some(script) = item.field("script").filter(|script| *script != "None") {
            note(format!("has lost its script, which is Python; write it in Rhai: {script}"));
        }
        if item.flag("readOnly") == Some(true) && self.is_writable() {
            note("is writable in spite of readOnly, since an adapter writes to it".into());
        }
        let scan = super::period(item, notes).unwrap_or(plant_scan);
        let tag = Xml::new("tag").with("name", name);
        let Some(text) = Self::provider_text(item) else { return self.memory(tag) };
        let timed = tag.clone().maybe("scan", (scan != plant_scan).then(|| format!("{scan}s")));
        let sourced = match &self.provider {
            Some(call) if call.name == "ArduinoLink" => self.arduino(timed, call),
            Some(call) if call.name == "ModbusLink" => self.modbus(timed, call, &note),
            Some(call) => self.generated(timed, call, scan),
            None => None,
        };
        sourced.unwrap_or_else(|| {
            note(format!("has no source, and is bad until it gets one: its provider is not understood: {text}"));
            tag.with("type", "f64")
        })
    }

    fn memory(&self, tag: Xml) -> Xml {
        tag.maybe("type", self.usage.gets_text.then_some("string"))
            .with("value", self.start().trim_matches(['"', '\'']))
            .maybe("writable", (!self.is_writable()).then_some(false))
    }

    /// ESSA still writes to a device whose provider is off, and Vigia does not. So an output keeps it on.
    /// The generator is what `--simulate` shows.
    fn on_device(&self, tag: Xml, top: f64, is_bit: bool) -> Xml {
        let is_off = !self.is_enabled() && (self.usage.has_provider_switch || !self.is_writable());
        let generator = Xml::new("generator");
        let generator = if self.is_writable() && (self.usage.is_written || !self.is_enabled()) {
            let start = number(self.start()).unwrap_or(0.0).clamp(0.0, top).round();
            generator.with("shape", "sequence").with("values", start)
        } else {
            let shape = if is_bit { "square" } else { "sine" };
            generator.with("shape", shape).with("min", 0).with("max", top.min(100.0))
        };
        tag.maybe("provider", is_off.then_some(false)).around([generator])
    }

    fn arduino(&self, tag: Xml, call: &Call) -> Option<Xml> {
        let pin = call.get_at("pin", 1)?;
        let is_locked = !self.is_input() && !self.is_writable();
        let tag = tag.with("link", call.get_at("board", 0)?).with("pin", pin);
        let is_bit = pin.ends_with('o') || (pin.starts_with('d') && pin.ends_with('i'));
        let top = if pin.ends_with('s') { 180.0 } else { 1.0 };
        Some(self.on_device(tag.maybe("writable", is_locked.then_some(false)), top, is_bit))
    }

    fn modbus(&self, tag: Xml, call: &Call, note: &dyn Fn(String)) -> Option<Xml> {
        let tag = tag.with("link", call.get_at("board", 1)?);
        let tag = tag.maybe("description", call.get_at("name", 0));
        let (address, kind) = (
            call.get_at("register", 2).unwrap_or("1"),
            call.get_at("type", 3).unwrap_or("register"),
        );
        let placed = match kind {
            "bit" if self.is_writable() => {
                note(
                    "is a coil; ESSA wrote that, and read the discrete input of the same number"
                        .into(),
                );
                tag.with("coil", address)
            }
            "bit" => tag.with("discrete", address),
            "register" => tag.with("holding", address),
            "long" => tag.with("holding", address).with("type", "u32"),
            "float" => tag.with("holding", address).with("type", "f32"),
            "string" => tag.with("holding", address).with("type", "string").with("length", 16),
            _ => {
                note(format!("is one register, in place of the type \"{kind}\""));
                tag.with("holding", address)
            }
        }
        .maybe("writable", self.is_writable().then_some(true));
        Some(match kind {
            "string" => placed,
            "bit" => self.on_device(placed, 1.0, true),
            _ => self.on_device(placed, u16::MAX.into(), false),
        })
    }

    /// ESSA's generators take one `step` a scan, which for a sine is in degrees.
    fn generated(&self, tag: Xml, call: &Call, scan: f64) -> Option<Xml> {
        let shape = call.name.strip_suffix("Generator")?.to_lowercase();
        let tag = tag.maybe("provider", (!self.is_enabled()).then_some(false));
        let generator = Xml::new("generator").with("shape", &shape);
        let given = |key: &str, default: f64| call.get(key).map_or(Some(default), number);
        let (low, high) = if shape == "sequence" { (0.0, 10.0) } else { (-1.0, 1.0) };
        let (min, max, step) = (given("min", low)?, given("max", high)?, given("step", 1.0)?);
        let period = |steps: f64| format!("{}s", (steps * scan * 1000.0).round() / 1000.0);
        let steps = given("interval", 1.0)? / step;
        let generator = match &*shape {
            "date" | "time" | "datetime" => return Some(tag.around([generator])),
            "sequence" => generator.with("step", step),
            "sine" => generator.with("period", period(360.0 / step.abs())),
            // A smooth one, read so seldom, would never be seen near its top.
            "sawtooth" if steps < 10.0 => {
                Xml::new("generator").with("shape", "sequence").with("step", (max - min) / steps)
            }
            "sawtooth" | "triangle" | "square" => {
                generator.with("period", period(steps.floor() + 1.0))
            }
            "random" => generator,
            _ => return None,
        };
        Some(tag.with("min", min).with("max", max).around([generator]))
    }
}
