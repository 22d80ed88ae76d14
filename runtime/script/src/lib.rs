//! Rhai expressions and event scripts, in a sandbox with no files, network or processes.

mod compile;
mod expression;
mod language;
mod memory;
mod names;
mod script;

use std::sync::{Arc, LazyLock, OnceLock};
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
    /// The engine for scripts, if there are such functions.
    extended: OnceLock<Arc<compile::Dialect>>,
}

// Building an engine takes longer than reading a small plant, so all loads share these.
static EXPRESSIONS: LazyLock<Arc<compile::Dialect>> =
    LazyLock::new(|| Arc::new(expression::dialect()));
static SCRIPTS: LazyLock<Arc<compile::Dialect>> = LazyLock::new(|| Arc::new(script::dialect(&[])));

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
        Ok(Arc::new(expression::Compiled::new(&EXPRESSIONS, code, tags)?))
    }

    fn script(&self, code: &Code, tags: &Names) -> Result<Arc<dyn Script>, Vec<Diagnostic>> {
        let dialect = if self.functions.is_empty() {
            &*SCRIPTS
        } else {
            self.extended.get_or_init(|| Arc::new(script::dialect(&self.functions)))
        };
        Ok(Arc::new(script::Compiled::new(dialect, code, tags)?))
    }
}

#[cfg(test)]
mod tests;
