//! A design's descriptor.

use super::{
    Adapter, Alarm, Design, INPUTS, Link, MAILBOXES, MEMORIES, Memory, Name, Register, Server,
    Slot, Source, Switcher, Tag, WRITE_DEADLINE,
};
use std::fmt::Write;

impl Name {
    pub(super) fn to_xml(&self) -> String {
        let was = self.was.as_ref().map(|was| format!(" was='{was}'")).unwrap_or_default();
        format!("name='{}'{was}", self.now)
    }
}

impl Design {
    fn tag_xml(&self, slot: Slot, tag: &Tag) -> String {
        let source = match tag.source {
            Source::Register(Register { link, address, factor }) => format!(
                "link='link{link}' holding='{address}' type='i32' factor='{factor}' writable='{}'",
                !INPUTS.contains(&slot)
            ),
            Source::Memory(Memory { default, retain, max, is_integer }) => format!(
                "value='{default}' retain='{retain}' max='{max}' type='{}'",
                if is_integer { "i32" } else { "f64" }
            ),
            Source::Sum(a, b) => format!("expr='{} + {}'", self.name(a), self.name(b)),
            Source::Fallback(a, b) => {
                format!(
                    "expr='if is_good(\"{0}\") {{ {0} }} else {{ {1} }}'",
                    self.name(a),
                    self.name(b)
                )
            }
            Source::Double(_) => "value='0'".into(),
        };
        let area = tag.area.map(|area| format!(" area='area{area}'")).unwrap_or_default();
        let off = tag.off.map(|off| format!(" {off:?}='false'").to_lowercase()).unwrap_or_default();
        format!("<tags><tag {} {source}{area}{off} history='true'/></tags>", tag.name.to_xml())
    }

    fn adapter_xml(&self, from: Slot, to: Slot, gain: i32, more: &str) -> String {
        let scale = format!("<scale min='0' max='1' new-min='0' new-max='{gain}'/>");
        let (from, to) = (self.name(from), self.name(to));
        format!(
            "<adapters><continuous tag='{from}' to='{to}'{more}>{scale}</continuous></adapters>"
        )
    }

    fn switcher_xml(&self, to: Slot, Switcher { from, property, limit }: Switcher) -> String {
        let (from, to) = (self.name(from), self.name(to));
        let property = format!("{property:?}").to_lowercase();
        let cases = format!("<case upto='{limit}' value='true'/><case value='false'/>");
        format!(
            "<adapters><range tag='{from}' to='{to}' to-property='{property}'>{cases}</range></adapters>"
        )
    }

    /// Each script writes its own number to the relay.
    fn code(&self, number: i32) -> String {
        match self.tag(Slot::Relay) {
            Some(relay) => format!("write(\"{}\", {number});", relay.name.now),
            None => "log(\"ran\");".into(),
        }
    }

    fn alarm_xml(&self, number: u8, alarm: Alarm) -> String {
        let mut xml = format!(
            "<alarms><alarm {} tags='{}'",
            self.alarm_names[usize::from(number)].to_xml(),
            self.name(alarm.tag)
        );
        let _ = match alarm.limit {
            Some(limit) => write!(
                xml,
                " type='max' value='{limit}' delay='{}s'",
                2 * u8::from(alarm.is_delayed)
            ),
            None => write!(xml, " type='change'"),
        };
        if alarm.is_wordy {
            let _ = write!(xml, " message='{}'", "blah ".repeat(200));
        }
        let script = if alarm.has_script {
            format!("<on-raise>{}</on-raise>", self.code(1))
        } else {
            String::new()
        };
        format!("{xml}>{script}</alarm></alarms>")
    }

    fn server_xml(&self, server: Server, number: u8) -> String {
        let settings = match server {
            Server::Webhook => format!("url='http://127.0.0.1/{number}'"),
            Server::Mail => format!(
                "host='127.0.0.1' from='plant{number}@example.org' to='{}'",
                MAILBOXES.join(", ")
            ),
            Server::Mqtt => {
                let all: Vec<&str> = self.tags().map(|(slot, _)| self.name(slot)).collect();
                let settable = MEMORIES.into_iter().filter(|slot| self.tag(*slot).is_some());
                let settable: Vec<&str> = settable.map(|slot| self.name(slot)).collect();
                let mut settings = format!("host='127.0.0.1' prefix='{}'", self.prefix());
                for (attribute, names) in [("tags", all), ("commands", settable)] {
                    if !names.is_empty() {
                        let _ = write!(settings, " {attribute}='{}'", names.join(", "));
                    }
                }
                settings
            }
            Server::Postgres => {
                format!("host='127.0.0.1' user='vigia' database='plants' plant='plant{number}'")
            }
        };
        format!("<servers><{} {settings}/></servers>", server.name())
    }

    pub fn to_xml(&self) -> String {
        let mut lines = Vec::new();
        for (index, Link { device, timeout }) in self.links.iter().enumerate() {
            let timeout = timeout.as_secs();
            lines.push(format!("<links><modbus name='link{index}' host='device{device}' timeout='{timeout}s'/></links>"));
        }
        for (slot, tag) in self.tags() {
            lines.push(self.tag_xml(slot, tag));
            if let Source::Double(from) = tag.source {
                lines.push(self.adapter_xml(from, slot, 2, ""));
            }
            if let Some(Adapter { from, gain, hold, write_on_start }) = self.adapter(slot) {
                let more = format!(" hold='{hold}' write-on-start='{write_on_start}'");
                lines.push(self.adapter_xml(from, slot, gain, &more));
            }
            lines.extend(self.switcher(slot).map(|switcher| self.switcher_xml(slot, switcher)));
        }
        lines.extend(self.alarms().map(|(number, alarm)| self.alarm_xml(number, alarm)));
        if let Some(slot) = self.on_change() {
            let (tag, code) = (self.name(slot), self.code(2));
            lines.push(format!(
                "<scripts><script name='watcher' on-change='{tag}'>{code}</script></scripts>"
            ));
        }
        if self.has_timer {
            lines.push(format!(
                "<scripts><script name='timer' every='4s'>{}</script></scripts>",
                self.code(3)
            ));
        }
        lines.extend(self.machine.iter().flat_map(|machine| machine.to_xml()));
        for (server, number) in &self.servers {
            lines.extend(number.map(|number| self.server_xml(*server, number)));
        }
        format!(
            "<plant timezone='UTC' write-deadline='{}s'>\n  {}\n</plant>\n",
            WRITE_DEADLINE.as_secs(),
            lines.join("\n  ")
        )
    }
}
