//! A validated plant. Past this model there are no names to look up and no ranges to check.

use crate::adapter::{TagAdapter, WidgetAdapter};
use crate::alarm::Alarm;
use crate::calendar::{Calendar, DailyTimes};
use crate::code::Script;
use crate::diagnostic::{Location, Warning, nearest};
use crate::graph::{Agenda, Graph, Node};
use crate::tag::{Property, Source, Tag, TagId};
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::{path::PathBuf, sync::Arc, time::Duration};

/// Names that begin so belong to the runtime's own tags and alarms.
pub const RESERVED: &str = "vigia.";

/// Tags by name.
pub type Names = HashMap<Arc<str>, TagId>;

/// The tags that tell how a link or a device is doing.
#[derive(Clone, Copy, Debug)]
pub struct Health {
    /// Whether it answers.
    pub up: TagId,
    /// The round-trip time, in milliseconds.
    pub rtt: TagId,
    /// Failed exchanges since the start.
    pub errors: TagId,
    /// The text of the latest failure.
    pub last_error: TagId,
    /// Scans that were skipped because the link was too busy.
    pub missed: TagId,
}

/// One physical connection.
#[derive(Clone, Debug)]
pub struct LinkInfo {
    /// Its name.
    pub name: Arc<str>,
    /// Its type and settings, for people.
    pub summary: String,
    /// Its devices, as indices into [`Plant::devices`].
    pub devices: std::ops::Range<usize>,
    /// Its health tags. A link that is its own one device shares that device's.
    pub health: Health,
    /// Each member's name, the tag that says it is in use, and the alarm that says it is lost.
    pub members: Vec<(String, TagId, usize)>,
    /// If it has members, the tag that counts those that are lost.
    pub bypassed: Option<TagId>,
    /// The tag with its measured load.
    pub load: TagId,
    /// Whether it brings another plant's alarms.
    pub brings_alarms: bool,
    /// Whether opening it moves nothing and resets nothing.
    pub opens_quietly: bool,
    /// The alarm for each fault that its type reports, by the fault's name.
    pub faults: Vec<(&'static str, usize)>,
}

/// One thing that answers on a link.
#[derive(Clone, Debug)]
pub struct Device {
    /// Its name, which tags give as their `link`.
    pub name: Arc<str>,
    /// Index into [`Plant::links`].
    pub link: usize,
    /// Its health tags.
    pub health: Health,
    /// The alarm that says it is lost.
    pub lost: usize,
    /// A hash of the attributes that say which device it is, and how its values are read. Timing is left out.
    pub identity: u64,
}

/// Something that the plant offers to others, such as a server.
#[derive(Clone, Debug)]
pub struct Service {
    /// Its name.
    pub name: Arc<str>,
    /// Its type and settings, for people.
    pub summary: String,
    /// The names of the reports that it makes.
    pub reports: Vec<String>,
    /// The tag that says it works.
    pub up: TagId,
    /// The alarm that says it does not.
    pub failed: usize,
    /// The tag with its latest failure.
    pub last_error: TagId,
    /// The tag with how much waits to be sent, and the alarm that says it is too much.
    pub backlog: Option<(TagId, usize)>,
    /// Whether history is kept until it has sent it on.
    pub forwards: bool,
    /// The alarm that says the other end refused something, which was set aside.
    pub refused: usize,
    /// Whether it sends alarm events on.
    pub follows_alarms: bool,
    /// Whether it runs in a simulation too.
    pub serves_simulation: bool,
}

/// A script, and what sets it off. Alarms carry their own.
#[derive(Clone)]
pub struct Job {
    /// Its name.
    pub name: Arc<str>,
    /// The code.
    pub script: Arc<dyn Script>,
    /// Runs once when the plant starts.
    pub on_start: bool,
    /// Runs once when the plant stops.
    pub on_stop: bool,
    /// May be run by a button or a client.
    pub on_button: bool,
    /// Runs when one of these changes.
    pub on_change: Vec<TagId>,
    /// The part of the plant, for accounts that are limited to some.
    pub area: String,
    /// Runs at this period.
    pub every: Option<Duration>,
    /// Runs at these times.
    pub at: Option<DailyTimes>,
    /// The alarm that says it failed.
    pub failed: usize,
}

/// What a plant has if anything in it goes by the clock.
#[derive(Clone, Copy, Debug)]
pub struct ClockWatch {
    /// The alarm that says the clock is behind.
    pub behind: usize,
    /// The tag by which an engineer says that it is right all the same.
    pub accept: TagId,
}

/// What makes a tag go back to false by itself.
#[derive(Clone, Copy, Debug)]
pub struct Pulse {
    /// How long it stays true.
    pub width: Duration,
    /// The alarm that says it could not be released.
    pub stuck: usize,
}

/// One `.slint` file.
#[derive(Clone, Debug)]
pub struct Screen {
    /// Its name in the navigation.
    pub name: String,
    /// The file.
    pub file: PathBuf,
    /// Where the descriptor names the file.
    pub at: Location,
}

/// Who may use the plant.
#[derive(Clone, Debug, PartialEq)]
pub struct Access {
    /// The file of accounts.
    pub file: PathBuf,
    /// If the local screen's commands need a login, the idle time after which it ends.
    pub screen_idle: Option<Duration>,
}

/// How the screens look when they open.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Look {
    /// Light text on a dark ground.
    pub dark: bool,
    /// Portuguese or English; with `None`, the system's language decides.
    pub portuguese: Option<bool>,
    /// The size that the screens are laid out for. A larger window magnifies them.
    pub fit: Option<(u32, u32)>,
}

/// Where logs and history go, and for how long.
#[derive(Clone, Debug, PartialEq)]
pub struct Storage {
    /// The folder.
    pub path: PathBuf,
    /// How many daily files are kept of each log.
    pub keep_days: usize,
    /// How long samples are kept.
    pub history_keep: Duration,
    /// The most bytes that the database may take.
    pub history_size: u64,
    /// The longest that a sample waits for the disk.
    pub history_commit: Duration,
}

/// The tags and alarms that every plant has.
#[derive(Clone, Copy, Debug)]
pub struct Builtins {
    /// On while an alarm is active and unacknowledged.
    pub horn: TagId,
    /// The alarm for a disk that is full or failing.
    pub disk: usize,
    /// The alarm for a database that was damaged or refused.
    pub database: usize,
    /// The alarm for events that a full queue lost.
    pub overflow: usize,
    /// The alarm for scripts that trigger each other for ever.
    pub script_loop: usize,
    /// The alarm for a momentary button whose release did not reach its device, or a pulse whose tag is gone.
    pub release: usize,
}

/// Everything that a descriptor declares.
#[derive(Clone)]
pub struct Plant {
    /// Its title.
    pub name: String,
    /// The default scan period.
    pub scan: Duration,
    /// Its time zone, and when its day begins.
    pub calendar: Calendar,
    /// Its guard against a wrong clock, if it has totals, schedules or scripts that run at a time.
    pub clock: Option<ClockWatch>,
    /// How long a write may wait to be sent.
    pub write_deadline: Duration,
    /// Whether the horn may sound on this machine's audio.
    pub sound: bool,
    /// Logs and history.
    pub storage: Storage,
    /// Its connections.
    pub links: Vec<LinkInfo>,
    /// The devices on them.
    pub devices: Vec<Device>,
    /// What it offers to others.
    pub services: Vec<Service>,
    /// The user's tags, in order, and then the runtime's.
    pub tags: Vec<Tag>,
    /// Tags by name.
    pub names: Names,
    /// The tags that were renamed, by their old names.
    pub renamed: Names,
    /// Adapters between tags.
    pub tag_adapters: Vec<TagAdapter>,
    /// Adapters to and from widgets.
    pub widget_adapters: Vec<WidgetAdapter>,
    /// The order of expressions and tag adapters.
    pub graph: Graph,
    /// The [groups](crate::together::groups) of tags that are computed together.
    pub together: Vec<Vec<TagId>>,
    /// The tags that have a `pulse`.
    pub pulses: BTreeMap<TagId, Pulse>,
    /// One entry for each alarm and each of its tags.
    pub alarms: Vec<Alarm>,
    /// Scripts that belong to no alarm.
    pub jobs: Vec<Job>,
    /// Its sets of recipes.
    pub recipes: Vec<crate::recipe::Recipes>,
    /// Which of its scripts is the process model, which runs only in a rehearsal.
    pub model: Option<usize>,
    /// Its screens.
    pub screens: Vec<Screen>,
    /// Its accounts, if it has any.
    pub access: Option<Access>,
    /// How the screens look.
    pub look: Look,
    /// Whether saving its files applies them.
    pub watch: bool,
    /// The files that the descriptor includes.
    pub includes: Vec<PathBuf>,
    /// What the built-in templates that it uses say of themselves.
    pub templates: Vec<String>,
    /// The runtime's own tags and alarms.
    pub builtins: Builtins,
    /// What is amiss in the descriptor.
    pub warnings: Vec<Warning>,
}

/// What some adapters follow from.
#[derive(Default)]
pub struct Upstream {
    /// The tags whose values they follow.
    pub tags: BTreeSet<TagId>,
    /// The adapters that switch those tags, or their own targets.
    pub switchers: BTreeSet<usize>,
}

impl Plant {
    /// Whether what has lain dormant since a time is too old to come back.
    pub fn has_expired(&self, since: crate::Timestamp, now: crate::Timestamp) -> bool {
        since >= crate::time::CLOCK_IS_SET
            && now.millis() - since.millis() > crate::time::millis(self.storage.history_keep)
    }

    /// What these adapters' writes follow from: directly, through expressions and other adapters, or by a switch.
    pub fn upstream_of(&self, adapters: impl IntoIterator<Item = usize>) -> Upstream {
        let source = |index: usize| self.tag_adapters[index].from;
        let mut open: Vec<(TagId, Property)> = Vec::new();
        for index in adapters {
            open.extend([source(index), (self.tag_adapters[index].to.0, Property::State)]);
        }
        let mut found = Upstream::default();
        while let Some((id, property)) = open.pop() {
            let switchers = self.graph.switchers(id);
            open.extend(switchers.filter(|index| found.switchers.insert(*index)).map(source));
            if property != Property::Value || !found.tags.insert(id) {
                continue;
            }
            match &self.tag(id).source {
                // A device's tag changes only when the device says so.
                Source::Link { .. } => {}
                source if source.is_derived() => {
                    open.extend(source.inputs().iter().map(|input| (*input, Property::Value)));
                }
                _ => open.extend(self.graph.feeders(id).map(source)),
            }
        }
        found
    }

    /// The adapters to devices that follow from a tag's value, in the same ways.
    pub fn downstream_of(&self, tag: TagId) -> Vec<usize> {
        let (mut agenda, mut found) = (Agenda::default(), Vec::new());
        agenda.changed(&self.graph, tag);
        while let Some(node) = agenda.next(&self.graph) {
            match node {
                Node::Compute(id) => agenda.changed(&self.graph, id),
                Node::Adapt(index) => match &self.tag_adapters[index] {
                    TagAdapter { from: (id, property), .. }
                        if *id == tag && *property != Property::Value => {}
                    TagAdapter { differs: Some(_), .. } => found.push(index),
                    TagAdapter { to: (id, _), .. } => agenda.changed(&self.graph, *id),
                },
            }
        }
        found
    }

    /// If a tag has a total's sum, the tag with that sum's coverage.
    #[inline]
    pub fn coverage_of(&self, id: TagId) -> Option<TagId> {
        match &self.tag(id).source {
            Source::Total(total) => total.coverage,
            Source::PartOfTotal(owner) => match &self.tag(*owner).source {
                Source::Total(total) => {
                    total.previous.filter(|previous| previous.0 == id).map(|previous| previous.1)
                }
                _ => None,
            },
            _ => None,
        }
    }

    /// A tag by its index.
    #[inline]
    pub fn tag(&self, id: TagId) -> &Tag {
        &self.tags[id.index()]
    }

    /// Every tag with its index.
    pub fn each_tag(&self) -> impl Iterator<Item = (TagId, &Tag)> {
        (0..).map(TagId).zip(&self.tags)
    }

    /// A tag's index, or a message with the nearest name.
    pub fn find(&self, name: &str) -> Result<TagId, String> {
        self.names
            .get(name)
            .copied()
            .ok_or_else(|| no_such("tag", name, self.names.keys().map(|name| &**name)))
    }
}

/// The message for a name that is unknown at run time.
pub fn no_such<'a>(what: &str, name: &str, known: impl Iterator<Item = &'a str>) -> String {
    /// This runs on the scan thread, so the search is bounded.
    const SEARCHED: usize = 2000;
    let hint =
        nearest(name, known.take(SEARCHED)).map(|near| format!("; did you mean \"{near}\"?"));
    format!("no {what} named \"{name}\"{}", hint.unwrap_or_default())
}

/// Reads a size in pixels, such as `800x480`.
pub fn parse_size(text: &str) -> Result<(u32, u32), String> {
    let side = |side: &str| side.trim().parse().ok().filter(|pixels| (100..=8192).contains(pixels));
    let sides =
        text.split_once(['x', 'X', '×']).and_then(|(width, height)| side(width).zip(side(height)));
    sides.ok_or_else(|| "write it as 800x480, each from 100 to 8192".into())
}
