//! Link types of a program's own.

use std::fmt::Display;
use std::str::FromStr;
use vigia_core::{Value, command::WriteError};
use vigia_descriptor::Node;

/// A kind of link, with its own element in `<links>`. [`Loader::link`](crate::Loader::link) offers it.
///
/// Vigia gives each such link a thread, reads each of its tags at that tag's `scan`, connects again after a
/// loss, and keeps its health tags and its alarm. A reload opens it afresh. A tag's `type`, which is `f64`
/// unless given, its `writable` and its scaling are read as for any link.
pub trait LinkType: Display + Send + Sync + Sized + 'static {
    /// Where a tag is on the device. `vigia check` and the screens show it, as they do the link itself.
    type Address: Display + Send + Sync;
    /// What is held while the device is connected.
    type Connection: Send;

    /// Reads the link's element. It must not touch the device.
    fn from_element(element: &Element) -> Option<Self>;

    /// Reads the attributes that place a `<tag>` on this link.
    fn address(&self, tag: &Element) -> Option<Self::Address>;

    /// Opens the device, or says why it cannot. This, like each call below, should end within a timeout.
    fn connect(&self) -> Result<Self::Connection, String>;

    /// Reads one value from the device.
    fn read(
        &self,
        connection: &mut Self::Connection,
        address: &Self::Address,
    ) -> Result<Value, ReadError>;

    /// Sends one value, once. If it may have arrived but is not confirmed, the error is [`WriteError::Unknown`].
    fn write(
        &self,
        _connection: &mut Self::Connection,
        _address: &Self::Address,
        _value: &Value,
    ) -> Result<(), WriteError> {
        Err(WriteError::Failed("this type of link takes no writes".into()))
    }
}

/// Why a [`LinkType`] has no value for a tag.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ReadError {
    /// The device answers, and this tag alone is bad.
    Tag(String),
    /// The device is lost. All its tags turn bad, and the connection is dropped.
    Lost(String),
}

/// An element of the descriptor, as a [`LinkType`] reads it. An attribute that nobody asks for is a mistake.
///
/// A method that finds a mistake reports it with its place, and gives `None`. So ask for every attribute
/// before returning, and the user learns of all mistakes at once.
pub struct Element<'a>(pub(super) &'a Node<'a>);

impl Element<'_> {
    /// An attribute that may be left out. If it does not parse, the error is shown as the cure.
    pub fn optional<T: FromStr<Err: Display>>(&self, attribute: &'static str) -> Option<T> {
        self.0.parse(attribute, |text| text.parse().map_err(|error: T::Err| error.to_string()))
    }

    /// An attribute that must be given.
    pub fn required<T: FromStr<Err: Display>>(&self, attribute: &'static str) -> Option<T> {
        self.0.required(attribute).and_then(|_| self.optional(attribute))
    }

    /// A duration such as `500ms`, which may be left out.
    pub fn duration(&self, attribute: &'static str) -> Option<std::time::Duration> {
        self.0.get(attribute)
    }

    /// A path that must be given. It is relative to the descriptor.
    pub fn path(&self, attribute: &'static str) -> Option<std::path::PathBuf> {
        self.0.required(attribute).and(self.0.path(attribute))
    }

    /// Reports a mistake in an attribute: what is wrong, and how to mend it.
    pub fn mistake(&self, attribute: &str, cause: &str, cure: &str) {
        self.0.error(attribute, cause, cure);
    }
}
