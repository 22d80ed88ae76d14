//! The tags that have a `pulse`.

use super::{Reader, system};
use crate::Node;
use std::{collections::BTreeMap, time::Duration};
use vigia_core::plant::{Names, Pulse};
use vigia_core::{TagId, ValueType};

const SHORTEST: Duration = Duration::from_millis(1);
const LONGEST: Duration = Duration::from_secs(86_400);

pub(super) fn read(
    reader: &mut Reader,
    declared: &[Node],
    renamed: &Names,
) -> BTreeMap<TagId, Pulse> {
    let mut pulses = BTreeMap::new();
    for (id, node) in (0..).map(TagId).zip(declared) {
        let Some(width) = node.again().duration("pulse", SHORTEST..=LONGEST) else { continue };
        let tag = &reader.book.tags[id.index()];
        if node.peek("link").is_none() {
            node.error(
                "pulse",
                "pulse is for a link tag",
                "put it on the tag that is written to the device",
            );
        } else if tag.device().is_none() {
            // Its link has been reported already.
        } else if tag.kind != ValueType::Bool {
            let cause = format!(
                "a pulse is true and then false, and this tag is of type {}",
                tag.kind.name()
            );
            node.error("pulse", cause, "use a coil, a bit, or the codes on and off");
        } else if !tag.writable {
            node.error("pulse", "a pulse needs a tag that can be written", "use an output");
        } else {
            if node.peek("pulse").is_some_and(|given| given.value.trim().parse::<f64>().is_ok()) {
                node.warn(
                    "pulse",
                    "this pulse has no unit, so it lasts that many seconds",
                    "add its unit, as in 500ms or 2s",
                );
            }
            let was = renamed.iter().find(|(_, new)| **new == id).map(|(old, _)| &**old);
            let stuck = system::output_fault(reader, id, was, "stuck");
            pulses.insert(id, Pulse { width, stuck });
        }
    }
    pulses
}
