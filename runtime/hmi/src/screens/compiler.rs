//! Drives Slint's compiler, and puts its messages into the user's files.

use super::{Sources, names, outline};
use crate::library;
use slint_interpreter::{Compiler, ComponentDefinition, DiagnosticLevel};
use std::path::{Path, PathBuf};
use std::{cell::RefCell, rc::Rc, task};
use vigia_core::diagnostic::Diagnostic;
use vigia_core::plant::Plant;
use vigia_descriptor::files;

pub(super) fn compile(
    wrapper: &str,
    path: Option<&Path>,
    sources: &Rc<RefCell<Sources>>,
) -> slint_interpreter::CompilationResult {
    let mut compiler = Compiler::new();
    compiler.set_style("fluent".into());
    compiler
        .set_library_paths([("vigia".into(), Path::new(library::ROOT).join("vigia.slint"))].into());
    let sources = sources.clone();
    compiler.set_file_loader(move |path| {
        let text = library::source(path).map(String::from).or_else(|| {
            let mut sources = sources.borrow_mut();
            if !sources.contains_key(path) {
                let shown = std::env::current_dir()
                    .ok()
                    .and_then(|here| path.strip_prefix(here).ok().map(PathBuf::from));
                let file = files::read(shown.as_deref().unwrap_or(path), None).ok()?;
                let outline = outline::outline(&file.file.text);
                sources.insert(path.into(), (file, outline));
            }
            sources.get(path).map(|(file, _)| file.file.text.clone())
        });
        Box::pin(std::future::ready(text.map(Ok)))
    });
    let path = path.map_or_else(|| Path::new(library::ROOT).join("window.slint"), PathBuf::from);
    let mut future = std::pin::pin!(compiler.build_from_source(wrapper.into(), path));
    // The loader never waits, so this is ready at once.
    loop {
        if let task::Poll::Ready(result) =
            future.as_mut().poll(&mut task::Context::from_waker(task::Waker::noop()))
        {
            return result;
        }
    }
}

/// `own` is the file and the component of a root that is not the generated one.
pub(super) fn build(
    wrapper: &str,
    own: Option<(&Path, &str)>,
    sources: Sources,
    plant: &Plant,
    mistakes: &mut Vec<Diagnostic>,
) -> (Option<ComponentDefinition>, Rc<Sources>) {
    let sources = Rc::new(RefCell::new(sources));
    let result = compile(wrapper, own.map(|own| own.0), &sources);
    let sources = sources.take();
    let errors: Vec<_> =
        result.diagnostics().filter(|found| found.level() == DiagnosticLevel::Error).collect();
    let is_users = |error: &&slint_interpreter::Diagnostic| {
        error.source_file().is_some_and(|path| sources.contains_key(path))
    };
    // A broken screen breaks the generated source too, which would only confuse.
    let has_own = errors.iter().any(|error| is_users(&error));
    for error in errors.iter().filter(|error| !has_own || is_users(error)).take(50) {
        let (path, (line, column)) =
            (error.source_file().unwrap_or(Path::new("")), error.line_column());
        mistakes.push(match sources.get(path) {
            Some((file, _)) => {
                let start = file
                    .file
                    .text
                    .split_inclusive('\n')
                    .take(line.saturating_sub(1))
                    .map(str::len)
                    .sum::<usize>()
                    + column.saturating_sub(1);
                Diagnostic::new(
                    file.at(start..start + error.length()),
                    error.message(),
                    names::cure(error.message()),
                )
            }
            None => Diagnostic {
                cause: format!(
                    "the screens do not fit the shell: {} ({}:{line})",
                    error.message(),
                    path.display()
                ),
                at: plant.screens.first().map(|screen| screen.at.clone()),
                cure: "look at each screen's exported component".into(),
            },
        });
    }
    (
        result.component(own.map_or("VigiaWindow", |own| own.1)).filter(|_| errors.is_empty()),
        Rc::new(sources),
    )
}
