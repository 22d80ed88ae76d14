//! What a server asks of whatever draws screens. Both live in higher crates, which do not know each other.

use crate::Handle;

/// Opens a view of a plant's screens, for a handle's rights and a size in pixels.
/// All of a server's viewers are opened and used on one thread.
pub type OpenViewer = fn(&Handle, (u32, u32)) -> Result<Box<dyn Viewer>, String>;

/// Something that a remote operator did.
#[derive(Clone, Debug, PartialEq)]
pub enum Input {
    /// The pointer went down.
    Press,
    /// It went up.
    Release,
    /// It left, or the gesture was given up.
    Leave,
    /// It moved to this pixel.
    Move(f32, f32),
    /// The wheel turned by this many pixels.
    Wheel(f32),
    /// A character, or a key by its name in a browser.
    Key(String),
}

/// A part of the picture that changed.
pub struct Patch {
    /// Its top left corner.
    pub at: (i32, i32),
    /// Its pixels, as a PNG file.
    pub png: Vec<u8>,
}

/// One operator's own view. Dropping it releases any button that is held.
pub trait Viewer {
    /// Takes what the operator did, and gives what has changed since the last call.
    fn step(&mut self, inputs: &[Input]) -> Result<Vec<Patch>, String>;
}
