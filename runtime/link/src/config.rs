//! A link as the descriptor declares it.

use crate::simulator::Simulate;
use crate::{Job, Plan, Running};
use std::{any::Any, fmt::Display, sync::Arc};
use vigia_core::TagId;
use vigia_descriptor::{LinkShape, Node, Point, TagBook, TagSlot};

/// The fault that stands while a link uses its backup host.
pub const BACKUP: &str = "backup";

/// A link's settings and tags, as read from the descriptor.
pub trait LinkConfig: Any + Send + Sync {
    /// What the rest of the plant must know about it.
    fn shape(&self) -> LinkShape;
    /// Reads the attributes that place a tag on it. Tags come in rising order of id.
    fn read_tag(&mut self, node: &Node, slot: TagSlot) -> Option<Point>;
    /// Reads those of a tag's attributes that name other tags, once all are declared.
    fn finish_tag(&mut self, _node: &Node, _tag: TagId, _tags: &TagBook) {}

    /// Takes a group of tags that are computed together. A driver that reads them in several requests needs
    /// [`Rounds`](crate::Rounds).
    fn group_tags(&mut self, _group: &[TagId]) {}

    /// Where a tag is, for people.
    fn address(&self, tag: TagId) -> String;
    /// Whether a reload has left its own settings as they were, so that it may stay connected. Its tags do not count,
    /// and devices past its first need not: those go by their names.
    /// A type whose settings cannot be compared goes by their description.
    fn has_settings_of(&self, other: &dyn LinkConfig) -> bool {
        Any::type_id(self) == (other as &dyn Any).type_id()
            && self.shape().summary == other.shape().summary
    }
    /// The step between the values that a real-valued tag's device can hold, if it is known.
    fn resolution(&self, _tag: TagId) -> Option<f64> {
        None
    }
    /// What it will do to its bus, if it is one that can be planned.
    fn plan(&self) -> Option<Box<dyn Plan>> {
        None
    }
    /// What plays the devices of this type of link for `vigia sim`, if anything does.
    fn simulator(&self) -> Option<Simulate> {
        None
    }
    /// Whether its driver blocks, as that of a serial port does. All other links share one thread.
    fn needs_thread(&self) -> bool {
        false
    }
    /// Gives [`supervise`](crate::supervise) with its driver.
    fn run(self: Arc<Self>, job: Job) -> Running;
}

/// Another link's settings, if it is of this type.
pub fn as_type<T: LinkConfig>(other: &dyn LinkConfig) -> Option<&T> {
    (other as &dyn Any).downcast_ref()
}

/// Adds a link's backup host to its shape, if it has one.
pub fn describe_backup(shape: &mut LinkShape, backup: Option<impl Display>) {
    if let Some(backup) = backup {
        let first_line = shape.summary.find('\n').unwrap_or(shape.summary.len());
        shape.summary.insert_str(first_line, &format!(", backup {backup}"));
        shape.faults.push(BACKUP);
    }
}
