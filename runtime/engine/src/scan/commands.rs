//! A client's commands: each is judged, and then given to the part that carries it out.

use super::effects::Waiter;
use super::rights::is_limited_to_areas;
use super::{Scanner, Write};
use crate::{Command, Reply};
use vigia_core::alarm::{self, AlarmCommand, AlarmKey};
use vigia_core::command::{Origin, WriteError};
use vigia_core::tag::Property;
use vigia_store::{Book, Level};

impl Scanner {
    /// Carries out a client's command, if it is permitted.
    pub fn command(&mut self, command: Command, origin: Origin, reply: Reply) {
        let reply = Waiter::for_command(reply, &command, &origin);
        if let Err(denial) = self.admit(&command, &origin) {
            return self.effects.answer(reply, Err(denial));
        }
        match command {
            Command::Fetch(tags, merge) => self.requester().fetch(&tags, merge, &origin, reply),
            Command::PullRecords(device, done) => {
                self.requester().pull_records(&device, done, &origin, reply)
            }
            Command::Recipe(set, command) => self.command_recipe(&set, &command, origin, reply),
            Command::Browse(device, found) => {
                self.requester().browse(&device, found, &origin, reply)
            }
            Command::Port(name, open) => self.requester().switch_port(&name, open, &origin, reply),
            Command::Write(tag, property, value) => {
                self.write_for(reply, Write::new(&tag, property, value, origin));
            }
            Command::Enter(tag, value) => {
                let write =
                    Write { insists: true, ..Write::new(&tag, Property::Value, value, origin) };
                self.write_for(reply, write);
            }
            Command::Release(tag, property, value) => {
                let write = Write { release: true, ..Write::new(&tag, property, value, origin) };
                self.write_for(reply, write);
            }
            Command::Run(script, data) => self.scheduler().press(&script, data, &origin, reply),
            Command::Alarm(alarm, tag, command) => {
                self.command_alarm(&alarm, tag.as_deref(), &command, &origin, reply);
            }
            Command::AcknowledgeAll => self.acknowledge_all(&origin, reply),
        }
    }

    /// A refusal is audited.
    fn admit(&mut self, command: &Command, origin: &Origin) -> Result<(), WriteError> {
        self.rights().permit(command, origin).map_err(|why| {
            self.effects.log(Book::Audit, Level::Warning, format!("{origin} was denied: {why}"));
            WriteError::Denied(why)
        })
    }

    /// Judges commands that belong together, before the first is given. A refusal is audited.
    /// Of several writes, each must also be one that its tag takes.
    pub(super) fn judge(
        &mut self,
        commands: &[Command],
        origin: &Origin,
    ) -> Result<(), WriteError> {
        for command in commands {
            self.admit(command, origin)?;
        }
        if commands.len() == 1 {
            return Ok(());
        }
        for command in commands {
            if let Command::Write(tag, property, value) = command
                && let Err(why) = self.tags.check_write(tag, *property, value)
            {
                let why = format!("{tag}: {why}; nothing was written");
                self.effects.log(
                    Book::Audit,
                    Level::Warning,
                    format!("{origin} could not write {why}"),
                );
                return Err(WriteError::Failed(why));
            }
        }
        Ok(())
    }

    fn command_alarm(
        &mut self,
        name: &str,
        tag: Option<&str>,
        command: &AlarmCommand,
        origin: &Origin,
        reply: Waiter,
    ) {
        self.settle();
        let remote: Vec<AlarmKey> = self.alarms.remote.find(name, tag).map(alarm::key).collect();
        if remote.is_empty() {
            let done = self.alarms.command(
                (name, tag),
                command,
                origin,
                self.tags.inputs(),
                &mut self.effects,
            );
            self.effects.answer(reply, done);
        } else {
            let requests = self.alarms.command_remote(&remote, command, origin, &mut self.effects);
            self.requester().request_all(requests, origin, reply);
        }
    }

    fn acknowledge_all(&mut self, origin: &Origin, reply: Waiter) {
        self.settle();
        let keys = self.rights().acknowledgeable(origin);
        let remote =
            self.alarms.acknowledge_each(keys, origin, self.tags.inputs(), &mut self.effects);
        let requests = self.alarms.command_remote(
            &remote,
            &AlarmCommand::Acknowledge,
            origin,
            &mut self.effects,
        );
        // The answer does not wait for other plants, whose links may be down.
        self.requester().request_all(requests, origin, Reply::new(drop).into());
        let which =
            if is_limited_to_areas(origin) { "the alarms of their areas" } else { "all alarms" };
        self.effects.log(Book::Audit, Level::Info, format!("{origin} acknowledged {which}: done"));
        self.effects.answer(reply, Ok(()));
    }
}
