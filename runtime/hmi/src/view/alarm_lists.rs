//! The view's alarms: taking their events, the banner, and the lines of their lists.

use super::View;
use super::alarms::{JOURNAL, is_annunciated, is_unacked, level};
use super::binding::words;
use super::lists::{KEY_SEPARATOR, Line, joined};
use std::collections::HashSet;
use vigia_core::Timestamp;
use vigia_core::alarm::{
    AlarmChange, AlarmCommand, AlarmEvent, AlarmState, AlarmStatus, Condition,
};
use vigia_core::time::local;
use vigia_engine::{Command, Event, now as wall};

impl View {
    pub(super) fn take_alarms(&self, events: Vec<Event>) {
        let mut alarms = self.alarms.borrow_mut();
        for event in events {
            match event {
                Event::Alarm(event) => {
                    event.status.tag.iter().for_each(|tag| self.points.borrow_mut().touch(tag));
                    // The first events only tell how things stand, and the journal has them already.
                    let is_new = event.time >= alarms.opened || self.version.get() > 1;
                    alarms.add(*event, is_new);
                }
                Event::Log(line) => alarms.warn(line),
                _ => {}
            }
        }
        alarms.recount();
        drop(alarms);
        self.show_alarms();
    }

    /// Whoever may not close an alert for all can still put it away on this screen, until its alarm next changes.
    pub(super) fn command_alarm(&self, command: Command) {
        if let Command::Alarm(alarm, tag, AlarmCommand::See) = &command
            && !self.commander().may(command.clone())
        {
            let key = (alarm.as_str().into(), tag.as_deref().map(Into::into));
            if let Some(status) = self.alarms.borrow_mut().standing.get_mut(&key) {
                status.alert = false;
            }
            return self.show_alarms();
        }
        self.send(0, command);
    }

    pub(super) fn show_alarms(&self) {
        let alarms = self.alarms.borrow();
        let (current, alerts) =
            (alarms.ranked(is_annunciated), alarms.ranked(|status| status.alert));
        let unacked = current.iter().filter(|status| is_unacked(status)).count();
        for (property, count) in
            [("alarms", current.len()), ("unacked", unacked), ("alerts", alerts.len())]
        {
            self.set(property, (count as f64).into());
        }
        for (property, first) in [("worst", current.first()), ("alert", alerts.first())] {
            self.set(
                property,
                first.map(|status| self.alarm_line(status)).unwrap_or_default().to_slint(wall()),
            );
        }
        self.blinks.set(unacked > 0);
        self.forget_alarm_lists();
        self.version.set(self.version.get().wrapping_add(1));
        self.set("version", self.version.get().into());
    }

    pub(super) fn alarm_line(&self, status: &AlarmStatus) -> Line {
        let (state, kind) = match status.state {
            AlarmState::Unacked => (self.say("Active", "Ativo"), 0),
            AlarmState::Acked => (self.say("Active, acknowledged", "Ativo, reconhecido"), 0),
            AlarmState::Returned => {
                (self.say("Cleared, not acknowledged", "Normalizado, não reconhecido"), 0)
            }
            AlarmState::Shelved => (self.say("Shelved until", "Adiado até"), 1),
            AlarmState::OutOfService => (self.say("Out of service", "Fora de serviço"), 2),
            AlarmState::Suppressed => (self.say("Suppressed", "Suprimido"), 3),
            _ => ("Normal", 0),
        };
        let until = status
            .shelved_until
            .filter(|_| kind == 1)
            .map(|until| local(until).format(" %H:%M").to_string());
        let (name, plant) = (status.tag.as_deref().unwrap_or_default(), self.plant());
        let tag = plant.names.get(name).map(|id| plant.tag(*id));
        let value = tag.zip(status.value.as_ref()).map(|(tag, value)| {
            format!(
                "{name} = {} {}",
                words(value, tag.decimals(), self.is_portuguese()),
                tag.details.unit
            )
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

    pub(super) fn event_line(&self, event: &AlarmEvent) -> Line {
        let change = match event.change {
            other if !self.is_portuguese() => other.name(),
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
            _ => "reativado",
        };
        let status = joined([change.to_uppercase(), event.by.clone().unwrap_or_default()]);
        let level = if event.change == AlarmChange::Raised { level(&event.status) } else { 0 };
        Line {
            time: Some(event.time),
            status,
            level,
            unacked: false,
            ..self.alarm_line(&event.status)
        }
    }

    pub(super) fn journal(&self) -> Vec<Line> {
        if self.alarms.borrow().earlier.is_none() {
            let until = Timestamp::from_millis(self.alarms.borrow().opened.millis() - 1);
            let earlier = self.history().and_then(|history| {
                history.events(Timestamp::from_millis(0), until, JOURNAL as u32).ok()
            });
            self.alarms.borrow_mut().earlier = Some(earlier.unwrap_or_default());
        }
        let alarms = self.alarms.borrow();
        // An event that was on its way as the view opened is in both lists.
        let name = |event: &AlarmEvent| {
            (vigia_core::alarm::key(event), event.time.millis(), event.change.name())
        };
        let late: HashSet<_> =
            alarms.recent.iter().filter(|event| event.time < alarms.opened).map(name).collect();
        alarms
            .earlier
            .iter()
            .flatten()
            .filter(|event| !late.contains(&name(event)))
            .chain(&alarms.recent)
            .rev()
            .take(JOURNAL)
            .map(|event| self.event_line(event))
            .collect()
    }

    /// Every alarm that the descriptor declares, so that one can be shelved before the work begins.
    pub(super) fn rules(&self) -> Vec<Line> {
        let (plant, alarms) = (self.plant(), self.alarms.borrow());
        let declared = plant.alarms.iter().enumerate().filter(|(_, alarm)| {
            !matches!(alarm.rule.condition, Condition::Fault) || alarm.tag.is_some()
        });
        let line = |(index, _)| {
            let mut normal = AlarmStatus::default();
            vigia_core::alarm::label(&mut normal, plant, index);
            if normal.message.is_empty() {
                normal.message = normal.alarm.to_string();
            }
            self.alarm_line(
                alarms.standing.get(&(normal.alarm.clone(), normal.tag.clone())).unwrap_or(&normal),
            )
        };
        declared.map(line).collect()
    }
}
