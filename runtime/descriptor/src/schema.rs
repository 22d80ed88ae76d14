//! The descriptor's XML Schema, with which editors complete and explain it.

/// The schema.
pub const TEXT: &str = include_str!("../plant.xsd");
/// Where a new plant keeps its copy.
pub const FILE: &str = ".vigia/plant.xsd";

/// A descriptor for a plant's `config` folder, with its root pointing to that copy.
pub fn named_in(descriptor: &str) -> String {
    let root = descriptor.find("<plant").unwrap_or(0);
    let end = descriptor[root..].find('>').map_or(descriptor.len(), |end| root + end);
    let (before, after) = descriptor.split_at(end);
    format!(
        "{before}\n       xmlns:xsi=\"http://www.w3.org/2001/XMLSchema-instance\" xsi:noNamespaceSchemaLocation=\"../{FILE}\"{after}"
    )
}
