//! Rust values to and from the interpreter's.

use slint::{Model, ModelRc, VecModel};
use slint_interpreter::{Struct, Value};
use std::rc::Rc;

pub fn string(text: impl AsRef<str>) -> Value {
    Value::String(text.as_ref().into())
}

pub fn record<const N: usize>(fields: [(&str, Value); N]) -> Value {
    fields.into_iter().map(|(name, value)| (name.into(), value)).collect::<Struct>().into()
}

pub fn list(items: impl IntoIterator<Item = Value>) -> Value {
    Value::Model(ModelRc::new(items.into_iter().collect::<VecModel<_>>()))
}

pub fn as_text(value: Option<&Value>) -> String {
    if let Some(Value::String(text)) = value { text.into() } else { String::new() }
}

pub fn as_number(value: Option<&Value>) -> f64 {
    if let Some(Value::Number(x)) = value { *x } else { 0.0 }
}

/// A callback's argument as text.
pub fn text(arguments: &[Value], index: usize) -> String {
    as_text(arguments.get(index))
}

/// A callback's argument as a count or a key.
pub fn whole(arguments: &[Value], index: usize) -> usize {
    as_number(arguments.get(index)) as usize
}

/// A model of one row, through which a widget follows one thing.
pub struct Feed(Rc<VecModel<Value>>);

impl Feed {
    pub fn new(first: Value) -> Self {
        Self(Rc::new(vec![first].into()))
    }

    pub fn model(&self) -> Value {
        Value::Model(self.0.clone().into())
    }

    /// Gives it a new value. An equal one draws nothing.
    pub fn set(&self, value: Value) {
        if self.0.row_data(0).as_ref() != Some(&value) {
            self.0.set_row_data(0, value);
        }
    }

    /// Whether a widget holds it.
    pub fn is_held(&self) -> bool {
        Rc::strong_count(&self.0) > 1
    }

    /// Has whatever has read it, without holding it, ask for it again.
    pub fn prod(&self) {
        self.0.row_data(0).into_iter().for_each(|value| self.0.set_row_data(0, value));
    }
}
