//! `was`, on tags and on alarms.

use crate::Node;
use std::collections::HashSet;
use vigia_core::plant::RESERVED;

/// The old names given so far to one kind of thing.
#[derive(Default)]
pub(super) struct OldNames<'a>(HashSet<&'a str>);

impl<'a> OldNames<'a> {
    /// An element's old name, unless something else has that name now.
    pub fn read(&mut self, node: &Node<'a>, is_in_use: impl Fn(&str) -> bool) -> Option<&'a str> {
        let old = node.text("was").filter(|old| !old.is_empty())?;
        let what = node.kind();
        if old.starts_with(RESERVED) || old.contains(',') {
            node.error(
                "was",
                format!("no {what} can have been named \"{old}\""),
                "give its one last name",
            );
        } else if is_in_use(old) {
            let cause = format!(
                "\"{old}\" is still the name of this or another {what}, so nothing is taken over from it"
            );
            node.warn("was", cause, "remove was, or give that name up first");
        } else if !self.0.insert(old) {
            let cause = format!("another {what} already was \"{old}\"");
            node.error("was", cause, "keep was on the one that takes over its state");
        } else {
            return Some(old);
        }
        None
    }
}
