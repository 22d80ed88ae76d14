//! Compiles code, and finds at load what Rhai would find only when it runs.

use crate::names::{Rewritten, dotted, rewrite};
use rhai::{
    AST, ASTNode, Dynamic, Engine, Expr, FnCallExpr, ParseError, ParseErrorType, Position, Scope,
    Stmt,
};
use std::collections::HashSet;
use vigia_core::diagnostic::{Diagnostic, nearest, suggest};
use vigia_core::{TagId, code::Code, plant::Names};

/// The longest script or expression, in bytes.
const MAX_CODE: usize = 256 << 10;
const MAX_MISTAKES: usize = 20;

/// Calls that Rhai handles itself, and so does not list.
const BUILT_IN: [&str; 10] = [
    "print",
    "debug",
    "type_of",
    "Fn",
    "call",
    "curry",
    "is_shared",
    "is_def_var",
    "is_def_fn",
    "contains",
];

/// The tags that some code names.
type Named = Vec<(TagId, std::sync::Arc<str>)>;

/// One of the two forms of code: its engine, and the names that it knows.
pub(crate) struct Dialect {
    pub engine: Engine,
    is_expression: bool,
    variables: &'static [&'static str],
    /// Each function's name and number of arguments.
    functions: HashSet<(String, usize)>,
}

impl Dialect {
    pub fn new(engine: Engine, is_expression: bool, variables: &'static [&'static str]) -> Self {
        let listed = engine.collect_fn_metadata(
            None,
            |info| Some((info.metadata.name.to_string(), info.metadata.num_params)),
            true,
        );
        let functions = listed.into_iter().filter(|(name, _)| name != "sleep").collect();
        Self { engine, is_expression, variables, functions }
    }

    /// The compiled code and the tags that it names.
    pub fn compile(&self, code: &Code, tags: &Names) -> Result<(AST, Named), Vec<Diagnostic>> {
        if code.text.len() > MAX_CODE {
            return Err(vec![Diagnostic::new(
                code.locate(0..1),
                format!("the code is longer than {} KiB", MAX_CODE >> 10),
                "split it",
            )]);
        }
        if self.is_expression && code.text.trim().is_empty() {
            return Err(vec![Diagnostic::new(
                code.locate(0..0),
                "the expression is empty",
                "write one, such as a + b",
            )]);
        }
        let source = rewrite(code.text, tags, self.variables);
        let no_tag = |span: std::ops::Range<usize>, what: &str| {
            let name = &code.text[span.clone()];
            Diagnostic::new(
                code.locate(span),
                format!("no {what} named \"{name}\""),
                suggest(name, tags.keys().map(|name| &**name)),
            )
        };
        let mut mistakes: Vec<_> = source
            .unknown
            .iter()
            .take(MAX_MISTAKES)
            .map(|span| no_tag(span.clone(), "tag"))
            .collect();
        let mut scope = Scope::new();
        self.variables.iter().for_each(|name| _ = scope.push_dynamic(*name, Dynamic::UNIT));
        while mistakes.len() < MAX_MISTAKES {
            let parsed = match self.is_expression
                && !source.text.split_whitespace().any(|word| word == "let")
            {
                true => self.engine.compile_expression_with_scope(&scope, &source.text),
                false => self.engine.compile_with_scope(&scope, &source.text),
            };
            let error = match parsed {
                Ok(ast) => {
                    mistakes.extend(self.unknown_functions(&ast, code, &source));
                    return if mistakes.is_empty() {
                        Ok((ast, source.tags))
                    } else {
                        Err(mistakes)
                    };
                }
                Err(error) => error,
            };
            let ParseErrorType::VariableUndefined(name) = error.err_type() else {
                mistakes.push(syntax_error(&error, code, &source));
                break;
            };
            // Declaring it lets the parser go on to the next mistake.
            let start = source.original(offset(&source.text, error.position())).0;
            mistakes.push(no_tag(
                start..start + dotted(code.text.get(start..).unwrap_or_default()).len(),
                "tag or variable",
            ));
            scope.push_dynamic(name.as_str(), Dynamic::UNIT);
        }
        Err(mistakes)
    }

    fn unknown_functions(&self, ast: &AST, code: &Code, source: &Rewritten) -> Vec<Diagnostic> {
        let own: Vec<(String, usize)> = ast
            .iter_functions()
            .map(|function| (function.name.into(), function.params.len()))
            .collect();
        let known = || self.functions.iter().chain(&own);
        let mut mistakes = Vec::new();
        ast.walk(&mut |path| {
            let (call, position, is_method): (&FnCallExpr, _, _) = match path.last() {
                Some(
                    ASTNode::Expr(Expr::FnCall(call, at)) | ASTNode::Stmt(Stmt::FnCall(call, at)),
                ) => (call, *at, false),
                Some(ASTNode::Expr(Expr::MethodCall(call, at))) => (call, *at, true),
                _ => return true,
            };
            let name = call.name.as_str();
            if call.op_token.is_some()
                || !name.starts_with(char::is_alphabetic)
                || BUILT_IN.contains(&name)
            {
                return true;
            }
            let counts: Vec<usize> =
                known().filter(|function| function.0 == name).map(|function| function.1).collect();
            let (cause, cure) = match counts.iter().min() {
                // A method may also be a closure kept in a map.
                _ if is_method && source.text.contains(['|']) => return true,
                Some(_) if is_method || counts.contains(&call.args.len()) => return true,
                Some(count) => (
                    format!("{name} does not take {} arguments", call.args.len()),
                    format!("give it {count}"),
                ),
                None => {
                    let near = nearest(name, known().map(|function| function.0.as_str()))
                        .map(|near| format!("did you mean \"{near}\"?"));
                    let general = if self.is_expression {
                        "an expression only reads and computes"
                    } else {
                        "the manual's page on scripts lists the functions"
                    };
                    (format!("no function named \"{name}\""), near.unwrap_or(general.into()))
                }
            };
            let start = source.original(offset(&source.text, position)).0;
            mistakes.push(Diagnostic::new(code.locate(start..start + name.len()), cause, cure));
            mistakes.len() < MAX_MISTAKES
        });
        mistakes
    }
}

fn offset(text: &str, position: Position) -> usize {
    let Some(line) = position.line() else { return text.len() };
    let start: usize = text.split_inclusive('\n').take(line - 1).map(str::len).sum();
    start
        + text[start..]
            .chars()
            .take(position.position().unwrap_or(1) - 1)
            .map(char::len_utf8)
            .sum::<usize>()
}

fn syntax_error(error: &ParseError, code: &Code, source: &Rewritten) -> Diagnostic {
    let (start, tag) = source.original(offset(&source.text, error.position()));
    let misused = |tag: &std::ops::Range<usize>| {
        let declared = ["let", "const", "for", "|"]
            .iter()
            .any(|word| code.text[..tag.start].trim_end().ends_with(word));
        declared
            || matches!(
                error.err_type(),
                ParseErrorType::AssignmentToInvalidLHS(_) | ParseErrorType::AssignmentToConstant(_)
            )
    };
    match tag.filter(misused) {
        Some(tag) => {
            let name = &code.text[tag.clone()];
            let cure = format!(
                "to change it, call write(\"{name}\", value); a variable needs another name"
            );
            Diagnostic::new(code.locate(tag), format!("\"{name}\" is a tag, not a variable"), cure)
        }
        None => Diagnostic::new(
            code.locate(start..start + 1),
            format!("this is not valid Rhai: {}", error.err_type()),
            "look here and just before for a missing ; ) } or operand",
        ),
    }
}
