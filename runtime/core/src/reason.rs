//! Why a value is bad or a device is lost, as a code with arguments, so that a screen can say it in another language.

use crate::{Quality, Sample, Text, reasons};
use std::{fmt, ops::Deref};

/// A reason's code, and its arguments by their names.
pub(crate) struct Coded {
    code: &'static str,
    arguments: Vec<(&'static str, Reason)>,
}

/// A reason. It reads and compares as its English text, which alone goes on the wire and into history.
///
/// Each crate declares its own with [`reasons!`](crate::reasons!).
#[derive(Clone, PartialEq, Eq)]
pub struct Reason(Text);

impl Reason {
    #[doc(hidden)]
    pub fn new(english: String, code: &'static str, arguments: Vec<(&'static str, Self)>) -> Self {
        Self(Text::coded(english, Coded { code, arguments }))
    }

    /// Words that have no code, since they are someone else's: the system's, a device's or a program's.
    pub fn verbatim(words: impl fmt::Display) -> Self {
        Self(words.to_string().into())
    }

    /// Why a sample is bad, if it is.
    pub fn of(sample: &Sample) -> Option<Self> {
        match &sample.quality {
            Quality::Bad(text) => Some(Self(text.clone())),
            _ => None,
        }
    }

    /// The reason of what follows from a bad tag. Down a chain, it keeps naming the tag where the trouble began.
    pub fn for_bad_input(name: &str, input: &Sample) -> Self {
        let why = Self::of(input).unwrap_or_else(|| Self::verbatim(""));
        // One that has come from another plant has no code to go by.
        if why.contains(" is bad: ") { why } else { reasons::input_is_bad(name, why) }
    }

    /// Its code, such as `vigia-link.connection_refused`.
    pub fn code(&self) -> Option<&'static str> {
        self.0.code().map(|coded| coded.code)
    }

    /// What fills its blanks. An argument may have a code of its own.
    pub fn arguments(&self) -> &[(&'static str, Self)] {
        self.0.code().map_or(&[], |coded| &coded.arguments)
    }
}

impl Deref for Reason {
    type Target = str;
    fn deref(&self) -> &str {
        &self.0
    }
}

impl From<Reason> for Text {
    fn from(reason: Reason) -> Self {
        reason.0
    }
}

impl From<Reason> for String {
    fn from(reason: Reason) -> Self {
        reason.to_string()
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(&self.0, f)
    }
}

impl fmt::Debug for Reason {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Debug::fmt(&self.0, f)
    }
}

/// Declares a function for each of a crate's reasons. The crate's name and the function's make the code.
/// A parameter takes whatever can be displayed, or another reason if it is marked `: Reason`.
#[macro_export]
macro_rules! reasons {
    (@type) => { impl ::std::fmt::Display };
    (@type Reason) => { $crate::Reason };
    (@argument $name:ident) => { $crate::Reason::verbatim($name) };
    (@argument $name:ident Reason) => { $name };
    ($($code:ident($($name:ident $(: $nested:ident)?),*) = $english:literal;)+) => {$(
        #[doc = concat!("`", $english, "`")]
        pub fn $code($($name: $crate::reasons!(@type $($nested)?)),*) -> $crate::Reason {
            $crate::Reason::new(
                format!($english $(, $name = $name)*),
                concat!(env!("CARGO_PKG_NAME"), ".", stringify!($code)),
                vec![$((stringify!($name), $crate::reasons!(@argument $name $($nested)?))),*],
            )
        }
    )+};
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Timestamp;

    fn bad(why: Reason) -> Sample {
        Sample::new(None, Quality::Bad(why.into()), Timestamp::default())
    }

    #[test]
    fn a_reason_keeps_its_code_and_arguments_in_a_sample_and_down_a_chain() {
        let level = bad(reasons::above_max(11, 10.5));
        let volume = bad(Reason::for_bad_input("level", &level));
        let why = Reason::for_bad_input("volume", &volume);
        assert_eq!(&*why, "level is bad: 11 is above the tag's max, 10.5");
        assert_eq!(why.code(), Some("vigia-core.input_is_bad"));
        let [("tag", tag), ("why", cause)] = why.arguments() else { panic!("{why}") };
        assert_eq!((&**tag, tag.code()), ("level", None));
        assert_eq!(cause.code(), Some("vigia-core.above_max"));
        assert_eq!(cause.arguments()[1], ("max", Reason::verbatim("10.5")));
    }

    #[test]
    fn a_reason_equals_its_text_as_history_gives_that_back() {
        let why = reasons::not_finite("NaN");
        assert_eq!(bad(why).quality, Quality::Bad("NaN is not a finite number".into()));
    }
}
