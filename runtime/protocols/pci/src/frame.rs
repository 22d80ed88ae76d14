//! PCI's frames and numbers.

/// What each side sends first: the protocol and its version.
pub const GREETING: [u8; 4] = *b"PCI\x01";
/// The usual TCP port.
pub const PORT: u16 = 5050;
/// The longest request, in bytes after its length.
pub const MAX_REQUEST: usize = 256 << 10;
/// The longest response.
pub const MAX_RESPONSE: usize = 16 << 20;

macro_rules! functions {
    ($($name:ident = $code:literal,)+) => {
        $(#[doc = concat!("The code of ", stringify!($name), ".")] pub const $name: u32 = $code;)+
        /// The built-in functions by their names.
        pub const FUNCTIONS: &[(&str, u32)] = &[$((stringify!($name), $name),)+];
    };
}

functions! {
    ACK = 1, NACK = 2, ERROR = 3, WARN = 4,
    LOGIN = 16, PING = 17, STATIONS = 18, TAGS = 19, FUNCTION_LIST = 20, READ = 21, SUBSCRIBE = 22, ALARMS = 23, ALARM = 24, HISTORY = 25,
    READ_FRESH = 32, WRITE = 33, SCAN = 34, CLOSE_PORT = 35, OPEN_PORT = 36,
}

/// The first code for a descriptor's own functions.
pub const FIRST_OWN: u32 = 256;
/// An error's code: the field network failed.
pub const OUT_COM: u32 = 1;
/// An error's code: anything else.
pub const FAIL_FUNC: u32 = 2;

/// A request or a response. Only a request has a station.
#[derive(Clone, Debug, PartialEq)]
pub struct Frame {
    /// Positive for a request and its replies, and negative for a warning.
    pub id: i32,
    /// The function's code.
    pub function: u32,
    /// The station's number.
    pub station: Option<u32>,
    /// JSON, or nothing.
    pub data: Vec<u8>,
}

impl Frame {
    /// Its bytes, after their length.
    pub fn encode(&self) -> Vec<u8> {
        let words = [self.id as u32, self.function].into_iter().chain(self.station);
        let length = (words.clone().count() * 4 + self.data.len()) as u32;
        std::iter::once(length)
            .chain(words)
            .flat_map(u32::to_be_bytes)
            .chain(self.data.iter().copied())
            .collect()
    }
}

/// Takes a whole frame off the front of a stream, if one has come. After an error, the stream is of no more use.
pub fn take(stream: &mut Vec<u8>, is_request: bool) -> Result<Option<Frame>, String> {
    let word = |n: usize| {
        stream.get(4 * n..).and_then(<[u8]>::first_chunk).map(|bytes| u32::from_be_bytes(*bytes))
    };
    let (header, most) = if is_request { (12, MAX_REQUEST) } else { (8, MAX_RESPONSE) };
    let Some(length) = word(0).map(|length| length as usize) else { return Ok(None) };
    if !(header..=most).contains(&length) {
        return Err(format!("a frame has from {header} to {most} bytes, and this claims {length}"));
    }
    let Some(data) = stream.get(4 + header..4 + length) else { return Ok(None) };
    let frame = Frame {
        id: word(1).unwrap_or(0) as i32,
        function: word(2).unwrap_or(0),
        station: word(3).filter(|_| is_request),
        data: data.into(),
    };
    stream.drain(..4 + length);
    Ok(Some(frame))
}
