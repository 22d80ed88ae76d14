//! The scanner of a virtual plant, with its fake devices and its store.

use super::SentWrite;
use crate::Reply;
use crate::scan::{Call, Run, Scanner, Write};
use crate::script_host::Access;
use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use vigia_core::command::WriteError;
use vigia_core::time::{millis, next_cycle};
use vigia_core::{Now, Reason, Sample, TagId, Timestamp, Value, lock};
use vigia_link::{LinkCommand, Presence, Report};
use vigia_store::{Archive, Book, Level, Records};

/// What the fake devices hold for their tags.
pub(super) type Registers = HashMap<TagId, Result<Value, Reason>>;

pub(super) struct World {
    pub scanner: Scanner,
    pub now: Now,
    pub registers: Registers,
    pub presence: Vec<Presence>,
    /// For each scan period, when the fake devices are next read.
    pub polls: Vec<(Duration, Duration)>,
    pub runs: VecDeque<Run>,
    pub sent: Vec<SentWrite>,
    pub log: Vec<String>,
    pub archive: Option<Archive>,
}

impl World {
    /// Ends a step, and plays the links' and the store's part in it.
    pub fn settle(&mut self) {
        loop {
            self.scanner.finish();
            let out = self.scanner.take_work();
            self.runs.extend(out.runs);
            let has_news = self.store(out.records);
            if out.links.is_empty() && !has_news {
                return;
            }
            for (_, command) in out.links {
                match command {
                    LinkCommand::Scan(tag, _) => self.report(tag),
                    LinkCommand::Write(write) if write.ticket.take() => {
                        let tag = self.scanner.plant().tag(write.tag);
                        self.sent.push(SentWrite {
                            tag: tag.name.clone(),
                            value: tag.scale(write.raw.clone()),
                        });
                        self.scanner.answered(write.id, Ok(()));
                        self.registers.insert(write.tag, Ok(write.raw));
                        // A device's reply takes time, which keeps a loop through it from freezing the clock.
                        self.polls.push((Duration::ZERO, self.now.mono + Duration::from_millis(1)));
                    }
                    LinkCommand::Write(_) => {}
                    // A fake device's values are always fresh, and it has no records.
                    LinkCommand::Request(request) => {
                        self.scanner.served(&[request.id], &Ok(Default::default()), true)
                    }
                }
            }
        }
    }

    fn store(&mut self, records: Records) -> bool {
        self.log.extend(
            records
                .lines
                .iter()
                .filter(|(book, _)| *book == Book::Plant)
                .map(|(_, line)| line.text.clone()),
        );
        let Some(archive) = self
            .archive
            .as_mut()
            .filter(|archive| !records.is_empty() || archive.next_due() <= self.now.mono)
        else {
            return false;
        };
        archive.work(records, self.now, false);
        archive.tidy(self.now);
        let has_news = !archive.news.is_empty();
        archive.news.drain(..).for_each(|news| self.scanner.news(news));
        has_news
    }

    pub fn report(&mut self, id: TagId) {
        self.report_all([id].into());
    }

    /// Has the fake devices report what they hold for these tags.
    pub fn report_all(&mut self, mut tags: Vec<TagId>) {
        tags.sort_unstable();
        let plant = self.scanner.plant().clone();
        let mut batches: Vec<Vec<Report>> = vec![Vec::new(); plant.links.len()];
        let mut read: Vec<Vec<TagId>> = vec![Vec::new(); plant.links.len()];
        let tags = tags.into_iter().filter(|id| !plant.tag(*id).details.is_write_only);
        for (id, device) in tags.filter_map(|id| Some((id, plant.tag(id).device()?))) {
            let batch = &mut batches[plant.devices[device].link];
            match self.registers.get(&id).filter(|_| self.presence[device] == Presence::Up) {
                Some(Ok(raw)) => {
                    batch.push(Report::Value(id, raw.clone(), self.now.wall));
                    read[plant.devices[device].link].push(id);
                }
                Some(Err(why)) => batch.push(Report::Bad(id, why.clone())),
                None => {}
            }
        }
        for (link, (mut batch, read)) in batches.into_iter().zip(read).enumerate() {
            if !batch.is_empty() {
                batch.push(Report::Read(read.into()));
                self.scanner.reports(link, batch);
            }
        }
    }

    pub fn set_presence(&mut self, device: usize, presence: Presence) {
        let plant = self.scanner.plant().clone();
        let link = plant.devices[device].link;
        self.presence[device] = presence.clone();
        self.scanner.reports(
            link,
            vec![Report::Device(device - plant.links[link].devices.start, presence)],
        );
        self.report_all(
            plant
                .each_tag()
                .filter(|(_, tag)| tag.device() == Some(device))
                .map(|(id, _)| id)
                .collect(),
        );
    }

    pub fn move_to(&mut self, mono: Duration) {
        self.now = Now {
            mono,
            wall: Timestamp::from_millis(
                self.now.wall.millis() + millis(mono) - millis(self.now.mono),
            ),
        };
        self.scanner.begin(self.now);
        let due: Vec<Duration> =
            self.polls.iter().filter(|poll| poll.1 <= mono).map(|poll| poll.0).collect();
        self.polls.retain_mut(|(period, at)| {
            let is_due = *at <= mono;
            *at = if is_due { next_cycle(*at, *period, mono) } else { *at };
            !(is_due && period.is_zero())
        });
        let plant = self.scanner.plant().clone();
        let changed = |id: TagId| matches!(self.registers.get(&id), Some(Ok(raw)) if self.scanner.status(id).sample.value != Some(plant.tag(id).scale(raw.clone())));
        let is_read = |id: TagId| {
            due.contains(&plant.tag(id).scan) || (due.contains(&Duration::ZERO) && changed(id))
        };
        if !due.is_empty() {
            self.report_all(plant.each_tag().map(|(id, _)| id).filter(|id| is_read(*id)).collect());
        }
    }
}

#[derive(Clone)]
pub(super) struct Shared(pub Arc<Mutex<World>>);

impl Access for Shared {
    fn sample(&self, tag: &str) -> Option<Sample> {
        lock(&self.0).scanner.sample(tag)
    }

    fn write(&self, write: Write) -> Result<(), WriteError> {
        let (reply, answer) = Reply::channel();
        self.call(Call::ScriptWrite(write, reply));
        answer.try_recv().unwrap_or_else(|_| Err(WriteError::Unknown("no answer".into()))).map(drop)
    }

    fn log(&self, line: String) {
        self.call(Call::Log(Book::Plant, Level::Info, line));
    }

    fn ended(&self, run: Run, outcome: Result<(), String>) {
        self.call(Call::ScriptEnded(Box::new(run), outcome));
    }
}

impl Shared {
    fn call(&self, call: Call) {
        let mut world = lock(&self.0);
        world.scanner.call(call);
        world.settle();
    }
}
