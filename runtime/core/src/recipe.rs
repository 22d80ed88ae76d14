//! Recipes: named sets of values for some tags.

use crate::{TagId, Value};
use std::collections::BTreeMap;
use std::sync::Arc;

/// The most recipes in a set, and the most tags in one.
pub const MAX_RECIPES: usize = 200;
/// The most letters in a recipe's name.
pub const MAX_NAME: usize = 60;

/// A recipe's values, by their tags' names.
pub type Values = BTreeMap<Arc<str>, Value>;

/// What someone has done to a recipe. It wins over the descriptor.
#[derive(Clone, Debug, PartialEq)]
pub enum Edit {
    /// It has these values.
    Saved(Values),
    /// It is gone, though the descriptor has it.
    Deleted,
}

/// A `<recipes>`.
#[derive(Clone, Debug)]
pub struct Recipes {
    /// Its name.
    pub name: Arc<str>,
    /// The name that it had before.
    pub was: Option<Arc<str>>,
    /// The tags, in the order in which they are written.
    pub tags: Vec<TagId>,
    /// The recipes in the descriptor.
    pub declared: Vec<(Arc<str>, Values)>,
    /// The retained tag that counts the edits. It is bad while those are not known.
    pub edits: TagId,
}

/// Reads a recipe's name.
pub fn parse_name(text: &str) -> Result<Arc<str>, String> {
    let name = text.trim();
    if (1..=MAX_NAME).contains(&name.chars().count()) && !name.contains(char::is_control) {
        Ok(name.into())
    } else {
        Err(format!("give the recipe a name of 1 to {MAX_NAME} letters, on one line"))
    }
}
