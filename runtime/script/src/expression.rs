//! Expressions, which run on the scan thread.

use crate::compile::Dialect;
use crate::language::{self, Outcome, cause, from_dynamic, why_unusable};
use rhai::{AST, Dynamic};
use std::{cell::RefCell, sync::Arc};
use vigia_core::code::{Code, Expression};
use vigia_core::together::Samples;
use vigia_core::{Reason, Sample, TagId, Value, ValueType, diagnostic::Diagnostic, plant::Names};

const MAX_OPERATIONS: u64 = 10_000;

/// The expression that this thread is evaluating.
#[derive(Default)]
struct Current {
    inputs: Vec<(Arc<str>, Sample)>,
    simulated: bool,
}

thread_local! {
    static CURRENT: RefCell<Current> = RefCell::default();
}

fn input(name: &str, used: bool) -> Outcome<Sample> {
    CURRENT.with_borrow_mut(|current| {
        let found = current.inputs.iter().find(|input| &*input.0 == name);
        let sample = &found.ok_or("an expression reads only the tags that it names in full")?.1;
        current.simulated |= used && sample.is_simulated();
        Ok(sample.clone())
    })
}

pub(crate) fn dialect() -> Dialect {
    Dialect::new(language::engine(MAX_OPERATIONS, input), true, &[])
}

pub(crate) struct Compiled {
    dialect: Arc<Dialect>,
    ast: AST,
    text: String,
    inputs: Vec<TagId>,
    names: Vec<Arc<str>>,
}

impl Compiled {
    pub fn new(dialect: &Arc<Dialect>, code: &Code, tags: &Names) -> Result<Self, Vec<Diagnostic>> {
        let (ast, named) = dialect.compile(code, tags)?;
        let (inputs, names) = named.into_iter().unzip();
        Ok(Self { dialect: dialect.clone(), ast, text: code.text.into(), inputs, names })
    }
}

impl Expression for Compiled {
    fn text(&self) -> &str {
        &self.text
    }

    fn inputs(&self) -> &[TagId] {
        &self.inputs
    }

    fn evaluate(&self, samples: Samples) -> Result<(Value, bool), Reason> {
        CURRENT.with_borrow_mut(|current| {
            current.simulated = false;
            current.inputs.clear();
            current.inputs.extend(
                self.names
                    .iter()
                    .cloned()
                    .zip(self.inputs.iter().map(|tag| samples.get(*tag).clone())),
            );
        });
        let result = self
            .dialect
            .engine
            .eval_ast::<Dynamic>(&self.ast)
            .map_err(|error| explain(&cause(&error)))?;
        let value = ValueType::Any.admit(&from_dynamic(result).map_err(Reason::verbatim)?)?;
        Ok((value, CURRENT.with_borrow(|current| current.simulated)))
    }
}

/// The reason for an error, which Rhai passes on as text.
fn explain(error: &str) -> Reason {
    CURRENT.with_borrow(|current| {
        match current.inputs.iter().find(|(name, sample)| why_unusable(name, sample) == error) {
            Some((name, sample)) => Reason::for_bad_input(name, sample),
            None => Reason::verbatim(error),
        }
    })
}
