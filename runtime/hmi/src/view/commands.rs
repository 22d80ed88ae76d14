//! The operator's commands: asking first, pacing a slider, and always releasing a momentary button.

use super::binding::Tie;
use super::login::Login;
use super::points::{Points, Progress};
use super::shell::Shell;
use super::values::string;
use std::collections::HashMap;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, Instant};
use vigia_core::command::{self, WriteError};
use vigia_core::{
    Value,
    tag::{Property, Tag},
    types::literal,
};
use vigia_engine::{Command, HeldButton, Reply};

/// The least time between two writes from one widget.
const PACE: Duration = Duration::from_millis(100);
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
    pub login: Login,
    lanes: HashMap<usize, Lane>,
    /// The momentary buttons that are down, each with its tag's name.
    held: HashMap<usize, (String, HeldButton)>,
    /// The command that waits for the operator's yes.
    asked: Option<(usize, Command)>,
    answers: (Sender<Answer>, Receiver<Answer>),
}

impl Default for Commands {
    fn default() -> Self {
        Self {
            login: Login::default(),
            lanes: HashMap::new(),
            held: HashMap::new(),
            asked: None,
            answers: mpsc::channel(),
        }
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

fn command_tie(points: &Points, key: usize) -> Result<&Tie, String> {
    let tie = points.binding(key).and_then(|binding| binding.command.as_ref());
    tie.ok_or_else(|| "this widget commands no tag".into())
}

/// The write that gives a widget's value to its tag.
fn write_through(shell: &Shell, tie: &Tie, value: &Value) -> Result<Command, String> {
    Ok(Command::Write(tie.name.to_string(), tie.property, tie.reverse(shell.plant(), value)?))
}

/// The write for a value that the operator has chosen, which may be the one that the tag has.
fn entry_through(shell: &Shell, tie: &Tie, value: &Value) -> Result<Command, String> {
    Ok(match write_through(shell, tie, value)? {
        Command::Write(tag, Property::Value, value) => Command::Enter(tag, value),
        switch => switch,
    })
}

/// What the operator means by a text that was typed for a tag.
pub fn typed_value(shell: &Shell, tag: &Tag, text: &str) -> Value {
    // A keypad has no thousands, so where the language writes a decimal comma, that is what one is.
    let number = if shell.is_portuguese() { text.replace(',', ".") } else { text.into() };
    if tag.shown_kind().is_numeric() { literal(&number) } else { text.into() }
}

fn fail(shell: &Shell, points: &mut Points, key: usize, why: &str) {
    points.set_progress(key, Progress::Failed(Instant::now()));
    shell.set("failure", string(why));
    shell.wake();
}

impl Commands {
    pub fn concerns(&self, key: usize) -> bool {
        self.lanes.contains_key(&key) || self.held.contains_key(&key) || self.is_asked(key)
    }

    fn is_asked(&self, key: usize) -> bool {
        self.asked.as_ref().is_some_and(|asked| asked.0 == key)
    }

    pub fn write(
        &mut self,
        shell: &Shell,
        points: &mut Points,
        key: usize,
        x: f64,
        question: &str,
    ) {
        let entry = command_tie(points, key).and_then(|tie| {
            entry_through(shell, tie, &intended(x, tie.decimals(shell.plant())).into())
        });
        match entry {
            Ok(command) => self.ask_or_send(shell, points, key, command, question),
            Err(why) => fail(shell, points, key, &why),
        }
    }

    /// Carries a widget's being enabled to the tag that an adapter names.
    pub fn report_state(&mut self, shell: &Shell, points: &mut Points, key: usize, enabled: bool) {
        let tie = points.binding(key).and_then(|binding| binding.reports_state.as_ref());
        match tie.map(|tie| write_through(shell, tie, &enabled.into())) {
            Some(Ok(command)) => self.send(shell, points, key, command),
            Some(Err(why)) => fail(shell, points, key, &why),
            None => {}
        }
    }

    /// Sends what was typed, or says what is wrong with it.
    pub fn enter(
        &mut self,
        shell: &Shell,
        points: &mut Points,
        key: usize,
        text: &str,
        question: &str,
    ) -> Result<(), String> {
        let tie = command_tie(points, key)?;
        let value = typed_value(shell, shell.plant().tag(tie.tag), text);
        let command = entry_through(shell, tie, &value)?;
        let question =
            if question.is_empty() { String::new() } else { format!("{question}: {text}?") };
        self.ask_or_send(shell, points, key, command, &question);
        Ok(())
    }

    pub fn ask_or_send(
        &mut self,
        shell: &Shell,
        points: &mut Points,
        key: usize,
        command: Command,
        question: &str,
    ) {
        if !question.is_empty() {
            self.asked = Some((key, command));
            return shell.set("question", string(question));
        }
        let is_write = matches!(command, Command::Write(..) | Command::Enter(..));
        match self.lanes.get_mut(&key).filter(|_| is_write) {
            Some(lane) => lane.waiting = Some(command),
            None => self.send(shell, points, key, command),
        }
    }

    pub fn confirmed(&mut self, shell: &Shell, points: &mut Points, yes: bool) {
        shell.set("question", string(""));
        if let Some((key, command)) = self.asked.take().filter(|_| yes) {
            self.ask_or_send(shell, points, key, command, "");
        }
    }

    /// Closes the keypad or the question of a widget that has been disabled meanwhile.
    pub fn withdraw(&mut self, shell: &Shell, points: &mut Points, key: usize) {
        if shell.get("typing") == (key as f64).into() {
            shell.set("typing", 0.into());
        }
        if self.is_asked(key) {
            self.confirmed(shell, points, false);
        }
    }

    /// Sends at once. Key 0 is for commands that belong to no widget.
    pub fn send(&mut self, shell: &Shell, points: &mut Points, key: usize, command: Command) {
        let what = match &command {
            Command::Write(name, ..)
            | Command::Enter(name, _)
            | Command::Release(name, ..)
            | Command::Run(name, _)
            | Command::Recipe(name, _)
            | Command::Alarm(name, ..) => name.clone(),
            Command::AcknowledgeAll => shell.say("Acknowledge all", "Reconhecer todos").into(),
            _ => shell.say("Command", "Comando").into(),
        };
        self.login
            .commander(shell)
            .submit(command, Reply::new(self.await_answer(shell, points, key, what)));
    }

    /// Shows a widget's command as pending, and gives what takes its answer. `what` names it in a message.
    fn await_answer(
        &mut self,
        shell: &Shell,
        points: &mut Points,
        key: usize,
        what: String,
    ) -> impl FnOnce(command::Answer) + Send + use<> {
        let sent = Instant::now();
        let lane = self.lanes.entry(key).or_insert(Lane { open: 0, sent, waiting: None });
        lane.open += 1;
        lane.sent = sent;
        self.login.note_activity(shell);
        points.set_progress(key, Progress::Pending);
        shell.wake();
        let answers = self.answers.0.clone();
        let wake = shell.waker.clone();
        move |answer| {
            let _ = answers.send((key, what, answer));
            wake();
        }
    }

    /// Has a report of its running period made into its folder, unless the widget waits for one already.
    pub fn report(&mut self, shell: &Shell, points: &mut Points, key: usize, name: String) {
        if !self.lanes.contains_key(&key) {
            let handle = self.login.commander(shell).clone();
            let take = self.await_answer(shell, points, key, name.clone());
            std::thread::spawn(move || {
                let kept = handle.keep_report(&name, None);
                take(
                    kept.map(|_| command::Done::new(true))
                        .map_err(|error| WriteError::Failed(error.to_string())),
                )
            });
        }
    }

    /// Presses a momentary button.
    pub fn press(&mut self, shell: &Shell, points: &mut Points, key: usize) {
        let commands = command_tie(points, key).and_then(|tie| {
            let press = write_through(shell, tie, &true.into())?;
            let off = tie.reverse(shell.plant(), &false.into())?;
            let tag = tie.name.to_string();
            Ok((press, Command::Release(tag.clone(), tie.property, off), tag))
        });
        let (press, release, tag) = match commands {
            Ok(commands) => commands,
            Err(why) => return fail(shell, points, key, &why),
        };
        let reply = Reply::new(self.await_answer(shell, points, key, tag.clone()));
        if let Some(button) = self.login.commander(shell).press(press, release, reply) {
            self.held.insert(key, (tag, button));
        }
    }

    pub fn release(&mut self, shell: &Shell, points: &mut Points, key: usize) {
        if let Some((tag, button)) = self.held.remove(&key) {
            button.release(Reply::new(self.await_answer(shell, points, key, tag)));
        }
    }

    /// Releases every momentary button. With `wait`, it returns once the plant has answered.
    pub fn release_all(&mut self, shell: &Shell, points: &mut Points, wait: bool) {
        let keys: Vec<usize> = self.held.keys().copied().collect();
        let started = Instant::now();
        for key in &keys {
            self.release(shell, points, *key);
        }
        while wait
            && started.elapsed() < RELEASE_PATIENCE
            && keys.iter().any(|key| self.lanes.get(key).is_some_and(|lane| lane.open > 0))
        {
            std::thread::sleep(Duration::from_millis(5));
            self.take_answers(shell, points);
        }
    }

    /// The operator has left, so no button stays down and no question stays open.
    pub fn let_go(&mut self, shell: &Shell, points: &mut Points) {
        self.release_all(shell, points, false);
        self.confirmed(shell, points, false);
    }

    pub fn log_out(&mut self, shell: &Shell, points: &mut Points, how: &str) {
        self.let_go(shell, points);
        self.login.end(shell, how);
    }

    pub fn take_answers(&mut self, shell: &Shell, points: &mut Points) {
        for (key, what, answer) in self.answers.1.try_iter() {
            let Some(lane) = self.lanes.get_mut(&key) else { continue };
            lane.open -= 1;
            match answer {
                Ok(done) => {
                    if lane.open == 0 && lane.waiting.is_none() {
                        points.set_progress(key, Progress::Done(Instant::now()));
                    }
                    if let Some(notice) = notice(&what, done, shell.is_portuguese()) {
                        shell.set("unstored", string(notice));
                    }
                }
                Err(error) => {
                    // What waits behind it is still sent: it may be the operator's Stop.
                    // A press that never left needs no release.
                    if !matches!(error, WriteError::Unknown(_)) && lane.open == 0 {
                        self.held.remove(&key);
                    }
                    fail(shell, points, key, &format!("{what}: {error}"));
                }
            }
        }
        let mut due = Vec::new();
        self.lanes.retain(|key, lane| {
            let is_free = lane.open == 0 && lane.sent.elapsed() >= PACE;
            due.extend(lane.waiting.take_if(|_| is_free).map(|command| (*key, command)));
            if lane.open == 0 && !is_free {
                shell.wake();
            }
            !is_free
        });
        for (key, command) in due {
            self.send(shell, points, key, command);
        }
    }

    /// Clears old marks, releases the buttons that vanished under a finger, and ends a login that is over.
    pub fn tend(&mut self, shell: &Shell, points: &mut Points) {
        points.clear_old_progress();
        let is_gone = |key: &usize| !points.feed(*key).is_some_and(|feed| feed.is_held());
        for key in self.held.keys().copied().filter(is_gone).collect::<Vec<_>>() {
            self.release(shell, points, key);
        }
        if let Some(how) = self.login.review(shell, !self.held.is_empty()) {
            self.log_out(shell, points, how);
        }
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
