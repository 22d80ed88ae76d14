//! The parts of a view, and what takes several of them.

use super::alarm_lines::show_banner;
use super::alarms::Alarms;
use super::charts::Charts;
use super::commands::Commands;
use super::lists::Lists;
use super::points::Points;
use super::shell::Shell;
use super::subscriptions::Subscriptions;
use super::values::string;
use crate::Screens;
use vigia_core::alarm::AlarmCommand;
use vigia_engine::{Command, Event, now as wall};

pub struct Parts {
    subscriptions: Subscriptions,
    pub points: Points,
    pub commands: Commands,
    pub alarms: Alarms,
    pub charts: Charts,
    pub lists: Lists,
}

impl Parts {
    pub fn open(shell: &Shell) -> Result<Self, String> {
        Ok(Self {
            alarms: Alarms::opened_at(wall()),
            subscriptions: Subscriptions::open(shell)?,
            points: Points::default(),
            commands: Commands::default(),
            charts: Charts::default(),
            lists: Lists::default(),
        })
    }

    /// Takes over the login and the charts' past from before a reload.
    pub fn inherit(&mut self, earlier: &mut Self, shell: &Shell) {
        self.commands.login = std::mem::take(&mut earlier.commands.login);
        self.charts.series = std::mem::take(&mut earlier.charts.series);
        self.charts.series.retain(|tag| shell.plant().names.contains_key(tag));
    }

    pub fn leave_page(&mut self, shell: &Shell) {
        self.commands.login.note_activity(shell);
        self.commands.let_go(shell, &mut self.points);
        shell.set("typing", 0.into());
        shell.set("detail", string(""));
        self.points.expect_departures();
        shell.wake();
    }

    /// Puts everything into the language that the shell now has.
    pub fn relabel(&mut self, shell: &Shell, screens: &Screens) {
        shell.note_language();
        self.points.touch_all();
        self.lists = Lists::default();
        self.show_alarms(shell);
        self.pump(shell, screens);
    }

    pub fn pump(&mut self, shell: &Shell, screens: &Screens) {
        let events = self.subscriptions.take_alarms();
        if !events.is_empty() {
            self.take_alarms(events);
            self.show_alarms(shell);
        }
        self.subscriptions.take_tags(shell, &mut self.points, &mut self.charts);
        self.commands.take_answers(shell, &mut self.points);
        self.name_unknowns(shell, screens);
        self.points.refresh(shell, &self.alarms);
    }

    fn take_alarms(&mut self, events: Vec<Event>) {
        for event in events {
            match event {
                Event::Alarm(event) => {
                    if let Some(tag) = &event.status.tag {
                        self.points.touch(tag);
                    }
                    self.alarms.add(*event);
                }
                Event::Log(line) => self.alarms.warn(line),
                _ => {}
            }
        }
        self.alarms.recount();
    }

    fn show_alarms(&mut self, shell: &Shell) {
        self.lists.forget_alarms();
        show_banner(shell, &mut self.alarms);
    }

    /// Whoever may not close an alert for all can still put it away on this screen, until its alarm next changes.
    pub fn command_alarm(&mut self, shell: &Shell, command: Command) {
        if let Command::Alarm(alarm, tag, AlarmCommand::See) = &command
            && !self.commands.login.commander(shell).may(command.clone())
        {
            let key = (alarm.as_str().into(), tag.as_deref().map(Into::into));
            if let Some(status) = self.alarms.standing.get_mut(&key) {
                status.alert = false;
            }
            return self.show_alarms(shell);
        }
        self.commands.send(shell, &mut self.points, 0, command);
    }

    /// A screen's own properties cannot show their quality, so the shell says it for them.
    fn name_unknowns(&mut self, shell: &Shell, screens: &Screens) {
        let page = shell.page();
        let [mut bad, mut simulated] = <[Vec<&str>; 2]>::default();
        let shown = screens.pages.iter().filter(|screen| screen.name == page);
        for widget in shown.flat_map(|screen| screen.mute_properties()) {
            let key = self.points.find(widget.into(), String::new(), shell, &self.alarms);
            let binding = self.points.binding(key);
            let tie = binding.and_then(|binding| binding.value.as_ref().or(binding.text.as_ref()));
            match tie.map(|tie| self.points.through(tie)) {
                Some(Err(_)) => bad.push(widget),
                Some(Ok((_, true))) if !shell.setup.simulate => simulated.push(widget),
                _ => {}
            }
        }
        let parts = [
            (shell.say("BAD, not to be trusted", "RUIM, não confie"), bad),
            (shell.say("Simulated", "Simulado"), simulated),
        ];
        let said: Vec<String> = parts
            .iter()
            .filter(|part| !part.1.is_empty())
            .map(|(what, names)| format!("{what}: {}", names.join(", ")))
            .collect();
        shell.set("unknowns", string(said.join("  ·  ")));
    }
}
