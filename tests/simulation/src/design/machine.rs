//! A machine on a link of its own. It has a pulse, two registers that are read apart and belong together, and a counter.

use super::Name;
use std::time::Duration;

/// The link's index, after those of the other tags.
pub const LINK: usize = 2;
/// What the machine's two registers always add up to.
pub const WHOLE: i32 = 100;

/// How the state of the pulsed coil is read.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Feedback {
    Itself,
    OtherAddress,
    None,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Jog {
    pub coil: usize,
    pub width: Duration,
    pub feedback: Feedback,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Machine {
    pub jog: Option<Jog>,
    jog_name: Name,
    pub timeout: Duration,
}

#[derive(Clone, Debug)]
pub enum MachineEdit {
    Jog(Option<Jog>),
    RenameJog { number: u8, says_was: bool },
    Timeout(u64),
}

impl Default for Machine {
    fn default() -> Self {
        Self { jog: None, jog_name: Name::new("jog".into()), timeout: Duration::from_secs(1) }
    }
}

impl Machine {
    pub fn apply(&mut self, edit: &MachineEdit) {
        match *edit {
            MachineEdit::Jog(jog) => self.jog = jog,
            MachineEdit::RenameJog { number, says_was } => {
                self.jog_name.change("jog".into(), number, says_was)
            }
            MachineEdit::Timeout(seconds) => self.timeout = Duration::from_secs(seconds),
        }
    }

    pub fn jog_name(&self) -> &str {
        &self.jog_name.now
    }

    pub fn jog_was(&self) -> Option<&str> {
        self.jog.and(self.jog_name.was.as_deref())
    }

    pub(super) fn to_xml(&self) -> Vec<String> {
        let timeout = self.timeout.as_secs();
        let mut lines = vec![
            format!("<links><modbus name='machine' host='machine' timeout='{timeout}s'/></links>"),
            "<tags><tag name='low' link='machine' holding='0'/><tag name='high' link='machine' holding='999'/><tag name='whole' expr='low + high'/></tags>".into(),
            format!("<alarms><alarm name='torn' expr='low + high != {WHOLE}'/></alarms>"),
            "<tags><tag name='count' link='machine' holding='1'/><tag name='made'><total kind='counter' of='count'/></tag></tags>".into(),
        ];
        if let Some(Jog { coil, width, feedback }) = self.jog {
            let place = match feedback {
                Feedback::Itself => format!("coil='{coil}'"),
                Feedback::OtherAddress => format!("discrete='7' write-coil='{coil}'"),
                Feedback::None => format!("coil='{coil}' read='false'"),
            };
            let (name, width) = (self.jog_name.to_xml(), width.as_millis());
            lines.push(format!(
                "<tags><tag {name} link='machine' {place} pulse='{width}ms'/></tags>"
            ));
        }
        lines
    }
}
