//! Recipes as clients see them, and what they may do to one.

use crate::json;
use serde_json::{Value as Json, json};
use std::sync::Arc;
use vigia_core::{Sample, Value, types::same};

/// What can be done with a recipe, by its name.
#[derive(Clone, Debug, PartialEq)]
pub enum RecipeCommand {
    /// Write its values to their tags.
    Load(String),
    /// Give it the values that its tags have now.
    Capture(String),
    /// Give it these values, by their tags' names. The others stay.
    Edit(String, Vec<(String, Value)>),
    /// Remove it.
    Delete(String),
}

/// A `<recipes>` as it stands.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct RecipeSet {
    /// Its name.
    pub name: Arc<str>,
    /// Its tags, each with its sample.
    pub tags: Vec<(Arc<str>, Sample)>,
    /// Its recipes. There are none while `trouble` says why they are not known.
    pub recipes: Vec<Recipe>,
    /// Why the stored edits cannot be read, if that is so.
    pub trouble: Option<String>,
}

/// One recipe.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Recipe {
    /// Its name.
    pub name: Arc<str>,
    /// Its value for each of the set's tags. It has none for a tag that was added after it was saved.
    pub values: Vec<Option<Value>>,
    /// The tags that are not known to have its value now.
    pub differs: Vec<Arc<str>>,
}

/// Whether a tag's value is a recipe's, as far as a device's 32 bits can tell them apart.
pub(crate) fn agrees(present: &Value, wanted: &Value) -> bool {
    same(present, wanted)
        || matches!((present, wanted), (Value::Real(a), Value::Real(b)) if *a as f32 == *b as f32)
}

impl RecipeSet {
    #[doc(hidden)]
    pub fn to_json(&self) -> Json {
        let names = || self.tags.iter().map(|(name, _)| name.to_string());
        let recipe = |recipe: &Recipe| {
            let values: Json = names()
                .zip(recipe.values.iter().map(|value| json::from_value(value.as_ref())))
                .collect();
            json!({"name": &*recipe.name, "values": values, "differs": recipe.differs.iter().map(|tag| &**tag).collect::<Json>()})
        };
        let present: Json = names()
            .zip(self.tags.iter().map(|(_, sample)| json::from_value(sample.current())))
            .collect();
        json!({
            "event": "recipes", "name": &*self.name, "tags": names().collect::<Json>(), "present": present,
            "recipes": self.recipes.iter().map(recipe).collect::<Json>(), "trouble": self.trouble,
        })
    }
}
