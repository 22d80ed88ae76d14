//! A plant as the simulation thinks of it, and the edits to it.
//!
//! Every edit applies to every design, and whatever names a missing tag is left out of the descriptor.
//! So any part of a history is a history too.

pub mod machine;
mod xml;

use machine::{Machine, MachineEdit};
use std::collections::BTreeMap;
use std::time::Duration;
use vigia_core::tag::Property;

pub const WRITE_DEADLINE: Duration = Duration::from_secs(5);

pub const ALARMS: u8 = 4;

/// A tag, whatever it is called at the moment. One can only follow from those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Slot {
    Sp,
    Bias,
    Mode,
    A,
    B,
    C,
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
struct Name {
    now: String,
    was: Option<String>,
}

impl Name {
    fn new(now: String) -> Self {
        Self { now, was: None }
    }

    /// Takes one of a few names, so that it often has one that it has had before.
    fn change(&mut self, first: String, number: u8, says_was: bool) {
        let new = if number == 0 { first } else { format!("{first}_{number}") };
        if new != self.now {
            let old = std::mem::replace(&mut self.now, new);
            self.was = says_was.then_some(old);
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Tag {
    pub source: Source,
    name: Name,
    pub area: Option<u8>,
    /// The property that is declared as off.
    pub off: Option<Property>,
    switcher: Option<Switcher>,
    is_removed: bool,
}

/// An adapter that has a tag's `state` or `provider` on while its source is at most a limit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Switcher {
    pub from: Slot,
    pub property: Property,
    pub limit: i32,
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

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Server {
    Webhook,
    Mail,
    Mqtt,
    Postgres,
}

pub const SERVERS: [Server; 4] = [Server::Webhook, Server::Mail, Server::Mqtt, Server::Postgres];
pub const MAILBOXES: [&str; 2] = ["shift@example.org", "chief@example.org"];

impl Server {
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Design {
    tags: BTreeMap<Slot, Tag>,
    pub links: [Link; 2],
    adapters: BTreeMap<Slot, Adapter>,
    alarms: BTreeMap<u8, Alarm>,
    alarm_names: [Name; ALARMS as usize],
    on_change: Option<Slot>,
    pub has_timer: bool,
    /// Each server that it has ever had. One that it has now has a number, which is part of its settings.
    servers: BTreeMap<Server, Option<u8>>,
    pub machine: Option<Machine>,
}

#[derive(Clone, Debug)]
pub enum Edit {
    Declare(Slot, Source),
    Remove(Slot),
    PutBack(Slot),
    Rename {
        tag: Slot,
        number: u8,
        says_was: bool,
    },
    /// Two tags exchange their names. The slots keep theirs, and exchange all else.
    Swap {
        tags: [Slot; 2],
        says_was: bool,
    },
    Area(Slot, Option<u8>),
    Off(Slot, Option<Property>),
    Switcher(Slot, Option<Switcher>),
    Factor(Slot, f64),
    Default(Slot, i32),
    Retain(Slot, bool),
    Max(Slot, i32),
    Integer(Slot, bool),
    Adapter(Slot, Option<Adapter>),
    Alarm(u8, Option<Alarm>),
    RenameAlarm {
        alarm: u8,
        number: u8,
        says_was: bool,
    },
    OnChangeScript(Option<Slot>),
    TimerScript(bool),
    Timeout {
        link: usize,
        seconds: u64,
    },
    Host {
        link: usize,
        device: usize,
    },
    Server(Server, Option<u8>),
    Machine(MachineEdit),
}

impl Default for Design {
    fn default() -> Self {
        Self {
            tags: BTreeMap::new(),
            links: [0, 1].map(|device| Link { device, timeout: Duration::from_secs(1) }),
            adapters: BTreeMap::new(),
            alarms: BTreeMap::new(),
            alarm_names: std::array::from_fn(|alarm| Name::new(first_alarm_name(alarm as u8))),
            on_change: None,
            has_timer: false,
            servers: BTreeMap::new(),
            machine: None,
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

fn first_alarm_name(number: u8) -> String {
    format!("alarm{number}")
}

impl Design {
    pub fn apply(&mut self, edit: &Edit) {
        if matches!(edit, Edit::Remove(_) | Edit::Rename { .. } | Edit::Swap { .. }) {
            // The `was` of a swap goes before it could take effect, since a tag must stay in its slot.
            for (slot, tag) in &mut self.tags {
                tag.name.was.take_if(|was| was.split('_').next() != Some(&first_name(*slot)));
            }
        }
        match *edit {
            Edit::Declare(slot, source) => {
                let new = Tag {
                    source,
                    name: Name::new(first_name(slot)),
                    area: None,
                    off: None,
                    switcher: None,
                    is_removed: false,
                };
                let tag = self.tags.entry(slot).or_insert(new);
                tag.source = source;
                tag.is_removed = false;
            }
            Edit::Remove(slot) => self.edit_tag(slot, |tag| tag.is_removed = true),
            Edit::PutBack(slot) => self.edit_tag(slot, |tag| tag.is_removed = false),
            Edit::Rename { tag: slot, number, says_was } => {
                self.edit_tag(slot, |tag| tag.name.change(first_name(slot), number, says_was))
            }
            Edit::Swap { tags, says_was } => self.swap(tags, says_was),
            Edit::Area(slot, area) => self.edit_tag(slot, |tag| tag.area = area),
            Edit::Off(slot, off) => self.edit_tag(slot, |tag| tag.off = off),
            Edit::Switcher(slot, switcher) => self.edit_tag(slot, |tag| tag.switcher = switcher),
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
            Edit::RenameAlarm { alarm, number, says_was } => self.alarm_names[usize::from(alarm)]
                .change(first_alarm_name(alarm), number, says_was),
            Edit::OnChangeScript(slot) => self.on_change = slot,
            Edit::TimerScript(has_timer) => self.has_timer = has_timer,
            Edit::Timeout { link, seconds } => {
                self.links[link].timeout = Duration::from_secs(seconds)
            }
            Edit::Host { link, device } => self.links[link].device = device,
            Edit::Machine(ref edit) => self.machine.get_or_insert_default().apply(edit),
            Edit::Server(server, number) => _ = self.servers.insert(server, number),
        }
    }

    fn swap(&mut self, [a, b]: [Slot; 2], says_was: bool) {
        let Some((first, second)) =
            self.tag(a).cloned().zip(self.tag(b).cloned()).filter(|_| a != b)
        else {
            return;
        };
        for (slot, own, other) in [(a, &first, &second), (b, &second, &first)] {
            let name =
                Name { now: own.name.now.clone(), was: says_was.then(|| other.name.now.clone()) };
            self.tags.insert(slot, Tag { name, ..other.clone() });
        }
        let mut references: Vec<&mut Slot> = self.on_change.iter_mut().collect();
        references.extend(self.adapters.values_mut().map(|adapter| &mut adapter.from));
        references.extend(self.alarms.values_mut().map(|alarm| &mut alarm.tag));
        for tag in self.tags.values_mut() {
            references.extend(tag.switcher.as_mut().map(|switcher| &mut switcher.from));
            match &mut tag.source {
                Source::Sum(x, y) | Source::Fallback(x, y) => references.extend([x, y]),
                Source::Double(x) => references.push(x),
                Source::Register(_) | Source::Memory(_) => {}
            }
        }
        for slot in references.into_iter().filter(|slot| [a, b].contains(slot)) {
            *slot = if *slot == a { b } else { a };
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

    /// One that a swap has put after its target is left out, since it could close a loop.
    pub fn switcher(&self, target: Slot) -> Option<Switcher> {
        let switcher = self.tag(target)?.switcher?;
        (switcher.from < target && self.tag(switcher.from).is_some()).then_some(switcher)
    }

    /// Whether a tag is `source`, or follows from it by its value or by being switched.
    pub fn follows(&self, slot: Slot, source: Slot) -> bool {
        let mut inputs = self.tag(slot).map(|tag| tag.source.inputs()).unwrap_or_default();
        inputs.extend(self.switcher(slot).map(|switcher| switcher.from));
        slot == source || inputs.into_iter().any(|input| self.follows(input, source))
    }

    pub fn alarms(&self) -> impl Iterator<Item = (u8, Alarm)> {
        let declared = self.alarms.iter().filter(|(_, alarm)| self.tag(alarm.tag).is_some());
        declared.map(|(number, alarm)| (*number, *alarm))
    }

    pub fn on_change(&self) -> Option<Slot> {
        self.on_change.filter(|slot| self.tag(*slot).is_some())
    }

    pub fn server(&self, server: Server) -> Option<u8> {
        *self.servers.get(&server)?
    }

    /// What the MQTT publisher's topics begin with.
    pub fn prefix(&self) -> String {
        format!("site{}", self.server(Server::Mqtt).unwrap_or_default())
    }

    pub fn put_servers_back(&mut self) {
        for number in self.servers.values_mut() {
            number.get_or_insert(0);
        }
    }

    pub fn name(&self, slot: Slot) -> &str {
        self.tag(slot).map_or("", |tag| &tag.name.now)
    }

    pub fn named(&self, name: &str) -> Option<Slot> {
        self.tags().find(|(_, tag)| tag.name.now == name).map(|(slot, _)| slot)
    }

    /// A tag's old name, unless something else has that name.
    pub fn was(&self, slot: Slot) -> Option<&str> {
        self.tag(slot)?.name.was.as_deref().filter(|was| self.named(was).is_none())
    }

    /// Whether a tag is the one that an earlier design had, by its name or by its `was`.
    pub fn continues(&self, slot: Slot, earlier: &Self) -> bool {
        let before = earlier.name(slot);
        !before.is_empty() && (self.name(slot) == before || self.was(slot) == Some(before))
    }

    pub fn alarm_name(&self, alarm: u8) -> &str {
        &self.alarm_names[usize::from(alarm)].now
    }

    fn alarm_was(&self, alarm: u8) -> Option<&str> {
        self.alarm_names[usize::from(alarm)].was.as_deref()
    }

    pub fn continues_alarm(&self, alarm: u8, earlier: &Self) -> bool {
        let before = earlier.alarm_name(alarm);
        self.alarm_name(alarm) == before || self.alarm_was(alarm) == Some(before)
    }

    /// What a tag is called now, by any `was`.
    pub fn new_name<'a>(&'a self, tag: &'a str) -> &'a str {
        if let Some(machine) =
            self.machine.as_ref().filter(|machine| machine.jog_was() == Some(tag))
        {
            return machine.jog_name();
        }
        self.tags()
            .find(|(slot, _)| self.was(*slot) == Some(tag))
            .map_or(tag, |(slot, _)| self.name(slot))
    }

    pub fn new_alarm_name<'a>(&'a self, name: &'a str) -> &'a str {
        let renamed = self.alarms().find(|(alarm, _)| self.alarm_was(*alarm) == Some(name));
        renamed.map_or(name, |(alarm, _)| self.alarm_name(alarm))
    }
}
