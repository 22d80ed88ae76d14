//! A broker that retains messages, and passes commands on.

use super::{CHOOSY_LIMIT, World};
use crate::Verdict;
use crate::design::{Server, Slot};
use crate::history::Sink;
use serde_json::json;
use std::collections::BTreeMap;
use std::{sync::Arc, time::Duration};
use vigia_core::command::{Origin, Role};
use vigia_core::{Now, Timestamp, lock};
use vigia_engine::{Reply, ServiceConfig};
use vigia_export::outbox::{Closing, ServerPlace, ServerReport};
use vigia_mqtt::{Connection, Heard, Message, Publisher, Session};

const RECONNECT: Duration = Duration::from_secs(2);

/// A command from another client.
#[derive(Clone)]
struct Request {
    topic: String,
    value: i32,
    time: Timestamp,
}

#[derive(Default)]
pub struct Broker {
    pub retained: BTreeMap<String, String>,
    restarts: u32,
    last_request: Option<Request>,
}

impl Broker {
    pub fn restart(&mut self) {
        self.retained.clear();
        self.restarts += 1;
    }
}

/// One connection. What is sent in one step is answered in the next, so that a kill can fall in between.
pub struct Wire {
    /// The broker's restarts before it was made.
    restarts: u32,
    announced_limit: usize,
    is_subscribed: bool,
    sent: Vec<(String, String)>,
    unanswered: usize,
}

impl Connection for Wire {
    fn room(&self, _topic: &str) -> Option<usize> {
        Some(self.announced_limit)
    }

    fn subscribe(&mut self, _filter: &str) {
        self.is_subscribed = true;
    }

    fn publish(&mut self, topic: &str, payload: &str, retain: bool) -> Result<(), String> {
        assert!(retain, "the simulated plants declare no message of their own");
        self.sent.push((topic.into(), payload.into()));
        Ok(())
    }
}

pub enum Publishing {
    /// It tries to connect at this time.
    Waiting(Box<Publisher>, Duration),
    Connected(Box<Session<Wire>>),
}

fn take_answers(session: &mut Session<Wire>, now: Now) {
    for _ in 0..std::mem::take(&mut session.connection.unanswered) {
        session.hear(Heard::Taken(Ok(())), now);
    }
}

impl World {
    pub(super) fn open_publisher(&mut self, config: Arc<dyn ServiceConfig>, place: &ServerPlace) {
        let Some(process) = &mut self.process else { return };
        let memory = std::mem::take(&mut process.servers.publisher_memory);
        let subscribe = |tags| lock(&process.scanner.0).subscribe(tags);
        let opened = Publisher::open(config, place, subscribe, memory, self.now);
        let publisher = Box::new(opened.expect("its files are of this release"));
        process.servers.publisher = Some(Publishing::Waiting(publisher, self.now.mono));
    }

    fn take_publisher(&mut self) -> Option<Publishing> {
        self.process.as_mut()?.servers.publisher.take()
    }

    pub(super) fn close_publisher(&mut self, closing: Closing) -> Verdict {
        let mut publisher = match self.take_publisher() {
            None => return Ok(()),
            Some(Publishing::Waiting(publisher, _)) => *publisher,
            Some(Publishing::Connected(mut session)) => {
                let carried = session.stop().and_then(|()| self.carry(&mut session.connection));
                if carried.is_ok() {
                    take_answers(&mut session, self.now);
                }
                session.end(carried.is_err(), self.now)
            }
        };
        let report = publisher.take_report();
        if let Some(process) = &mut self.process {
            process.servers.publisher_memory = publisher.close(closing, self.now);
        }
        self.tell(Server::Mqtt, report)
    }

    /// Has the broker take what was sent, as far as the connection lasts.
    fn carry(&mut self, wire: &mut Wire) -> Result<(), String> {
        let sink = self.outside.sink(Server::Mqtt);
        let broker = &mut self.outside.broker;
        if sink == Sink::IsDown || wire.restarts != broker.restarts || self.disk.has_killed() {
            return Err("the connection broke".into());
        }
        for (topic, payload) in wire.sent.drain(..) {
            if matches!(sink, Sink::IsChoosy | Sink::IsTouchy) && payload.len() > CHOOSY_LIMIT {
                return Err("the broker hung up".into());
            }
            self.oracle.published(&topic, &payload);
            if payload.is_empty() {
                broker.retained.remove(&topic);
            } else {
                broker.retained.insert(topic, payload);
            }
            wire.unanswered += 1;
        }
        if sink == Sink::IsMute { Err("the connection broke".into()) } else { Ok(()) }
    }

    pub(super) fn publish(&mut self) -> ServerReport {
        let plant = self.process.as_ref().map(|process| process.loaded.plant.clone());
        let Some((state, plant)) = self.take_publisher().zip(plant) else {
            return ServerReport::default();
        };
        let (state, report) = match state {
            Publishing::Waiting(mut publisher, until) if self.now.mono < until => {
                publisher.follow(plant, self.now);
                let report = publisher.take_report();
                (Publishing::Waiting(publisher, until), report)
            }
            Publishing::Waiting(publisher, _) => self.connect(publisher),
            Publishing::Connected(mut session) => {
                take_answers(&mut session, self.now);
                let stepped = session.step(plant, self.now);
                let report = session.take_report();
                match stepped.and_then(|()| self.carry(&mut session.connection)) {
                    Ok(()) => (Publishing::Connected(session), report),
                    Err(why) => {
                        let publisher = Box::new(session.end(true, self.now));
                        let state = Publishing::Waiting(publisher, self.now.mono + RECONNECT);
                        (state, ServerReport { status: Some(Err(why)), ..report })
                    }
                }
            }
        };
        if let Some(process) = &mut self.process {
            process.servers.publisher = Some(state);
        }
        report
    }

    fn connect(&self, publisher: Box<Publisher>) -> (Publishing, ServerReport) {
        let sink = self.outside.sink(Server::Mqtt);
        if sink == Sink::IsDown {
            let status = Some(Err("connection refused".into()));
            let state = Publishing::Waiting(publisher, self.now.mono + RECONNECT);
            return (state, ServerReport { status, ..ServerReport::default() });
        }
        let wire = Wire {
            restarts: self.outside.broker.restarts,
            announced_limit: if sink == Sink::IsChoosy { CHOOSY_LIMIT } else { usize::MAX },
            is_subscribed: false,
            sent: Vec::new(),
            unanswered: 0,
        };
        let session = Session::new(*publisher, wire, self.now);
        (Publishing::Connected(Box::new(session)), ServerReport::default())
    }

    /// Another client publishes a command, with the time by its own clock.
    pub(in crate::world) fn request(&mut self, tag: Slot, value: i32, ahead: i64) -> Verdict {
        let design = self.process.as_ref().map_or(&self.design, |process| &process.design);
        let topic = format!("{}/set/{}", design.prefix(), design.name(tag));
        let time = Timestamp::from_millis(self.now.wall.millis() + ahead * 1000);
        self.outside.broker.last_request = Some(Request { topic, value, time });
        self.oracle.requested();
        self.pass_request_on()
    }

    pub(in crate::world) fn pass_request_on(&mut self) -> Verdict {
        let Some(Request { topic, value, time }) = self.outside.broker.last_request.clone() else {
            return Ok(());
        };
        let Some(process) = &mut self.process else { return Ok(()) };
        let Some(Publishing::Connected(session)) = &mut process.servers.publisher else {
            return Ok(());
        };
        if !session.connection.is_subscribed {
            return Ok(());
        }
        let payload = json!({"value": value, "time": time.to_string()}).to_string().into_bytes();
        let message = Message { topic: topic.clone(), payload, retained: false };
        let command = session.hear(Heard::Message(message), self.now);
        let Some(command) = command.filter(|_| !self.disk.has_killed()) else { return Ok(()) };
        self.oracle.obeys(&topic, value, time.millis() - self.now.wall.millis())?;
        let origin = Origin::program("client", "mqtt", Role::Operator);
        self.turn(|scanner| scanner.command(command, origin, Reply::new(drop)))
    }
}
