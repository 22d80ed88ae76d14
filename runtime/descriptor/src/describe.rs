//! The plant as understood, in words. The same plant gives the same text, wherever its files are.

use std::{fmt::Write, path::Path};
use vigia_core::adapter::{Direction, Mapping, WidgetProperty};
use vigia_core::alarm::{Alarm, Condition};
use vigia_core::calendar::{Calendar, DailyTimes};
use vigia_core::code::Script;
use vigia_core::diagnostic::one_line;
use vigia_core::diagnostic::quoted;
use vigia_core::generator::{Generator, Shape};
use vigia_core::plant::{Job, Plant};
use vigia_core::recipe::Recipes;
use vigia_core::tag::{PROPERTIES, Property, Source, Tag};
use vigia_core::tag::{WRITE_ROLES, WriteRole};
use vigia_core::total::{self, Total};
use vigia_core::{TagId, time::show_duration};

/// A list of remarks, with commas between them.
#[derive(Default)]
struct Remarks(Vec<String>);

impl Remarks {
    fn add(mut self, remark: Option<String>) -> Self {
        self.0.extend(remark);
        self
    }

    fn flag(self, given: bool, remark: &str) -> Self {
        self.add(given.then(|| remark.into()))
    }

    fn labelled(self, label: &str, text: &str) -> Self {
        self.add((!text.is_empty()).then(|| format!("{label}{text:?}")))
    }

    fn time(self, label: &str, time: std::time::Duration) -> Self {
        self.add((!time.is_zero()).then(|| format!("{label} {}", show_duration(time))))
    }

    fn after(self, head: String) -> String {
        self.0.iter().fold(head, |line, remark| line + ", " + remark)
    }
}

/// Describes a plant. `address` tells where a link tag is on its device.
pub fn describe(
    plant: &Plant,
    descriptor: &Path,
    address: &dyn Fn(usize, TagId) -> String,
) -> String {
    let storage = &plant.storage;
    let mut text = format!(
        "plant {:?}, scan {}, write deadline {}\n",
        plant.name,
        show_duration(plant.scan),
        show_duration(plant.write_deadline)
    );
    let _ = writeln!(
        text,
        "logs in {}, kept {}d; history kept {}, at most {} MB, committed every {}",
        relative(&storage.path, descriptor),
        storage.keep_days,
        show_duration(storage.history_keep),
        storage.history_size / 1_000_000,
        show_duration(storage.history_commit)
    );
    let mut section = |title: &str, lines: Vec<String>| {
        if !lines.is_empty() {
            let _ = writeln!(text, "\n{title} ({})", lines.len());
        }
        for (index, part) in lines.iter().flat_map(|line| line.split('\0').enumerate()) {
            let _ = writeln!(text, "{}{}", if index == 0 { "  " } else { "    " }, one_line(part));
        }
    };
    section(
        "links",
        plant
            .links
            .iter()
            .map(|link| format!("{}: {}", link.name, link.summary.replace('\n', "\0")))
            .collect(),
    );
    let tags =
        plant.each_tag().filter(|(_, tag)| !tag.name.starts_with(vigia_core::plant::RESERVED));
    section("tags", tags.map(|(id, tag)| tag_line(plant, id, tag, address)).collect());
    let mut renamed: Vec<String> = plant
        .renamed
        .iter()
        .map(|(old, id)| format!("{} was {old}", plant.tag(*id).name))
        .collect();
    renamed.sort();
    section("renamed", renamed);
    let Calendar { zone, day_starts, shifts } = &plant.calendar;
    let shifts: String = shifts.iter().map(|start| format!(", a shift at {start}")).collect();
    let calendar = format!(
        "time zone {}, days start at {day_starts}{shifts}",
        zone.name().unwrap_or("of the system")
    );
    section(
        "calendar",
        Vec::from_iter((plant.calendar != Calendar::default()).then_some(calendar)),
    );
    section("built-in templates", plant.templates.clone());
    section("adapters", adapter_lines(plant));
    let alarms =
        plant.alarms.iter().filter(|alarm| !matches!(alarm.rule.condition, Condition::Fault));
    section("alarms", alarms.map(|alarm| alarm_line(plant, alarm)).collect());
    section("recipes", plant.recipes.iter().map(|set| recipe_lines(plant, set)).collect());
    section("scripts", plant.jobs.iter().map(|job| job_line(plant, job)).collect());
    section(
        "screens",
        plant
            .screens
            .iter()
            .map(|screen| format!("{}: {}", screen.name, relative(&screen.file, descriptor)))
            .collect(),
    );
    section(
        "servers",
        plant
            .services
            .iter()
            .map(|service| format!("{}: {}", service.name, service.summary.replace('\n', "\0")))
            .collect(),
    );
    text
}

/// A path as the descriptor would write it.
fn relative(path: &Path, descriptor: &Path) -> String {
    let folders = descriptor.ancestors().skip(1).take(3).enumerate();
    let mut inside = folders.filter_map(|(up, folder)| {
        Some("../".repeat(up) + &path.strip_prefix(folder).ok()?.to_string_lossy())
    });
    inside
        .next()
        .filter(|shown| !shown.contains("//"))
        .unwrap_or_else(|| path.display().to_string())
}

fn generator(generator: &Generator) -> String {
    let Generator { shape, min, max, period } = generator;
    let (period, name) = (show_duration(*period), format!("{shape:?}").to_lowercase());
    match shape {
        _ if generator.is_clock() => name,
        Shape::Sequence(values) if values.len() > 16 => format!(
            "sequence of {} steps from {} to {} over {period}",
            values.len(),
            values[0],
            values[values.len() - 1]
        ),
        Shape::Sequence(values) => format!(
            "sequence {} over {period}",
            values.iter().map(quoted).collect::<Vec<_>>().join(" ")
        ),
        Shape::Random(seed) => {
            format!("random from {min} to {max} every {period} with seed {seed}")
        }
        _ => format!("{name} from {min} to {max} over {period}"),
    }
}

fn tag_line(
    plant: &Plant,
    id: TagId,
    tag: &Tag,
    address: &dyn Fn(usize, TagId) -> String,
) -> String {
    let every = show_duration(tag.scan);
    let source = match &tag.source {
        Source::Link { device, generator: stand_in, .. } => {
            let device = &plant.devices[*device];
            let simulated =
                stand_in.as_ref().map(|stand_in| format!(", simulated as {}", generator(stand_in)));
            format!(
                "{} {}, every {every}{}",
                device.name,
                address(device.link, id),
                simulated.unwrap_or_default()
            )
        }
        Source::Memory(Some(value)) => format!("memory = {}", quoted(value)),
        Source::Memory(None) | Source::System => "memory".into(),
        Source::Generated(source) => format!("{}, every {every}", generator(source)),
        Source::Computed(expression) => format!("= {}", expression.text().trim()),
        Source::Total(own) => total(plant, own),
        Source::PartOfTotal(owner) => format!("part of {}", plant.tag(*owner).name),
        Source::Schedule(periods) => format!("schedule by {}", plant.tag(*periods).name),
    };
    let (details, history) = (&tag.details, tag.details.history.unwrap_or_default());
    Remarks::default()
        .add(
            tag.scaling
                .as_ref()
                .map(|scaling| scaling.terms())
                .map(|(factor, offset)| format!("factor {factor}, offset {offset}")),
        )
        .add(details.min.map(|min| format!("min {min}")))
        .add(details.max.map(|max| format!("max {max}")))
        .add(details.valid.min.map(|min| format!("valid from {min}")))
        .add(details.valid.max.map(|max| format!("valid up to {max}")))
        .add(details.decimals.map(|digits| format!("{digits} decimals")))
        .labelled("unit ", &details.unit)
        .labelled("area ", &details.area)
        .add(details.states.as_ref().map(|states| format!("states {:?}", states.to_string())))
        .flag(details.is_hidden, "hidden")
        .flag(tag.writable, "writable")
        .add(
            (details.write_role != WriteRole::Operator)
                .then(|| format!("write-role {}", WRITE_ROLES[details.write_role as usize].0)),
        )
        .flag(details.is_write_only, "never read")
        .time("pulse", plant.pulses.get(&id).map(|pulse| pulse.width).unwrap_or_default())
        .flag(tag.retain, "retained")
        .flag(!tag.state, "not scanned")
        .flag(!tag.provider, "provider off")
        .flag(details.history.is_some(), "history")
        .add((history.deadband > 0.0).then(|| format!("history deadband {}", history.deadband)))
        .time("history interval", history.interval)
        .time("history only around an alarm,", history.around_alarm.unwrap_or_default())
        .labelled("", &details.description)
        .after(format!("{}: {}, {source}", tag.name, tag.kind.name()))
}

fn total(plant: &Plant, total: &Total) -> String {
    Remarks::default()
        .add(match total.kind {
            total::Kind::Integral(per) => Some(format!("per {}", show_duration(per))),
            total::Kind::Counter(Some(rollover)) => Some(format!("rollover {rollover}")),
            _ => None,
        })
        .add(total.reset.map(|reset| format!("reset each {}", reset.name())))
        .after(format!("{} of {}", total.kind.name(), plant.tag(total.of).name))
}

fn recipe_lines(plant: &Plant, set: &Recipes) -> String {
    let tags: Vec<&str> = set.tags.iter().map(|id| &*plant.tag(*id).name).collect();
    let mut lines = format!("{}: {}", set.name, tags.join(", "));
    for (name, values) in &set.declared {
        let values: Vec<String> =
            tags.iter().filter_map(|tag| values.get(*tag)).map(quoted).collect();
        let _ = write!(lines, "\0{name}: {}", values.join(", "));
    }
    lines
}

fn daily_times(at: &DailyTimes) -> String {
    let times: Vec<String> = at.times.iter().map(ToString::to_string).collect();
    Remarks::default().flag(at.makes_up, "made up").after(format!(
        "at {} on {}",
        times.join(" and "),
        at.days
    ))
}

fn mapping(mapping: &Mapping) -> String {
    match mapping {
        Mapping::Continuous(None) => "unchanged".into(),
        Mapping::Continuous(Some(scale)) => {
            format!("{}..{} as {}..{}", scale.from.0, scale.from.1, scale.to.0, scale.to.1)
        }
        Mapping::Discrete { on, off } => {
            format!("true as {}, false as {}", quoted(on), quoted(off))
        }
        Mapping::Range(cases) => {
            let band =
                |upto: Option<f64>| upto.map_or("the rest".into(), |upto| format!("up to {upto}"));
            cases
                .iter()
                .map(|case| format!("{} as {}", band(case.upto), quoted(&case.value)))
                .collect::<Vec<_>>()
                .join(", ")
        }
    }
}

fn adapter_lines(plant: &Plant) -> Vec<String> {
    let end = |(tag, property): (TagId, Property)| {
        let suffix = PROPERTIES[1..]
            .iter()
            .find(|named| named.1 == property)
            .map(|named| format!(" ({})", named.0));
        format!("{}{}", plant.tag(tag).name, suffix.unwrap_or_default())
    };
    let between_tags = plant.tag_adapters.iter().map(|adapter| {
        Remarks::default()
            .flag(adapter.write_on_start, "writes on start")
            .flag(adapter.hold, "holds")
            .flag(adapter.write_simulated, "writes simulated values")
            .after(format!(
                "{} -> {}: {}",
                end(adapter.from),
                end(adapter.to),
                mapping(&adapter.mapping)
            ))
    });
    let with_widgets = plant.widget_adapters.iter().map(|adapter| {
        let arrow = match adapter.direction {
            Direction::ToWidget => "->",
            Direction::ToTag => "<-",
            Direction::Both => "<->",
        };
        let property = match adapter.widget_property {
            WidgetProperty::Value => "",
            WidgetProperty::Text => " (text)",
            WidgetProperty::State => " (state)",
        };
        format!(
            "{} {arrow} widget {}{property}: {}",
            end((adapter.tag, adapter.tag_property)),
            adapter.widget,
            mapping(&adapter.mapping)
        )
    });
    between_tags.chain(with_widgets).collect()
}

/// A script by its length and a checksum of its words, so that a changed script gives a changed text.
fn script(script: &dyn Script) -> String {
    let bytes = script.text().split_whitespace().flat_map(|word| word.bytes().chain([b' ']));
    let sum = bytes.fold(0, |sum, byte| vigia_core::generator::mix(sum ^ u64::from(byte)));
    let file = Path::new(script.place())
        .file_name()
        .map(|name| name.to_string_lossy())
        .filter(|name| !name.contains(':'));
    format!("{} #{:06x}", file.as_deref().unwrap_or("inline"), sum >> 40)
}

fn alarm_line(plant: &Plant, alarm: &Alarm) -> String {
    let rule = &alarm.rule;
    let tag = alarm.tag.map(|tag| format!("{} ", plant.tag(tag).name)).unwrap_or_default();
    let hooks = [
        ("raise", &rule.options.on_raise),
        ("clear", &rule.options.on_clear),
        ("ack", &rule.options.on_ack),
    ];
    let remarks = Remarks::default()
        .add(Some(format!("priority {}", rule.options.priority.name())))
        .add((rule.options.deadband > 0.0).then(|| format!("deadband {}", rule.options.deadband)))
        .time("delay", rule.options.delay)
        .time("off delay", rule.options.off_delay)
        .add(rule.options.life_gui.map(|life| format!("alert window {}", show_duration(life))))
        .add(
            rule.options
                .suppress
                .as_ref()
                .map(|expression| format!("suppressed while {}", expression.text().trim())),
        )
        .labelled("area ", &rule.options.area)
        .labelled("was ", rule.options.was.as_deref().unwrap_or_default())
        .labelled("help ", rule.options.help.as_deref().unwrap_or_default())
        .labelled("", rule.options.message.as_deref().unwrap_or_default());
    hooks
        .iter()
        .fold(remarks, |remarks, (event, hook)| {
            remarks.add(hook.as_ref().map(|hook| format!("on {event} {}", script(&**hook))))
        })
        .after(format!(
            "{}: {}, {tag}{}",
            rule.name,
            rule.condition.kind(),
            rule.condition.describe(&plant.tags).trim()
        ))
}

fn job_line(plant: &Plant, job: &Job) -> String {
    let watched: Vec<&str> = job.on_change.iter().map(|tag| &*plant.tag(*tag).name).collect();
    Remarks::default()
        .flag(job.on_start, "on start")
        .flag(job.on_stop, "on stop")
        .flag(job.on_button, "on a button")
        .add((!watched.is_empty()).then(|| format!("on a change of {}", watched.join(" or "))))
        .time("every", job.every.unwrap_or_default())
        .add(job.at.as_ref().map(daily_times))
        .after(format!("{}: {}", job.name, script(&*job.script)))
}
