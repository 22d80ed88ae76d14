//! Recipes, a schedule and a limit keep what was set. A load writes its recipe's values in order, and only when asked.

use super::{Moment, Oracle, Turn};
use crate::design::machine::{DOSES, HOURS, Setting};
use crate::{Verdict, ensure};
use std::collections::BTreeMap;
use vigia_core::{Value, command::Origin};

type Values = BTreeMap<Setting, i32>;

struct Load {
    command: u64,
    first: i32,
    /// How many of its writes are confirmed, and whether the next has been sent.
    confirmed: usize,
    has_sent: bool,
}

#[derive(Default)]
pub struct Settings {
    /// There are none while the plant may not know them.
    present: Option<Values>,
    /// What a crash could still bring back, each with when it was left.
    pub past: Vec<(Moment, Option<Values>)>,
    /// The values as they were last shown.
    shown: Values,
    loads: Vec<Load>,
    /// The command whose write is at the machine.
    writing: u64,
}

impl Settings {
    pub fn may_be_lost(&mut self) {
        self.present = None;
    }
}

/// The settings that a plant shows, and whether that is all of them.
fn shown(turn: &Turn) -> (Values, bool) {
    let set = (turn.recipes)().remove(0);
    let first = |recipe: &vigia_engine::Recipe| {
        Some((
            Setting::Recipe(recipe.name.parse().ok()?),
            recipe.values[0].as_ref()?.as_f64()? as i32,
        ))
    };
    let mut values: Values = set.recipes.iter().filter_map(first).collect();
    let periods = (turn.status)("open.periods").sample.current().map(ToString::to_string);
    let hours = periods.and_then(|text| HOURS.iter().position(|hours| text.ends_with(hours.2)));
    let limit = (turn.status)("limit").sample.number();
    values.extend(hours.map(|index| (Setting::Hours, index as i32)));
    values.extend(limit.map(|limit| (Setting::Limit, limit as i32)));
    (values, set.trouble.is_none() && hours.is_some() && limit.is_some())
}

impl Oracle {
    fn leave_settings(&mut self) {
        self.settings
            .past
            .push((Moment { turn: self.now.turn + 1, ..self.now }, self.settings.present.clone()));
    }

    pub(super) fn adjust(&mut self, setting: Setting, value: Option<i32>) {
        self.leave_settings();
        if let Some(present) = &mut self.settings.present {
            present.remove(&setting);
            present.extend(value.map(|value| (setting, value)));
        }
    }

    pub(super) fn permit_load(&mut self, command: u64, recipe: u8) {
        if let Some(&first) = self.settings.shown.get(&Setting::Recipe(recipe)) {
            self.settings.loads.push(Load { command, first, confirmed: 0, has_sent: false });
        }
    }

    pub fn dose_written(&mut self, index: usize, value: &Value, origin: &Origin) -> Verdict {
        let is_its = |load: &&mut Load| matches!(origin, Origin::Client { user, .. } if **user == format!("person{}", load.command));
        let load = self.settings.loads.iter_mut().find(is_its);
        let is_due = load.is_some_and(|load| {
            self.settings.writing = load.command;
            !std::mem::replace(&mut load.has_sent, true)
                && load.confirmed == index
                && value.as_f64() == Some(f64::from(load.first) + index as f64)
        });
        ensure!(
            is_due,
            "a recipe is written once, in order, when asked",
            "{origin} wrote {value} to dose{index}"
        );
        Ok(())
    }

    pub fn dose_answered(&mut self, is_confirmed: bool) {
        let writing = self.settings.writing;
        for load in
            self.settings.loads.iter_mut().filter(|load| load.command == writing && is_confirmed)
        {
            load.confirmed += 1;
            load.has_sent = false;
        }
    }

    fn check_loads(&mut self, turn: &Turn) -> Verdict {
        for (command, answer) in &turn.answers {
            let Some(load) =
                self.settings.loads.extract_if(.., |load| load.command == *command).next()
            else {
                continue;
            };
            let is_true = match answer {
                Ok(_) => load.confirmed == DOSES.len(),
                Err(error) if error.to_string().ends_with("nothing was written") => {
                    load.confirmed == 0 && !load.has_sent
                }
                Err(error) => {
                    error.to_string().contains(&format!("{} of 2 values", load.confirmed))
                }
            };
            ensure!(
                is_true,
                "a load says how far it got",
                "{answer:?}, after {} confirmed writes",
                load.confirmed
            );
            self.count(if answer.is_ok() {
                "recipes loaded"
            } else {
                "recipes that failed to load"
            });
        }
        Ok(())
    }

    pub(super) fn check_settings(&mut self, turn: &Turn, is_start: bool) -> Verdict {
        if self.design.machine.is_none() {
            return Ok(());
        }
        let (values, is_whole) = shown(turn);
        let settings = &mut self.settings;
        if is_start {
            let mut possible = settings.past.iter().map(|past| &past.1).chain([&settings.present]);
            let is_kept = self.disk.is_blind
                || possible.any(|past| past.as_ref().is_none_or(|past| *past == values));
            ensure!(
                is_kept,
                "settings survive a restart",
                "{values:?} after {:?}",
                settings.present
            );
            settings.loads.clear();
        }
        if is_start || settings.present.is_none() && is_whole {
            self.leave_settings();
            self.settings.present = (is_whole && !self.disk.is_blind).then(|| values.clone());
        }
        let present = &self.settings.present;
        ensure!(
            present.as_ref().is_none_or(|present| *present == values),
            "settings change only by a person",
            "{values:?}, for {present:?}"
        );

        let number = |name: &str| (turn.status)(name).sample.number();
        if let Some((open, hours)) = number("open").zip(values.get(&Setting::Hours)) {
            let ((from, to, words), minute) =
                (HOURS[*hours as usize], turn.wall.millis() / 60_000 % 1440);
            let is_within = (minute - from).rem_euclid(1440) < (to - from).rem_euclid(1440);
            ensure!(
                (open == 1.0) == is_within,
                "a schedule is a state",
                "it is {open} at {} for {words}",
                turn.wall
            );
        }
        if let Some((count, limit)) =
            number("count").zip(number("limit")).filter(|_| !(turn.is_provisional)("count"))
        {
            let is_active = self.alarms.is_active("over");
            ensure!(
                is_active == (count >= limit),
                "an alarm follows its limit's tag",
                "it is {is_active} for {count} against {limit}"
            );
        }
        self.settings.shown = values;
        self.check_loads(turn)
    }
}
