//! What a set's recipes are: those of the descriptor, under the edits that people have made.

use crate::recipes::agrees;
use crate::scan::{effects::Effects, tags::Table};
use crate::{Recipe, RecipeSet};
use std::sync::Arc;
use vigia_core::plant::{Plant, no_such};
use vigia_core::recipe::{Edit, MAX_RECIPES, Recipes, Values, parse_name};
use vigia_core::{TagId, Value};
use vigia_store::{Change, State};

/// One set of recipes.
pub(super) struct Book<'a> {
    pub set: &'a Recipes,
    pub tags: &'a Table,
    pub state: &'a State,
    pub is_simulating: bool,
}

impl Book<'_> {
    /// Those of the descriptor come first, and then the others by name.
    fn all(&self) -> Vec<(&Arc<str>, &Values)> {
        let mut all: Vec<_> =
            self.set.declared.iter().map(|(name, values)| (name, values)).collect();
        for ((_, name), edit) in self.state.recipes.iter().filter(|(key, _)| key.0 == self.set.name)
        {
            match (all.iter().position(|known| known.0 == name), edit) {
                (Some(index), Edit::Saved(values)) => all[index].1 = values,
                (None, Edit::Saved(values)) => all.push((name, values)),
                (Some(index), Edit::Deleted) => _ = all.remove(index),
                (None, Edit::Deleted) => {}
            }
        }
        all
    }

    fn trouble(&self) -> Option<String> {
        let why = self.tags.samples[self.set.edits.index()].quality.reason()?;
        Some(format!(
            "the edits of these recipes are not known ({why}). To go on from the descriptor's, save one"
        ))
    }

    pub fn find(&self, name: &str) -> Result<&Values, String> {
        self.trouble().map_or(Ok(()), Err)?;
        let all = self.all();
        let found = all.iter().find(|known| **known.0 == *name.trim());
        found
            .map(|known| known.1)
            .ok_or_else(|| no_such("recipe", name, all.iter().map(|known| &**known.0)))
    }

    pub fn describe(&self) -> RecipeSet {
        let plant = self.tags.plant();
        let present =
            |id: &TagId| (plant.tag(*id).name.clone(), self.tags.samples[id.index()].clone());
        let tags: Vec<_> = self.set.tags.iter().map(present).collect();
        let recipe = |(name, values): (&Arc<str>, &Values)| {
            let differing =
                self.set.tags.iter().map(|id| (&plant.tag(*id).name, self.real_value(*id))).filter(
                    |(tag, present)| {
                        !present
                            .zip(values.get(*tag))
                            .is_some_and(|(present, wanted)| agrees(present, wanted))
                    },
                );
            Recipe {
                name: name.clone(),
                values: tags.iter().map(|(tag, _)| values.get(tag).cloned()).collect(),
                differs: differing.map(|(tag, _)| tag.clone()).collect(),
            }
        };
        let trouble = self.trouble();
        let recipes = self.all().into_iter().filter(|_| trouble.is_none()).map(recipe).collect();
        RecipeSet { name: self.set.name.clone(), tags, recipes, trouble }
    }

    /// What a tag is known to have. A simulated value counts only in a simulation.
    fn real_value(&self, id: TagId) -> Option<&Value> {
        let sample = &self.tags.samples[id.index()];
        sample.current().filter(|_| {
            (self.is_simulating || !sample.is_simulated()) && !self.tags.is_provisional(id)
        })
    }

    /// The values that the set's tags have now.
    pub fn present(&self) -> Result<Vec<(String, Value)>, String> {
        let present = |id: &TagId| {
            let name = &self.tags.plant().tag(*id).name;
            self.real_value(*id)
                .map(|value| (name.to_string(), value.clone()))
                .ok_or_else(|| format!("{name} has no good value now"))
        };
        self.set.tags.iter().map(present).collect()
    }

    /// A recipe's name, and its values once these have taken the place of its own.
    pub fn edited(
        &self,
        name: &str,
        changes: &[(String, Value)],
    ) -> Result<(Arc<str>, Values), String> {
        let (plant, name) = (self.tags.plant(), parse_name(name)?);
        let tags = || self.set.tags.iter().map(|id| plant.tag(*id));
        let known = self.find(&name).ok();
        if known.is_none() && self.all().len() >= MAX_RECIPES {
            return Err(format!("a set has at most {MAX_RECIPES} recipes; delete one first"));
        }
        if let Some((other, _)) =
            changes.iter().find(|(name, _)| tags().all(|tag| *tag.name != **name))
        {
            return Err(no_such("tag in this set", other, tags().map(|tag| &*tag.name)));
        }
        // It keeps its values for tags that have left the set, in case they come back.
        let mut values = known.cloned().unwrap_or_default();
        for tag in tags() {
            let given = changes.iter().find(|(name, _)| *tag.name == **name);
            let value = match (given, known) {
                (Some((_, value)), _) => Some(
                    tag.scale(tag.accept(value).map_err(|why| format!("{}: {why}", tag.name))?),
                ),
                (None, Some(known)) => known.get(&tag.name).cloned(),
                (None, None) => {
                    return Err(format!("a new recipe needs a value for {} too", tag.name));
                }
            };
            values.extend(value.map(|value| (tag.name.clone(), value)));
        }
        Ok((name, values))
    }
}

/// Has the stored edits follow the renames of a load's sets and tags.
pub(in crate::scan) fn follow_renames(plant: &Plant, effects: &mut Effects) {
    for ((set, name), before) in effects.state().recipes.clone() {
        let mut edit = before.clone();
        if let Edit::Saved(values) = &mut edit {
            for (old_name, id) in &plant.renamed {
                if let Some(value) = values.remove(old_name) {
                    values.entry(plant.tag(*id).name.clone()).or_insert(value);
                }
            }
        }
        let successor = plant
            .recipes
            .iter()
            .find(|new| new.was.as_ref() == Some(&set))
            .map(|new| new.name.clone());
        match successor
            .filter(|new| !effects.state().recipes.contains_key(&(new.clone(), name.clone())))
        {
            Some(new) => {
                effects.keep(Change::Recipe(new, name.clone(), Some(edit)));
                effects.keep(Change::Recipe(set, name, None));
            }
            None if edit != before => effects.keep(Change::Recipe(set, name, Some(edit))),
            None => {}
        }
    }
}
