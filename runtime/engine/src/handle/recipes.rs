//! A program's way to recipes.

use crate::scan::Call;
use crate::{Command, Error, Handle, RecipeCommand, RecipeSet};
use vigia_core::{Value, command::WriteError, plant::no_such};

impl Handle {
    /// The sets of recipes, each compared with the plant as it is.
    pub fn recipes(&self) -> Result<Vec<RecipeSet>, Error> {
        self.ask(Call::Recipes)
    }

    #[doc(hidden)]
    pub fn recipe_set(&self, name: &str) -> Result<RecipeSet, Error> {
        let sets = self.recipes()?;
        let found = sets.iter().find(|set| &*set.name == name).cloned();
        found.ok_or_else(|| {
            Error::Refused(no_such("set of recipes", name, sets.iter().map(|set| &*set.name)))
        })
    }

    /// Checks all of a recipe's values, and then writes them in order. An error says how far it got.
    pub fn load_recipe(&self, set: &str, name: &str) -> Result<(), WriteError> {
        self.command_recipe(set, RecipeCommand::Load(name.into()))
    }

    /// Saves the values that the set's tags have now, as a new recipe or in place of one.
    pub fn save_recipe(&self, set: &str, name: &str) -> Result<(), WriteError> {
        self.command_recipe(set, RecipeCommand::Capture(name.into()))
    }

    /// Changes a recipe's values for some tags. A new recipe needs them all.
    pub fn edit_recipe(
        &self,
        set: &str,
        name: &str,
        values: &[(&str, Value)],
    ) -> Result<(), WriteError> {
        let values = values.iter().map(|(tag, value)| (tag.to_string(), value.clone()));
        self.command_recipe(set, RecipeCommand::Edit(name.into(), values.collect()))
    }

    /// Removes a recipe.
    pub fn delete_recipe(&self, set: &str, name: &str) -> Result<(), WriteError> {
        self.command_recipe(set, RecipeCommand::Delete(name.into()))
    }

    fn command_recipe(&self, set: &str, command: RecipeCommand) -> Result<(), WriteError> {
        self.command(Command::Recipe(set.into(), command)).map(drop)
    }
}
