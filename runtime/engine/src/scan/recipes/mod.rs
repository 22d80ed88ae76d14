//! Commands for recipes. Whoever gives one has been found to have the right to all of the set's tags.

mod book;
mod loading;

pub(super) use book::follow_renames;
pub(super) use loading::Loading;

use super::effects::{Waiter, outcome};
use super::writes::Asker;
use super::{Chain, Scanner, Write};
use crate::{RecipeCommand, RecipeSet};
use book::Book;
use std::sync::Arc;
use vigia_core::command::{Origin, WriteError};
use vigia_core::plant::no_such;
use vigia_core::recipe::{Edit, Recipes, Values};
use vigia_core::{TagId, Value, diagnostic::quoted, tag::Property};
use vigia_store::{Change, Level};

fn in_words(values: &Values) -> String {
    let words: Vec<String> =
        values.iter().map(|(tag, value)| format!("{tag} = {}", quoted(value))).collect();
    words.join(", ")
}

impl Scanner {
    fn book<'a>(&'a self, set: &'a Recipes) -> Book<'a> {
        Book {
            set,
            tags: &self.tags,
            state: self.effects.state(),
            is_simulating: self.gate.is_simulating(),
        }
    }

    /// The sets of recipes, each compared with the plant.
    pub fn recipes(&self) -> Vec<RecipeSet> {
        self.plant.recipes.iter().map(|set| self.book(set).describe()).collect()
    }

    pub(super) fn command_recipe(
        &mut self,
        set: &str,
        command: &RecipeCommand,
        origin: Origin,
        waiter: Waiter,
    ) {
        self.settle();
        let plant = self.plant.clone();
        let Some(set) = plant.recipes.iter().find(|known| &*known.name == set) else {
            let why =
                no_such("set of recipes", set, plant.recipes.iter().map(|known| &*known.name));
            return self.effects.answer(waiter, Err(WriteError::Failed(why)));
        };
        let (verb, name, done) = match command {
            RecipeCommand::Load(name) => match self.check_recipe(set, name) {
                Ok(writes) => {
                    let line = format!("{origin} began to load recipe {name:?} of {}", set.name);
                    self.effects.log(vigia_store::Book::Audit, Level::Info, line);
                    let (set, name) = (set.name.clone(), name.clone());
                    return self.load_recipe(Loading {
                        plant,
                        set,
                        name,
                        origin,
                        writes,
                        done: 0,
                        waiter,
                        awaited: None,
                    });
                }
                Err(why) => ("loaded", name, Err(format!("{why}; nothing was written"))),
            },
            RecipeCommand::Capture(name) => {
                let present = self.book(set).present();
                (
                    "saved",
                    name,
                    present.and_then(|values| self.edit_recipe(set, name, Some(&values))),
                )
            }
            RecipeCommand::Edit(name, values) => {
                ("saved", name, self.edit_recipe(set, name, Some(values)))
            }
            RecipeCommand::Delete(name) => ("deleted", name, self.edit_recipe(set, name, None)),
        };
        let values = done.clone().unwrap_or_default();
        let answer = done.map(drop).map_err(WriteError::Failed);
        let line = format!(
            "{origin} {verb} recipe {name:?} of {}{values}: {}",
            set.name,
            outcome(&answer)
        );
        self.effects.log(vigia_store::Book::Audit, Level::Info, line);
        self.effects.answer(waiter, answer);
    }

    /// Saves a recipe with these changes, or with none deletes it. Gives its values in words.
    fn edit_recipe(
        &mut self,
        set: &Recipes,
        name: &str,
        changes: Option<&[(String, Value)]>,
    ) -> Result<String, String> {
        if self.effects.is_state_unread {
            return Err("the stored recipes cannot be read now; the alarms say why".into());
        }
        let before = self.book(set).find(name).map(|values| format!(" (was {})", in_words(values)));
        let (name, edit, words) = match changes {
            Some(changes) => {
                let (name, values) = self.book(set).edited(name, changes)?;
                let words = format!(" as {}", in_words(&values));
                (name, Some(Edit::Saved(values)), words)
            }
            None => {
                self.book(set).find(name)?;
                let is_declared = set.declared.iter().any(|declared| *declared.0 == *name.trim());
                (name.trim().into(), is_declared.then_some(Edit::Deleted), String::new())
            }
        };
        self.effects.keep(Change::Recipe(set.name.clone(), name, edit));
        let count = self.tags.samples[set.edits.index()].number().unwrap_or_default() as u64;
        self.tags.feed(set.edits, Ok(((count + 1).into(), false)), &mut self.effects);
        Ok(words + before.unwrap_or_default().as_str())
    }

    /// A recipe's writes, if each is one that its tag takes now.
    fn check_recipe(&self, set: &Recipes, name: &str) -> Result<Vec<(TagId, Value)>, String> {
        if self.loadings.iter().any(|loading| loading.set == set.name) {
            return Err("a recipe of this set is being loaded".into());
        }
        let book = self.book(set);
        let values = book.find(name)?;
        let write = |id: &TagId| {
            let tag = self.plant.tag(*id);
            let value = values
                .get(&tag.name)
                .ok_or_else(|| format!("it has no value for {}; give it one", tag.name))?;
            self.check_recipe_write(*id, value).map_err(|why| format!("{}: {why}", tag.name))?;
            Ok((*id, value.clone()))
        };
        set.tags.iter().map(write).collect()
    }

    /// Makes sure that a tag takes a value now, and that it would reach its device.
    fn check_recipe_write(&self, id: TagId, value: &Value) -> Result<(), String> {
        let tag = self.plant.tag(id);
        self.tags.check_write(&tag.name, Property::Value, value)?;
        match tag.device() {
            Some(_) if !self.tags.is_fed(id) => Err("its provider is off".into()),
            device => device
                .and_then(|device| self.links.why_down(device))
                .map_or(Ok(()), |why| Err(why.to_string())),
        }
    }

    pub(crate) fn is_loading_recipe(&self) -> bool {
        !self.loadings.is_empty()
    }

    /// Goes on with the loads whose devices have answered.
    pub(super) fn load_recipes(&mut self) {
        for loading in std::mem::take(&mut self.loadings) {
            self.load_recipe(loading);
        }
    }

    /// Makes writes up to the next that a device must answer. Those inside the plant take effect in one moment.
    fn load_recipe(&mut self, mut loading: Loading) {
        if loading.is_waiting() {
            return self.loadings.push(loading);
        }
        let mut answer = loading.take_answer();
        self.caused_by(Chain::default(), |scanner| {
            while answer.is_ok()
                && loading.awaited.is_none()
                && let Some((id, value)) = loading.writes.get(loading.done).cloned()
            {
                answer = scanner.write_for_recipe(&mut loading, id, value);
            }
        });
        if loading.awaited.is_some() {
            self.loadings.push(loading)
        } else {
            loading.end(answer, &mut self.effects)
        }
    }

    fn write_for_recipe(
        &mut self,
        loading: &mut Loading,
        id: TagId,
        value: Value,
    ) -> Result<(), WriteError> {
        if !Arc::ptr_eq(&loading.plant, &self.plant) || self.scripts.is_stopping() {
            return Err(WriteError::Failed("the plant was reloaded or stopped meanwhile".into()));
        }
        let plant = Arc::clone(&self.plant);
        let tag = plant.tag(id);
        self.check_recipe_write(id, &value).map_err(WriteError::Failed)?;
        let asker = if tag.device().is_some() && !self.gate.is_simulating() {
            Asker::Waiting(loading.await_answer().into())
        } else {
            loading.done += 1;
            Asker::Gone
        };
        let write = Write {
            insists: true,
            ..Write::new(&tag.name, Property::Value, value, loading.origin.clone())
        };
        self.route(write, asker);
        Ok(())
    }
}
