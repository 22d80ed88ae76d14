//! The banner, and the lines of the lists that alarms are in.

use super::alarms::{Alarms, JOURNAL, is_annunciated, is_unacked, level};
use super::binding::reading;
use super::lists::{KEY_SEPARATOR, Line, joined};
use super::shell::Shell;
use std::collections::HashSet;
use vigia_core::Timestamp;
use vigia_core::alarm::{AlarmChange, AlarmEvent, AlarmState, AlarmStatus, Condition};
use vigia_core::time::local;
use vigia_engine::now as wall;

/// Shows the counts, the worst alarm and the alert, and has the lists asked for again.
pub fn show_banner(shell: &Shell, alarms: &mut Alarms) {
    let current = alarms.ranked(is_annunciated);
    let alerts = alarms.ranked(|status| status.alert);
    let unacked = current.iter().filter(|status| is_unacked(status)).count();
    for (property, count) in
        [("alarms", current.len()), ("unacked", unacked), ("alerts", alerts.len())]
    {
        shell.set(property, (count as f64).into());
    }
    for (property, first) in [("worst", current.first()), ("alert", alerts.first())] {
        let line = first.map(|status| alarm_line(shell, status)).unwrap_or_default();
        shell.set(property, line.to_slint(wall()));
    }
    alarms.blinks = unacked > 0;
    alarms.version = alarms.version.wrapping_add(1);
    shell.set("version", alarms.version.into());
}

pub fn alarm_line(shell: &Shell, status: &AlarmStatus) -> Line {
    let (state, kind) = match status.state {
        AlarmState::Unacked => (shell.say("Active", "Ativo"), 0),
        AlarmState::Acked => (shell.say("Active, acknowledged", "Ativo, reconhecido"), 0),
        AlarmState::Returned => {
            (shell.say("Cleared, not acknowledged", "Normalizado, não reconhecido"), 0)
        }
        AlarmState::Shelved => (shell.say("Shelved until", "Adiado até"), 1),
        AlarmState::OutOfService => (shell.say("Out of service", "Fora de serviço"), 2),
        AlarmState::Suppressed => (shell.say("Suppressed", "Suprimido"), 3),
        _ => ("Normal", 0),
    };
    let until = status
        .shelved_until
        .filter(|_| kind == 1)
        .map(|until| local(until).format(" %H:%M").to_string());
    let (name, plant) = (status.tag.as_deref().unwrap_or_default(), shell.plant());
    let tag = plant.names.get(name).map(|id| plant.tag(*id));
    let value = tag.zip(status.value.as_ref()).map(|(tag, value)| {
        format!("{name} = {} {}", reading(tag, value, shell.is_portuguese()), tag.details.unit)
    });
    Line {
        key: format!("{}{KEY_SEPARATOR}{name}", status.alarm),
        tag: name.into(),
        time: status.raised,
        status: format!("{state}{}", until.unwrap_or_default()),
        level: if is_annunciated(status) { level(status) } else { 0 },
        unacked: is_unacked(status),
        simulated: status.simulated,
        kind,
        help: status.help.as_deref().unwrap_or_default().into(),
        ..Line::new(
            &status.message,
            joined([
                status.alarm.to_string(),
                value.unwrap_or_default().trim().into(),
                status.area.clone(),
                status.reason.clone().unwrap_or_default(),
            ]),
        )
    }
}

fn event_line(shell: &Shell, event: &AlarmEvent) -> Line {
    let change = match event.change {
        other if !shell.is_portuguese() => other.name(),
        AlarmChange::Raised => "disparado",
        AlarmChange::Resumed => "retomado",
        AlarmChange::Cleared => "normalizado",
        AlarmChange::Acknowledged => "reconhecido",
        AlarmChange::Seen => "visto",
        AlarmChange::NotSeen => "não visto",
        AlarmChange::Shelved => "adiado",
        AlarmChange::Suppressed => "suprimido",
        AlarmChange::OutOfService => "fora de serviço",
        AlarmChange::Renamed => "renomeado",
        AlarmChange::Restored => "restaurado",
        AlarmChange::Noted => "anotado",
        _ => "reativado",
    };
    let status = joined([change.to_uppercase(), event.by.clone().unwrap_or_default()]);
    let level = if event.change == AlarmChange::Raised { level(&event.status) } else { 0 };
    Line {
        time: Some(event.time),
        status,
        level,
        unacked: false,
        ..alarm_line(shell, &event.status)
    }
}

pub fn journal(shell: &Shell, alarms: &Alarms) -> Vec<Line> {
    let earlier = alarms.earlier.get_or_init(|| {
        let until = Timestamp::from_millis(alarms.opened.millis() - 1);
        let events = shell
            .history()
            .map(|history| history.events(Timestamp::from_millis(0), until, JOURNAL as u32));
        events.and_then(Result::ok).unwrap_or_default()
    });
    // An event that was on its way as the view opened is in both lists.
    let name = |event: &AlarmEvent| {
        (vigia_core::alarm::key(event), event.time.millis(), event.change.name())
    };
    let late: HashSet<_> =
        alarms.recent.iter().filter(|event| event.time < alarms.opened).map(name).collect();
    earlier
        .iter()
        .filter(|event| !late.contains(&name(event)))
        .chain(&alarms.recent)
        .rev()
        .take(JOURNAL)
        .map(|event| event_line(shell, event))
        .collect()
}

/// Every alarm that the descriptor declares, so that one can be shelved before the work begins.
pub fn rules(shell: &Shell, alarms: &Alarms) -> Vec<Line> {
    let plant = shell.plant();
    let declared = plant.alarms.iter().enumerate().filter(|(_, alarm)| {
        !matches!(alarm.rule.condition, Condition::Fault) || alarm.tag.is_some()
    });
    let line = |(index, _)| {
        let mut normal = AlarmStatus::default();
        vigia_core::alarm::label(&mut normal, plant, index);
        if normal.message.is_empty() {
            normal.message = normal.alarm.to_string();
        }
        alarm_line(
            shell,
            alarms.standing.get(&(normal.alarm.clone(), normal.tag.clone())).unwrap_or(&normal),
        )
    };
    declared.map(line).collect()
}
