//! Rhai expressions and event scripts, in a sandbox with no files, network or processes.

mod compile;
mod expression;
mod language;
mod memory;
mod names;
mod script;

use std::sync::{Arc, OnceLock};
use vigia_core::code::{Code, Compiler, Expression, Script};
use vigia_core::{Value, diagnostic::Diagnostic, plant::Names};

/// The code of a [`Function`].
pub type Call = dyn Fn(&[Value]) -> Result<Value, String> + Send + Sync;

/// A function that an embedding program offers to scripts.
#[derive(Clone)]
pub struct Function {
    /// Its name.
    pub name: String,
    /// How many values it takes.
    pub arguments: usize,
    /// What it does.
    pub call: Arc<Call>,
}

/// Compiles Rhai. Its engines are built on first use, so a plant with no code pays nothing.
#[derive(Default)]
pub struct Rhai {
    functions: Vec<Function>,
    expressions: OnceLock<Arc<compile::Dialect>>,
    scripts: OnceLock<Arc<compile::Dialect>>,
}

impl Rhai {
    /// A compiler whose scripts also have these functions.
    pub fn with(functions: &[Function]) -> Self {
        Self { functions: functions.into(), ..Self::default() }
    }
}

impl Compiler for Rhai {
    fn expression(
        &self,
        code: &Code,
        tags: &Names,
    ) -> Result<Arc<dyn Expression>, Vec<Diagnostic>> {
        let dialect = self.expressions.get_or_init(|| Arc::new(expression::dialect()));
        Ok(Arc::new(expression::Compiled::new(dialect, code, tags)?))
    }

    fn script(&self, code: &Code, tags: &Names) -> Result<Arc<dyn Script>, Vec<Diagnostic>> {
        let dialect = self.scripts.get_or_init(|| Arc::new(script::dialect(&self.functions)));
        Ok(Arc::new(script::Compiled::new(dialect, code, tags)?))
    }
}

#[cfg(test)]
mod tests;
