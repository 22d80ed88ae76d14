//! The mistakes of one descriptor, and how much of each limit it has used.

use crate::limits::Limit;
use std::cell::{Cell, RefCell};
use std::{collections::HashSet, path::PathBuf, sync::Arc};
use vigia_core::diagnostic::{Diagnostic, Location, Warning};

/// Past this many mistakes, the rest are not looked into.
const MAX_MISTAKES: usize = 100;

#[derive(Default)]
pub(crate) struct Report {
    mistakes: RefCell<Vec<Diagnostic>>,
    warnings: RefCell<Vec<Warning>>,
    spent: RefCell<Vec<(Limit, usize)>>,
    is_over: Cell<bool>,
    /// What is said only once of a file.
    said: RefCell<HashSet<(PathBuf, String)>>,
    /// The mappings that could be proposed for lists, and the lists that have turned out to need one.
    proposals: RefCell<Vec<Diagnostic>>,
    unmapped: RefCell<HashSet<PathBuf>>,
    /// The lists that are read by `columns`.
    mapped: RefCell<HashSet<PathBuf>>,
}

impl Report {
    pub fn count(&self) -> usize {
        self.mistakes.borrow().len()
    }

    /// Whether a limit was passed. Nothing more is read then, so nothing more is reported.
    pub fn is_over(&self) -> bool {
        self.is_over.get()
    }

    pub fn is_closed(&self) -> bool {
        self.is_over() || self.count() >= MAX_MISTAKES
    }

    pub fn add(&self, mistake: impl FnOnce() -> Diagnostic) {
        if !self.is_closed() {
            let mistake = mistake();
            self.mistakes.borrow_mut().push(mistake);
        }
    }

    /// Adds a warning. There are as many at most as there may be mistakes.
    pub fn warn(&self, warning: impl FnOnce() -> Diagnostic) {
        if self.warnings.borrow().len() < MAX_MISTAKES {
            self.warnings.borrow_mut().push(Warning(warning()));
        }
    }

    /// Whether this has not been said of a file before.
    pub fn is_first(&self, file: &Location, cause: &str) -> bool {
        self.said.borrow_mut().insert((file.file.path.clone(), cause.into()))
    }

    pub fn note_mapped(&self, list: &Location) {
        self.mapped.borrow_mut().insert(list.file.path.clone());
    }

    pub fn is_mapped(&self, list: &Location) -> bool {
        self.mapped.borrow().contains(&list.file.path)
    }

    pub fn keep_proposal(&self, proposal: Diagnostic) {
        self.proposals.borrow_mut().push(proposal);
    }

    /// A list has a word that is unknown. If a mapping was kept for it, that stands for all its mistakes.
    pub fn propose_mapping(&self, list: &Location) {
        self.unmapped.borrow_mut().insert(list.file.path.clone());
    }

    pub fn take_warnings(&self) -> Vec<Warning> {
        self.warnings.take()
    }

    /// Adds a mistake unless its place has one. A template or a list would repeat it for each element that it makes.
    pub fn add_once(&self, place: Location, mistake: impl FnOnce(Location) -> Diagnostic) {
        let is_there = |at: &Location| at.span == place.span && Arc::ptr_eq(&at.file, &place.file);
        if !self.is_closed()
            && !self.mistakes.borrow().iter().filter_map(|known| known.at.as_ref()).any(is_there)
        {
            self.add(|| mistake(place));
        }
    }

    /// Counts `amount` against a limit, and says whether the plant is still within all of them.
    pub fn spend(&self, limit: Limit, amount: usize, at: impl FnOnce() -> Location) -> bool {
        let mut spent = self.spent.borrow_mut();
        let index = spent.iter().position(|known| known.0 == limit).unwrap_or_else(|| {
            spent.push((limit, 0));
            spent.len() - 1
        });
        spent[index].1 += amount;
        if spent[index].1 > limit.0 {
            let cure = "look for a wrong range in a <use>, or split it into several plants";
            self.add(|| {
                Diagnostic::new(at(), format!("a plant has at most {} {}", limit.0, limit.1), cure)
            });
            self.is_over.set(true);
        }
        !self.is_over()
    }

    /// The mistakes by file and line, with the descriptor's own first.
    pub fn finish(self, descriptor: &Location) -> Vec<Diagnostic> {
        let mut mistakes = self.mistakes.into_inner();
        let was_full = mistakes.len() == MAX_MISTAKES;
        let path = |mistake: &Diagnostic| mistake.at.as_ref().map(|at| at.file.path.clone());
        let unmapped = self.unmapped.into_inner();
        for proposal in self.proposals.into_inner() {
            if path(&proposal).is_some_and(|list| unmapped.contains(&list)) {
                mistakes.retain(|mistake| path(mistake) != path(&proposal));
                mistakes.push(proposal);
            }
        }
        let is_cut_short = was_full && mistakes.len() == MAX_MISTAKES;
        let place = |at: &Location| {
            (at.file.path != descriptor.file.path, at.file.path.clone(), at.span.start)
        };
        mistakes.sort_by_key(|mistake| mistake.at.as_ref().map(place));
        // A template repeats a mistake for each element that it makes.
        mistakes.dedup_by(|a, b| {
            a.cause == b.cause && a.at.as_ref().map(place) == b.at.as_ref().map(place)
        });
        if is_cut_short {
            let cause = format!("stopped after {MAX_MISTAKES} mistakes");
            mistakes.push(Diagnostic::unplaced(cause, "mend these, then check again"));
        }
        mistakes
    }
}
