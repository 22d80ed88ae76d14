//! The operator's commands: asking first, pacing a slider, and always releasing a momentary button.

use super::View;
use super::points::Progress;
use super::values::string;
use std::collections::HashMap;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, Instant};
use vigia_core::command::{self, WriteError};
use vigia_core::{Value, tag::Property, types::literal};
use vigia_engine::{Command, HeldButton, Reply};

/// The least time between two writes from one widget.
const PACE: Duration = Duration::from_millis(100);
/// How long "done" and "failed" stay on a widget.
const DONE_SHOWN: Duration = Duration::from_millis(1200);
const FAILED_SHOWN: Duration = Duration::from_secs(10);
/// How long closing or reloading waits for a release to be answered.
const RELEASE_PATIENCE: Duration = Duration::from_secs(3);

type Answer = (usize, String, command::Answer);

/// A widget has one write on its way at most, and keeps only the latest behind it.
struct Lane {
    open: usize,
    sent: Instant,
    waiting: Option<Command>,
}

pub struct Commands {
    lanes: HashMap<usize, Lane>,
    /// The momentary buttons that are down, each with its tag's name.
    held: HashMap<usize, (String, HeldButton)>,
    /// The command that waits for the operator's yes.
    asked: Option<(usize, Command)>,
    answers: (Sender<Answer>, Receiver<Answer>),
}

impl Default for Commands {
    fn default() -> Self {
        Self { lanes: HashMap::new(), held: HashMap::new(), asked: None, answers: mpsc::channel() }
    }
}

impl Commands {
    pub fn is_holding(&self) -> bool {
        !self.held.is_empty()
    }

    pub fn concerns(&self, key: usize) -> bool {
        self.lanes.contains_key(&key)
            || self.held.contains_key(&key)
            || self.asked.as_ref().is_some_and(|asked| asked.0 == key)
    }
}

/// Slint's numbers may have only 32 bits, so that its 0.1 is 0.10000000149. This gives the number that was
/// meant: seven digits, or more where the tag shows them.
fn intended(x: f64, decimals: usize) -> f64 {
    let seventh = (6.0 - x.abs().log10().floor()).clamp(0.0, 40.0) as usize;
    format!("{x:.*}", seventh.max(decimals)).parse().unwrap_or(x)
}

/// What the operator is told of a command that was carried out, if anything.
fn notice(what: &str, done: command::Done, is_portuguese: bool) -> Option<String> {
    let words = if is_portuguese {
        "feito, mas não gravado. Uma queda de energia pode desfazê-lo; verifique o disco."
    } else {
        "done, but not stored. A power cut may undo it; check the disk."
    };
    (!done.is_stored).then(|| format!("{what}: {words}"))
}

impl View {
    fn command_for(&self, key: usize, value: &Value) -> Result<Command, String> {
        let points = self.points.borrow();
        let tie = points
            .by_key
            .get(&key)
            .and_then(|point| point.binding.command.as_ref())
            .ok_or("this widget commands no tag")?;
        Ok(Command::Write(tie.name.to_string(), tie.property, tie.reverse(self.plant(), value)?))
    }

    /// The write for a value that the operator has chosen, which may be the one that the tag has.
    fn entry_for(&self, key: usize, value: &Value) -> Result<Command, String> {
        Ok(match self.command_for(key, value)? {
            Command::Write(tag, Property::Value, value) => Command::Enter(tag, value),
            switch => switch,
        })
    }

    pub(super) fn write(&self, key: usize, x: f64, question: &str) {
        let tie =
            self.points.borrow().by_key.get(&key).and_then(|point| point.binding.command.clone());
        let decimals = tie.map_or(0, |tie| tie.decimals(self.plant()));
        match self.entry_for(key, &intended(x, decimals).into()) {
            Ok(command) => self.ask_or_send(key, command, question),
            Err(why) => self.fail(key, &why),
        }
    }

    /// Carries a widget's being enabled to the tag that an adapter names.
    pub(super) fn report_state(&self, key: usize, enabled: bool) {
        let tie = self
            .points
            .borrow()
            .by_key
            .get(&key)
            .and_then(|point| point.binding.reports_state.clone());
        match tie.map(|tie| {
            tie.reverse(self.plant(), &enabled.into())
                .map(|value| Command::Write(tie.name.to_string(), tie.property, value))
        }) {
            Some(Ok(command)) => self.send(key, command),
            Some(Err(why)) => self.fail(key, &why),
            None => {}
        }
    }

    /// Sends what was typed, or says what is wrong with it.
    pub(super) fn enter(&self, key: usize, text: &str, question: &str) -> Result<(), String> {
        let is_text =
            |tie: &super::binding::Tie| !self.plant().tag(tie.tag).shown_kind().is_numeric();
        let keeps_text = self
            .points
            .borrow()
            .by_key
            .get(&key)
            .and_then(|point| point.binding.command.as_ref())
            .is_some_and(is_text);
        // A keypad has no thousands, so where the language writes a decimal comma, that is what one is.
        let number =
            if self.points.borrow().portuguese { text.replace(',', ".") } else { text.into() };
        let value = if keeps_text { text.into() } else { literal(&number) };
        let question =
            if question.is_empty() { String::new() } else { format!("{question}: {text}?") };
        self.entry_for(key, &value).map(|command| self.ask_or_send(key, command, &question))
    }

    pub(super) fn ask_or_send(&self, key: usize, command: Command, question: &str) {
        if !question.is_empty() {
            self.commands.borrow_mut().asked = Some((key, command));
            return self.set("question", string(question));
        }
        let is_write = matches!(command, Command::Write(..) | Command::Enter(..));
        if let Some(lane) = self.commands.borrow_mut().lanes.get_mut(&key).filter(|_| is_write) {
            lane.waiting = Some(command);
            return;
        }
        self.send(key, command);
    }

    pub(super) fn confirmed(&self, yes: bool) {
        self.set("question", string(""));
        let asked = self.commands.borrow_mut().asked.take();
        asked
            .filter(|_| yes)
            .into_iter()
            .for_each(|(key, command)| self.ask_or_send(key, command, ""));
    }

    /// Closes the keypad or the question of a widget that has been disabled meanwhile.
    pub(super) fn withdraw(&self, key: usize) {
        if self.get("typing") == (key as f64).into() {
            self.set("typing", 0.into());
        }
        let is_asked = self.commands.borrow().asked.as_ref().is_some_and(|asked| asked.0 == key);
        if is_asked {
            self.confirmed(false);
        }
    }

    /// Sends at once. Key 0 is for commands that belong to no widget.
    pub(super) fn send(&self, key: usize, command: Command) {
        let what = match &command {
            Command::Write(name, ..)
            | Command::Enter(name, _)
            | Command::Release(name, ..)
            | Command::Run(name, _)
            | Command::Alarm(name, ..) => name.clone(),
            Command::AcknowledgeAll => self.say("Acknowledge all", "Reconhecer todos").into(),
            _ => self.say("Command", "Comando").into(),
        };
        self.commander().submit(command, self.await_answer(key, what));
    }

    /// Shows a widget's command as pending, and gives the reply that ends that. `what` names it in a message.
    fn await_answer(&self, key: usize, what: String) -> Reply {
        let mut commands = self.commands.borrow_mut();
        let sent = Instant::now();
        let lane = commands.lanes.entry(key).or_insert(Lane { open: 0, sent, waiting: None });
        lane.open += 1;
        lane.sent = sent;
        self.note_activity();
        self.points.borrow_mut().set_progress(key, Progress::Pending);
        (self.waker)();
        let answers = commands.answers.0.clone();
        let wake = self.waker.clone();
        Reply::new(move |answer| {
            let _ = answers.send((key, what, answer));
            wake();
        })
    }

    fn fail(&self, key: usize, why: &str) {
        self.points.borrow_mut().set_progress(key, Progress::Failed(Instant::now()));
        self.set("failure", string(why));
        (self.waker)();
    }

    pub(super) fn hold(&self, key: usize, down: bool) {
        if !down {
            let held = self.commands.borrow_mut().held.remove(&key);
            if let Some((tag, button)) = held {
                button.release(self.await_answer(key, tag));
            }
            return;
        }
        match (self.command_for(key, &true.into()), self.command_for(key, &false.into())) {
            (Ok(press), Ok(Command::Write(tag, property, off))) => {
                let release = Command::Release(tag.clone(), property, off);
                let reply = self.await_answer(key, tag.clone());
                if let Some(button) = self.commander().press(press, release, reply) {
                    self.commands.borrow_mut().held.insert(key, (tag, button));
                }
            }
            (press, release) => self.fail(key, &press.and(release).err().unwrap_or_default()),
        }
    }

    /// Releases every momentary button. With `wait`, it returns once the plant has answered.
    pub fn release_all(&self, wait: bool) {
        let keys: Vec<usize> = self.commands.borrow().held.keys().copied().collect();
        let started = Instant::now();
        for key in &keys {
            self.hold(*key, false);
        }
        while wait
            && started.elapsed() < RELEASE_PATIENCE
            && keys
                .iter()
                .any(|key| self.commands.borrow().lanes.get(key).is_some_and(|lane| lane.open > 0))
        {
            std::thread::sleep(Duration::from_millis(5));
            self.take_answers();
        }
    }

    pub(super) fn take_answers(&self) {
        let answers: Vec<Answer> = self.commands.borrow().answers.1.try_iter().collect();
        for (key, what, answer) in answers {
            let mut commands = self.commands.borrow_mut();
            let Some(lane) = commands.lanes.get_mut(&key) else { continue };
            lane.open -= 1;
            match answer {
                Ok(done) => {
                    if lane.open == 0 && lane.waiting.is_none() {
                        self.points.borrow_mut().set_progress(key, Progress::Done(Instant::now()));
                    }
                    if let Some(notice) = notice(&what, done, self.is_portuguese()) {
                        self.set("unstored", string(notice));
                    }
                }
                Err(error) => {
                    // What waits behind it is still sent: it may be the operator's Stop.
                    // A press that never left needs no release.
                    if !matches!(error, WriteError::Unknown(_)) && lane.open == 0 {
                        commands.held.remove(&key);
                    }
                    self.fail(key, &format!("{what}: {error}"));
                }
            }
        }
        let mut due = Vec::new();
        self.commands.borrow_mut().lanes.retain(|key, lane| {
            let is_free = lane.open == 0 && lane.sent.elapsed() >= PACE;
            due.extend(lane.waiting.take_if(|_| is_free).map(|command| (*key, command)));
            if lane.open == 0 && !is_free {
                (self.waker)();
            }
            !is_free
        });
        due.into_iter().for_each(|(key, command)| self.send(key, command));
    }

    /// Clears old marks, and releases the buttons that vanished under a finger.
    pub(super) fn tend_commands(&self) {
        let points = self.points.borrow();
        let is_over = |progress| {
            matches!(progress, Progress::Done(at) if at.elapsed() > DONE_SHOWN)
                || matches!(progress, Progress::Failed(at) if at.elapsed() > FAILED_SHOWN)
        };
        let over: Vec<usize> = points
            .by_key
            .iter()
            .filter(|(_, point)| is_over(point.progress))
            .map(|(key, _)| *key)
            .collect();
        let gone: Vec<usize> = self
            .commands
            .borrow()
            .held
            .keys()
            .copied()
            .filter(|key| !points.by_key.get(key).is_some_and(|point| point.feed.is_held()))
            .collect();
        drop(points);
        over.into_iter().for_each(|key| self.points.borrow_mut().set_progress(key, Progress::Idle));
        gone.into_iter().for_each(|key| self.hold(key, false));
    }
}

#[cfg(test)]
mod tests {
    use vigia_core::command::Done;

    #[test]
    fn only_a_command_that_is_not_stored_leaves_a_notice() {
        assert_eq!(super::notice("pump", Done::new(true), false), None);
        let notice = super::notice("pump", Done::new(false), false).unwrap();
        assert!(notice.starts_with("pump: done, but not stored."), "{notice}");
    }

    #[test]
    fn a_number_from_a_widget_loses_its_noise_and_none_of_its_digits() {
        let meant = [(0.1_f32.into(), 2), (123_457.78, 2), (0.0, 0), (-1.5e-9, 0)]
            .map(|(x, decimals)| super::intended(x, decimals));
        assert_eq!(meant, [0.1, 123_457.78, 0.0, -1.5e-9]);
    }
}
