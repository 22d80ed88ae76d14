//! Notes what the readers ask of each element, so that a test can hold the schema against it.

use std::cell::RefCell;
use std::collections::BTreeSet;

thread_local! {
    static ASKED: RefCell<Option<BTreeSet<String>>> = const { RefCell::new(None) };
}

pub(crate) fn note<I: Iterator<Item = String>>(words: impl FnOnce() -> I) {
    ASKED.with_borrow_mut(|asked| asked.as_mut().map(|asked| asked.extend(words())));
}

/// What is asked for while `read` loads descriptors: each child as `parent/element/child`, each
/// attribute as `parent/element@name`, and each of its fixed words as `parent/element@name=word`.
pub fn vocabulary(read: impl FnOnce()) -> BTreeSet<String> {
    ASKED.set(Some(BTreeSet::new()));
    read();
    ASKED.take().unwrap_or_default()
}
