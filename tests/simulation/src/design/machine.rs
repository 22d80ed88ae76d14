//! A machine on a link of its own. It has a pulse, two registers that are read apart and belong together, and a counter.
//! It also has recipes, a schedule, a limit in a tag, a script at a time and a daily report.

use super::Name;
use std::time::Duration;

/// The link's index, after those of the other tags.
pub const LINK: usize = 2;
/// What the machine's two registers always add up to.
pub const WHOLE: i32 = 100;

/// The registers that a recipe writes, in order. Each gets one more than the one before it.
pub const DOSES: [&str; 2] = ["dose0", "dose1"];
/// The periods that the schedule may have, as minutes of the day and in words.
pub const HOURS: [(i64, i64, &str); 3] =
    [(721, 780, "12:01-13:00"), (780, 721, "13:00-12:01"), (0, 722, "00:00-12:02")];

/// Something that an operator sets, and that is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Setting {
    /// The first value of a recipe, by its number.
    Recipe(u8),
    /// An index into [`HOURS`].
    Hours,
    Limit,
}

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
            "<tags><tag name='dose0' link='machine' holding='10' read='false'/><tag name='dose1' link='machine' holding='11' read='false'/></tags>".into(),
            "<recipes name='mix' tags='dose0, dose1'><recipe name='0' values='10, 11'/></recipes>".into(),
            "<tags><tag name='open'><schedule><on from='12:01' to='13:00'/></schedule></tag><tag name='limit' value='20' retain='true'/></tags>".into(),
            "<alarms><alarm name='over' tags='count' type='max' value-from='limit'/></alarms>".into(),
            "<scripts><script name='chime' at='12:01' make-up='true'>log(\"chime\");</script></scripts>".into(),
            "<reports path='logs'><report name='daily' every='day' interval='day' tags='made' format='csv' mail='post'/></reports>".into(),
            "<servers><mail name='post' host='post' from='plant@example.org' to='works@example.org' on='none'/></servers>".into(),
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
