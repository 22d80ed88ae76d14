//! Reads an XML descriptor into a validated plant, or into a list of all its mistakes.

pub mod address;
mod describe;
pub mod files;
mod includes;
mod library;
mod limits;
mod node;
mod parts;
mod read;
mod report;
pub mod schema;
mod secret;
mod sheet;
mod templates;
mod vocabulary;
pub mod xml;

pub use describe::describe;
pub use node::{FromAttribute, Node};
pub use parts::{Claim, ColumnGuess, LinkShape, Parts, Point, ServiceShape, TagBook, TagSlot};
pub use read::{Reading, read, read_element};
pub use secret::Secret;
pub use templates::items;
pub use vocabulary::vocabulary;
