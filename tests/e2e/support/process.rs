//! A child process that is talked to in lines, and is ended when it is dropped.

use super::{PATIENCE, until};
use rustix::process::{Pid, Signal, kill_process};
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex, mpsc};

pub struct Process {
    child: Child,
    pub lines: mpsc::Receiver<String>,
    messages: Arc<Mutex<String>>,
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        let spawned =
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
        let mut child = spawned
            .unwrap_or_else(|error| panic!("cannot start {command:?}: {error}; run tests/setup"));
        let (out, err) = (
            BufReader::new(child.stdout.take().unwrap()),
            BufReader::new(child.stderr.take().unwrap()),
        );
        let ((send, lines), messages) = (mpsc::channel(), Arc::<Mutex<String>>::default());
        let kept = messages.clone();
        std::thread::spawn(move || {
            out.lines().map_while(Result::ok).try_for_each(|line| send.send(line))
        });
        std::thread::spawn(move || {
            err.lines()
                .map_while(Result::ok)
                .for_each(|line| *kept.lock().unwrap() += &(line + "\n"))
        });
        Self { child, lines, messages }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn say(&mut self, line: &str) {
        writeln!(self.child.stdin.as_mut().unwrap(), "{line}").unwrap();
    }

    pub fn close_input(&mut self) {
        self.child.stdin = None;
    }

    #[track_caller]
    pub fn line(&self) -> String {
        self.lines.recv_timeout(PATIENCE).expect("no line came")
    }

    /// Skips lines up to one that begins so.
    #[track_caller]
    pub fn expect(&self, start: &str) {
        while !self
            .lines
            .recv_timeout(PATIENCE)
            .unwrap_or_else(|_| panic!("{start:?} never came"))
            .starts_with(start)
        {}
    }

    #[track_caller]
    pub fn ask(&mut self, line: &str) -> String {
        self.say(line);
        self.line()
    }

    /// What it has written to standard error.
    pub fn messages(&self) -> String {
        self.messages.lock().unwrap().clone()
    }

    #[track_caller]
    pub fn tells(&self, text: &str) {
        until(&format!("it says {text:?}"), || self.messages().contains(text));
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Sends a signal, and gives the exit status.
    pub fn end(&mut self, signal: Signal) -> Option<i32> {
        self.signal(signal);
        until("it has ended", || self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap().code()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // One that leads a group, as a browser's driver does, takes the group with it.
        let _ = (
            rustix::process::kill_process_group(Pid::from_child(&self.child), Signal::KILL),
            self.child.kill(),
            self.child.wait(),
        );
        if std::thread::panicking() {
            eprintln!("process {} said:\n{}", self.id(), self.messages());
        }
    }
}
