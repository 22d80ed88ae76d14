//! What stands in for a message that is too large, and what is set aside.

use super::{Connection, Outgoing, Purpose, Session};
use serde_json::Value as Json;
use vigia_core::{Quality, Sample};
use vigia_export::outbox::Key;
use vigia_export::outbox::refusal::{SHORTER, is_about_a_refusal, shortened, subject};

const TOO_LARGE: &str =
    "the broker does not take it; raise its Maximum Packet Size, or look in its log";

impl<C: Connection> Session<C> {
    fn fits(&self, topic: &str, payload: &str) -> bool {
        self.connection.room(topic) >= Some(payload.len())
            && !self.publisher.suspects.is_blamed(topic, payload.len(), self.now())
    }

    /// The message if the broker takes one of its size, and otherwise what can stand in for it.
    pub(super) fn fitted(&mut self, message: Outgoing) -> Option<Outgoing> {
        let Outgoing { topic, payload, purpose } = &message;
        if message.is_status() || self.fits(topic, payload) {
            self.oversized.remove(topic);
            return Some(message);
        }
        let line: Json = match purpose {
            Purpose::Declared { .. } => Json::Null,
            _ => serde_json::from_str(payload).unwrap_or_default(),
        };
        let mut smaller: Vec<String> = Vec::new();
        if line["event"] == "alarm" {
            let shorter = SHORTER.into_iter().filter_map(|length| shortened(&line, length));
            smaller.extend(shorter.map(|event| event.to_string()));
        } else if let Some(tag) = line["tag"].as_str() {
            // The tag's last value must not stay retained as good.
            let bad = Sample::new(
                None,
                Quality::Bad("too large for the broker".into()),
                self.publisher.now.wall,
            );
            smaller.push(vigia_engine::json::from_sample(tag, &bad).to_string());
        }
        if *purpose == Purpose::State {
            smaller.push(String::new());
        }
        let stand_in = smaller.into_iter().find(|payload| self.fits(topic, payload));
        let size = payload.len();
        match purpose {
            Purpose::Event(key) if stand_in.is_none() => self.set_aside(*key, &message, TOO_LARGE),
            Purpose::Event(_) => {
                self.refusal(
                    &line,
                    format!("{} is sent with its text cut short: {TOO_LARGE}", subject(&line)),
                );
            }
            _ if self.oversized.insert(topic.clone()) => {
                self.refusal(
                    &line,
                    format!("a message of {size} bytes on {topic} is skipped: {TOO_LARGE}"),
                );
            }
            _ => {}
        }
        Some(Outgoing { payload: stand_in?, ..message })
    }

    pub(super) fn set_aside(&mut self, key: Key, message: &Outgoing, why: &str) {
        self.busy.remove(&key);
        self.told.remove(&message.topic);
        self.publisher.edit_queue(|queue| queue.omitted += u64::from(queue.remove(key).is_some()));
        let line: Json = serde_json::from_str(&message.payload).unwrap_or_default();
        let text = format!(
            "{} on {} is set aside, and the journal has it: {why}",
            subject(&line),
            message.topic
        );
        self.refusal(&line, text);
    }

    fn refusal(&mut self, line: &Json, text: String) {
        let notices = &mut self.publisher.report.notices;
        if is_about_a_refusal(line) {
            notices.warnings.push(text);
        } else {
            notices.refusals.push(text);
        }
    }
}
