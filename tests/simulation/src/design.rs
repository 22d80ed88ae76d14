//! A plant as the simulation thinks of it, the edits to it, and its descriptor.
//!
//! Every edit applies to every design, and whatever names a missing tag is left out of the descriptor.
//! So any part of a history is a history too.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::time::Duration;

pub const WRITE_DEADLINE: Duration = Duration::from_secs(5);

/// A tag, whatever it is called at the moment. One can only be computed from those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Slot {
    A,
    B,
    C,
    Sp,
    Bias,
    Mode,
    X,
    Y,
    Valve,
    Fan,
    /// The output that scripts write.
    Relay,
}

pub const INPUTS: [Slot; 3] = [Slot::A, Slot::B, Slot::C];
pub const MEMORIES: [Slot; 3] = [Slot::Sp, Slot::Bias, Slot::Mode];
pub const COMPUTED: [Slot; 2] = [Slot::X, Slot::Y];
/// The outputs that adapters write.
pub const DRIVEN: [Slot; 2] = [Slot::Valve, Slot::Fan];

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Register {
    pub link: usize,
    pub address: u16,
    pub factor: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Memory {
    pub default: i32,
    pub retain: bool,
    pub max: i32,
    pub is_integer: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Source {
    Register(Register),
    Memory(Memory),
    Sum(Slot, Slot),
    /// The first while it is good, and otherwise the second.
    Fallback(Slot, Slot),
    /// A memory tag that an adapter gives twice this one's value.
    Double(Slot),
}

impl Source {
    pub fn inputs(self) -> Vec<Slot> {
        match self {
            Self::Sum(a, b) | Self::Fallback(a, b) => vec![a, b],
            Self::Double(a) => vec![a],
            Self::Register(_) | Self::Memory(_) => Vec::new(),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Tag {
    pub source: Source,
    pub name: String,
    pub was: Option<String>,
    is_removed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Adapter {
    pub from: Slot,
    pub gain: i32,
    pub hold: bool,
    pub write_on_start: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Alarm {
    pub tag: Slot,
    /// The limit of a `max` alarm. Without one, it is a `change` alarm.
    pub limit: Option<i32>,
    pub is_delayed: bool,
    pub has_script: bool,
    /// Its message is too long for a choosy sink.
    pub is_wordy: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Link {
    pub device: usize,
    pub timeout: Duration,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Design {
    tags: BTreeMap<Slot, Tag>,
    pub links: [Link; 2],
    adapters: BTreeMap<Slot, Adapter>,
    alarms: BTreeMap<u8, Alarm>,
    on_change: Option<Slot>,
    pub has_timer: bool,
    /// The number in the webhook's address.
    pub webhook: Option<u8>,
}

#[derive(Clone, Debug)]
pub enum Edit {
    Declare(Slot, Source),
    Remove(Slot),
    PutBack(Slot),
    Rename { tag: Slot, number: u32, says_was: bool },
    Factor(Slot, f64),
    Default(Slot, i32),
    Retain(Slot, bool),
    Max(Slot, i32),
    Integer(Slot, bool),
    Adapter(Slot, Option<Adapter>),
    Alarm(u8, Option<Alarm>),
    OnChangeScript(Option<Slot>),
    TimerScript(bool),
    Timeout { link: usize, seconds: u64 },
    Host { link: usize, device: usize },
    Webhook(Option<u8>),
}

impl Default for Design {
    fn default() -> Self {
        Self {
            tags: BTreeMap::new(),
            links: [0, 1].map(|device| Link { device, timeout: Duration::from_secs(1) }),
            adapters: BTreeMap::new(),
            alarms: BTreeMap::new(),
            on_change: None,
            has_timer: false,
            webhook: None,
        }
    }
}

fn set<K: Ord, V>(map: &mut BTreeMap<K, V>, key: K, value: Option<V>) {
    match value {
        Some(value) => map.insert(key, value),
        None => map.remove(&key),
    };
}

fn first_name(slot: Slot) -> String {
    format!("{slot:?}").to_lowercase()
}

pub fn alarm_name(number: u8) -> String {
    format!("alarm{number}")
}

impl Design {
    pub fn apply(&mut self, edit: &Edit) {
        match *edit {
            Edit::Declare(slot, source) => {
                let new = Tag { source, name: first_name(slot), was: None, is_removed: false };
                let tag = self.tags.entry(slot).or_insert(new);
                tag.source = source;
                tag.is_removed = false;
            }
            Edit::Remove(slot) => self.edit_tag(slot, |tag| tag.is_removed = true),
            Edit::PutBack(slot) => self.edit_tag(slot, |tag| tag.is_removed = false),
            Edit::Rename { tag: slot, number, says_was } => self.edit_tag(slot, |tag| {
                let old = std::mem::replace(&mut tag.name, format!("{}{number}", first_name(slot)));
                tag.was = says_was.then_some(old);
            }),
            Edit::Factor(slot, factor) => self.edit_tag(slot, |tag| {
                if let Source::Register(register) = &mut tag.source {
                    register.factor = factor;
                }
            }),
            Edit::Default(slot, value) => self.edit_memory(slot, |memory| memory.default = value),
            Edit::Retain(slot, retain) => self.edit_memory(slot, |memory| memory.retain = retain),
            Edit::Max(slot, max) => self.edit_memory(slot, |memory| memory.max = max),
            Edit::Integer(slot, is_so) => {
                self.edit_memory(slot, |memory| memory.is_integer = is_so)
            }
            Edit::Adapter(output, adapter) => set(&mut self.adapters, output, adapter),
            Edit::Alarm(number, alarm) => set(&mut self.alarms, number, alarm),
            Edit::OnChangeScript(slot) => self.on_change = slot,
            Edit::TimerScript(has_timer) => self.has_timer = has_timer,
            Edit::Timeout { link, seconds } => {
                self.links[link].timeout = Duration::from_secs(seconds)
            }
            Edit::Host { link, device } => self.links[link].device = device,
            Edit::Webhook(webhook) => self.webhook = webhook,
        }
    }

    fn edit_tag(&mut self, slot: Slot, edit: impl FnOnce(&mut Tag)) {
        if let Some(tag) = self.tags.get_mut(&slot) {
            edit(tag);
        }
    }

    fn edit_memory(&mut self, slot: Slot, edit: impl FnOnce(&mut Memory)) {
        if let Some(Tag { source: Source::Memory(memory), .. }) = self.tags.get_mut(&slot) {
            edit(memory);
        }
    }

    /// A tag, if it is in the descriptor.
    pub fn tag(&self, slot: Slot) -> Option<&Tag> {
        let tag = self.tags.get(&slot).filter(|tag| !tag.is_removed)?;
        tag.source.inputs().into_iter().all(|input| self.tag(input).is_some()).then_some(tag)
    }

    pub fn tags(&self) -> impl Iterator<Item = (Slot, &Tag)> {
        self.tags.keys().filter_map(|slot| Some((*slot, self.tag(*slot)?)))
    }

    pub fn register(&self, slot: Slot) -> Option<Register> {
        if let Source::Register(register) = self.tag(slot)?.source { Some(register) } else { None }
    }

    pub fn memory(&self, slot: Slot) -> Option<Memory> {
        if let Source::Memory(memory) = self.tag(slot)?.source { Some(memory) } else { None }
    }

    /// The device and the address that a tag is at.
    pub fn place(&self, slot: Slot) -> Option<(usize, u16)> {
        self.register(slot).map(|register| (self.links[register.link].device, register.address))
    }

    pub fn adapter(&self, output: Slot) -> Option<Adapter> {
        let adapter = *self.adapters.get(&output)?;
        self.tag(output).and(self.tag(adapter.from)).map(|_| adapter)
    }

    pub fn alarms(&self) -> impl Iterator<Item = (u8, Alarm)> {
        let declared = self.alarms.iter().filter(|(_, alarm)| self.tag(alarm.tag).is_some());
        declared.map(|(number, alarm)| (*number, *alarm))
    }

    pub fn on_change(&self) -> Option<Slot> {
        self.on_change.filter(|slot| self.tag(*slot).is_some())
    }

    /// Whether a tag is the one that an earlier design had, by its name or by its `was`.
    pub fn continues(&self, slot: Slot, earlier: &Self) -> bool {
        let Some((tag, before)) = self.tag(slot).zip(earlier.tag(slot)) else { return false };
        tag.name == before.name || tag.was.as_ref() == Some(&before.name)
    }

    pub fn name(&self, slot: Slot) -> &str {
        self.tag(slot).map_or("", |tag| &tag.name)
    }

    fn tag_xml(&self, slot: Slot, tag: &Tag) -> String {
        let source = match tag.source {
            Source::Register(Register { link, address, factor }) => format!(
                "link='link{link}' holding='{address}' type='i32' factor='{factor}' writable='{}'",
                !INPUTS.contains(&slot)
            ),
            Source::Memory(Memory { default, retain, max, is_integer }) => format!(
                "value='{default}' retain='{retain}' max='{max}' type='{}'",
                if is_integer { "i32" } else { "f64" }
            ),
            Source::Sum(a, b) => format!("expr='{} + {}'", self.name(a), self.name(b)),
            Source::Fallback(a, b) => {
                format!(
                    "expr='if is_good(\"{0}\") {{ {0} }} else {{ {1} }}'",
                    self.name(a),
                    self.name(b)
                )
            }
            Source::Double(_) => "value='0'".into(),
        };
        let was = tag.was.as_ref().map(|was| format!(" was='{was}'")).unwrap_or_default();
        format!("<tags><tag name='{}'{was} {source} history='true'/></tags>", tag.name)
    }

    fn adapter_xml(&self, from: Slot, to: Slot, gain: i32, more: &str) -> String {
        let scale = format!("<scale min='0' max='1' new-min='0' new-max='{gain}'/>");
        let (from, to) = (self.name(from), self.name(to));
        format!(
            "<adapters><continuous tag='{from}' to='{to}'{more}>{scale}</continuous></adapters>"
        )
    }

    /// Each script writes its own number to the relay.
    fn code(&self, number: i32) -> String {
        match self.tag(Slot::Relay) {
            Some(relay) => format!("write(\"{}\", {number});", relay.name),
            None => "log(\"ran\");".into(),
        }
    }

    fn alarm_xml(&self, number: u8, alarm: Alarm) -> String {
        let mut xml =
            format!("<alarms><alarm name='{}' tags='{}'", alarm_name(number), self.name(alarm.tag));
        let _ = match alarm.limit {
            Some(limit) => write!(
                xml,
                " type='max' value='{limit}' delay='{}s'",
                2 * u8::from(alarm.is_delayed)
            ),
            None => write!(xml, " type='change'"),
        };
        if alarm.is_wordy {
            let _ = write!(xml, " message='{}'", "blah ".repeat(200));
        }
        let script = if alarm.has_script {
            format!("<on-raise>{}</on-raise>", self.code(1))
        } else {
            String::new()
        };
        format!("{xml}>{script}</alarm></alarms>")
    }

    pub fn to_xml(&self) -> String {
        let mut lines = Vec::new();
        for (index, Link { device, timeout }) in self.links.iter().enumerate() {
            let timeout = timeout.as_secs();
            lines.push(format!("<links><modbus name='link{index}' host='device{device}' timeout='{timeout}s'/></links>"));
        }
        for (slot, tag) in self.tags() {
            lines.push(self.tag_xml(slot, tag));
            if let Source::Double(from) = tag.source {
                lines.push(self.adapter_xml(from, slot, 2, ""));
            }
            if let Some(Adapter { from, gain, hold, write_on_start }) = self.adapter(slot) {
                let more = format!(" hold='{hold}' write-on-start='{write_on_start}'");
                lines.push(self.adapter_xml(from, slot, gain, &more));
            }
        }
        lines.extend(self.alarms().map(|(number, alarm)| self.alarm_xml(number, alarm)));
        if let Some(slot) = self.on_change() {
            let (tag, code) = (self.name(slot), self.code(2));
            lines.push(format!(
                "<scripts><script name='watcher' on-change='{tag}'>{code}</script></scripts>"
            ));
        }
        if self.has_timer {
            lines.push(format!(
                "<scripts><script name='timer' every='4s'>{}</script></scripts>",
                self.code(3)
            ));
        }
        if let Some(number) = self.webhook {
            lines.push(format!("<servers><webhook url='http://127.0.0.1/{number}'/></servers>"));
        }
        format!(
            "<plant write-deadline='{}s'>\n  {}\n</plant>\n",
            WRITE_DEADLINE.as_secs(),
            lines.join("\n  ")
        )
    }
}
