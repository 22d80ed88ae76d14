//! What a widget is tied to, by its `name` and its `tag`, and what it shows for a tag's state.

use super::shell::Shell;
use super::values::{list, record, string};
use crate::reasons;
use slint_interpreter::Value as Slint;
use std::sync::Arc;
use vigia_core::adapter::{Direction, Mapping, WidgetProperty};
use vigia_core::alarm::Condition;
use vigia_core::plant::{Plant, no_such};
use vigia_core::states::States;
use vigia_core::tag::{Property, Tag, WriteRole};
use vigia_core::{Reason, TagId, Value, ValueType, axis, time::local};
use vigia_engine::TagStatus;

/// One way between a tag and a widget.
#[derive(Clone)]
pub struct Tie {
    pub tag: TagId,
    pub name: Arc<str>,
    pub property: Property,
    pub mapping: Mapping,
}

impl Tie {
    /// The widget's side of a tag's state, and whether it is simulated; or why it is bad.
    pub fn forward(&self, status: &TagStatus) -> Result<(Value, bool), Reason> {
        let (value, simulated) = match (self.property, Reason::of(&status.sample)) {
            (Property::State, _) => (status.state.into(), false),
            (Property::Provider, _) => (status.provider.into(), false),
            (_, Some(reason)) => return Err(reason),
            _ => (
                status.sample.value.clone().ok_or_else(reasons::no_value)?,
                status.sample.is_simulated(),
            ),
        };
        Ok((self.mapping.forward(&value)?, simulated))
    }

    fn kind(&self, plant: &Plant) -> ValueType {
        if self.property == Property::Value {
            plant.tag(self.tag).shown_kind()
        } else {
            ValueType::Bool
        }
    }

    /// The tag's value for a widget's, if the tag would take it.
    pub fn reverse(&self, plant: &Plant, value: &Value) -> Result<Value, String> {
        let value = self.kind(plant).restate(self.mapping.reverse(value)?);
        if self.property == Property::Value {
            plant.tag(self.tag).accept(&value)?;
        }
        Ok(value)
    }

    /// A number of the tag's, on the widget's scale.
    fn place(&self, x: f64) -> Option<f64> {
        matches!(self.mapping, Mapping::Continuous(_))
            .then(|| self.mapping.forward(&x.into()).ok()?.as_f64())
            .flatten()
    }

    pub fn range(&self, plant: &Plant) -> Option<(f64, f64)> {
        let details = &plant.tag(self.tag).details;
        let (a, b) = match (&self.mapping, details.min.zip(details.max)) {
            (Mapping::Continuous(Some(scale)), _) => scale.to,
            _ if self.kind(plant) == ValueType::Bool => (0.0, 1.0),
            (Mapping::Continuous(None), range) => range?,
            _ => return None,
        };
        Some((a.min(b), a.max(b)))
    }

    /// The tag's unit, which a mapped value no longer has.
    pub fn unit<'a>(&self, plant: &'a Plant) -> &'a str {
        if self.mapping == Mapping::Continuous(None) && self.property == Property::Value {
            &plant.tag(self.tag).details.unit
        } else {
            ""
        }
    }

    pub fn title<'a>(&self, plant: &'a Plant) -> &'a str {
        let tag = plant.tag(self.tag);
        if tag.details.description.is_empty() { &tag.name } else { &tag.details.description }
    }

    fn conditions<'a>(&self, plant: &'a Plant) -> impl Iterator<Item = &'a Condition> {
        let of_tag = plant
            .alarms
            .iter()
            .filter(|alarm| alarm.tag == Some(self.tag) && self.property == Property::Value);
        of_tag.map(|alarm| &alarm.rule.condition)
    }

    /// The tags that hold its alarms' limits.
    pub fn limit_tags(&self, plant: &Plant) -> Vec<Arc<str>> {
        let holder = |condition: &Condition| match condition {
            Condition::LimitFrom(_, id) => Some(plant.tag(*id).name.clone()),
            _ => None,
        };
        self.conditions(plant).filter_map(holder).collect()
    }

    /// The words for its tag's codes, which a mapped value no longer has.
    pub fn states<'a>(&self, plant: &'a Plant) -> Option<&'a States> {
        let is_plain =
            self.mapping == Mapping::Continuous(None) && self.property == Property::Value;
        plant.tag(self.tag).details.states.as_deref().filter(|_| is_plain)
    }

    /// The limit alarms' values in rising order, each with whether it raises above.
    pub fn limits(&self, shell: &Shell) -> Vec<(f64, bool)> {
        let is_reversed = self.place(1.0) < self.place(0.0);
        let last = |id| shell.handle().read(&shell.plant().tag(id).name).ok()?.value?.as_f64();
        let limit = |condition: &Condition| {
            let (limit, value) = condition.limit(last)?;
            Some((self.place(value)?, limit.is_high() != is_reversed))
        };
        let mut limits: Vec<_> = self.conditions(shell.plant()).filter_map(limit).collect();
        limits.sort_by(|a, b| a.0.total_cmp(&b.0));
        limits
    }

    pub fn decimals(&self, plant: &Plant) -> usize {
        match &self.mapping {
            Mapping::Continuous(Some(scale)) => {
                vigia_core::tag::decimals_for(scale.to.1 - scale.to.0)
            }
            _ => plant.tag(self.tag).decimals(),
        }
    }
}

/// A value as an operator reads it.
pub fn words(value: &Value, decimals: usize, portuguese: bool) -> String {
    match value {
        Value::Bool(on) => [["Off", "On"], ["Desligado", "Ligado"]][usize::from(portuguese)]
            [usize::from(*on)]
        .into(),
        Value::Real(x) if x.abs() >= 1e12 => format!("{x:.3e}"),
        Value::Real(x) => {
            let text = format!("{x:.decimals$}");
            if text.trim_matches(['-', '0', '.']).is_empty() { text.replace('-', "") } else { text }
        }
        Value::Time(time) => local(*time).format(vigia_core::time::DATE_AND_TIME).to_string(),
        other => other.to_string(),
    }
}

/// One of a tag's values as an operator reads it.
pub fn reading(tag: &Tag, value: &Value, portuguese: bool) -> String {
    tag.words(value)
        .map_or_else(|| words(value, tag.decimals(), portuguese), |words| words.to_string())
}

/// All of a widget's ties.
#[derive(Clone, Default)]
pub struct Binding {
    pub value: Option<Tie>,
    pub text: Option<Tie>,
    pub state: Option<Tie>,
    /// Where its commands go.
    pub command: Option<Tie>,
    /// Where its being enabled goes.
    pub reports_state: Option<Tie>,
    /// Why it has no value, if it has none.
    pub missing: Option<Reason>,
}

impl Binding {
    pub fn new(plant: &Plant, name: &str, tag: &str) -> Self {
        let tie = |tag, property, mapping| Tie {
            tag,
            name: plant.tag(tag).name.clone(),
            property,
            mapping,
        };
        let plain =
            plant.names.get(tag).map(|id| tie(*id, Property::Value, Mapping::Continuous(None)));
        let missing = match plain {
            Some(_) => None,
            None if tag.is_empty() => Some(reasons::no_tag()),
            None => {
                Some(Reason::verbatim(no_such("tag", tag, plant.names.keys().map(|name| &**name))))
            }
        };
        let mut binding = Self { value: plain.clone(), command: plain, missing, ..Self::default() };
        for adapter in plant.widget_adapters.iter().filter(|adapter| adapter.widget == name) {
            let tie = Some(tie(adapter.tag, adapter.tag_property, adapter.mapping.clone()));
            let (shown, sent) = match adapter.widget_property {
                WidgetProperty::Value => (&mut binding.value, &mut binding.command),
                WidgetProperty::Text => (&mut binding.text, &mut binding.command),
                WidgetProperty::State => (&mut binding.state, &mut binding.reports_state),
            };
            if adapter.direction != Direction::ToWidget {
                sent.clone_from(&tie);
            }
            if adapter.direction != Direction::ToTag {
                *shown = tie;
            }
        }
        binding
    }

    /// The tie that its number and its details come from. A control that only commands shows its tag,
    /// since a position of its own would be a made-up value.
    pub fn main(&self) -> Option<&Tie> {
        self.value.as_ref().or(self.text.as_ref()).or(self.command.as_ref())
    }

    pub fn ties(&self) -> impl Iterator<Item = &Tie> {
        [&self.value, &self.text, &self.state, &self.command].into_iter().flatten()
    }

    pub fn facts(&self, shell: &Shell) -> Slint {
        let (plant, main) = (shell.plant(), self.main());
        let states = || main.and_then(|tie| tie.states(plant)).into_iter().flat_map(States::iter);
        let (range, limits) = (
            main.and_then(|tie| tie.range(plant)),
            main.map(|tie| tie.limits(shell)).unwrap_or_default(),
        );
        let (min, max) = range.unwrap_or((0.0, 100.0));
        let least_step = 10f64.powi(-(main.map_or(0, |tie| tie.decimals(plant)) as i32));
        let is_writable = |tie: &Tie| {
            tie.property != Property::Value
                || (plant.tag(tie.tag).writable
                    && plant.tag(tie.tag).details.write_role != WriteRole::None)
                || !plant.tag(tie.tag).provider
        };
        record([
            ("tag", string(main.map_or("", |tie| &tie.name))),
            ("title", string(main.map_or("", |tie| tie.title(plant)))),
            (
                "unit",
                string(main.filter(|_| self.text.is_none()).map_or("", |tie| tie.unit(plant))),
            ),
            ("min", min.into()),
            ("max", max.into()),
            (
                "step",
                range.map_or(1.0, |_| axis::round_step((max - min) / 200.0).max(least_step)).into(),
            ),
            ("has-range", range.is_some().into()),
            ("writable", self.command.as_ref().is_some_and(is_writable).into()),
            ("reports-state", self.reports_state.is_some().into()),
            ("low", limits.iter().rfind(|limit| !limit.1).map_or(-1e30, |limit| limit.0).into()),
            ("high", limits.iter().find(|limit| limit.1).map_or(1e30, |limit| limit.0).into()),
            ("states", list(states().map(|(_, words)| string(words)))),
            ("codes", list(states().map(|(code, _)| (code as f64).into()))),
            ("limits", list(limits.iter().map(|limit| limit.0.into()))),
        ])
    }
}
