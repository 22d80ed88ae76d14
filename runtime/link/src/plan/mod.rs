//! What a link expects of its bus, before it is commissioned.

mod polled;

pub use polled::{PlannedRequest, Polled};

use std::time::Duration;
use vigia_core::{plant::Plant, time::show_duration};

/// A link's plan.
pub trait Plan {
    /// The share of the bus's time that its periodic traffic needs.
    fn load(&self) -> f64;
    /// What `vigia plan` says of it.
    fn sheet(&self, plant: &Plant) -> Sheet;
}

/// A plan, written out.
pub struct Sheet {
    /// For people.
    pub text: String,
    /// For programs.
    pub json: serde_json::Value,
    /// What does not fit, and what would.
    pub trouble: Option<String>,
}

/// A time in milliseconds.
pub fn ms(time: Duration) -> f64 {
    time.as_nanos() as f64 / 1e6
}

/// A schedule's elementary cycle and its macro-cycle, in words.
pub fn cycles(elementary: Duration, whole: Option<Duration>) -> String {
    match whole {
        Some(whole) if whole == elementary => format!("one cycle of {}", show_duration(whole)),
        Some(whole) => format!(
            "macro-cycle {}: {} elementary cycles of {}",
            show_duration(whole),
            whole.as_nanos() / elementary.as_nanos().max(1),
            show_duration(elementary)
        ),
        None => format!(
            "elementary cycle {}; the macro-cycle is over a year",
            show_duration(elementary)
        ),
    }
}

/// A column of a picture, as high as this share.
pub fn bar(share: f64) -> char {
    ['·', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'][((share * 8.0 - 1e-6).ceil() as usize).min(8)]
}

/// The first few names, and a count of the rest.
pub fn some<'a>(names: impl Iterator<Item = &'a str>, most: usize) -> String {
    let names: Vec<&str> = names.collect();
    let rest = if names.len() > most {
        format!(" and {} more", names.len() - most)
    } else {
        String::new()
    };
    format!("{}{rest}", names[..names.len().min(most)].join(", "))
}
