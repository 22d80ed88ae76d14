//! `vigia plan`.

mod polled;
mod ring;
mod worldfip;

use super::{Outcome, PlantFile, print};
use serde_json::{Value as Json, json};
use std::time::Duration;
use vigia_core::time::show_duration;
use vigia_engine::Loaded;
use vigia_link::Plan;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    plant: PlantFile,
    /// Print JSON, with every request and tag. Times are in milliseconds
    #[arg(long)]
    json: bool,
}

/// One link's plan, for people and for programs.
struct Sheet {
    text: String,
    json: Json,
    /// What does not fit, and what would.
    trouble: Option<String>,
}

fn ms(time: Duration) -> f64 {
    time.as_nanos() as f64 / 1e6
}

fn cycles(elementary: Duration, whole: Option<Duration>) -> String {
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
fn bar(share: f64) -> char {
    ['·', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'][((share * 8.0 - 1e-6).ceil() as usize).min(8)]
}

/// The first few names, and a count of the rest.
fn some<'a>(names: impl Iterator<Item = &'a str>, most: usize) -> String {
    let names: Vec<&str> = names.collect();
    let rest = if names.len() > most {
        format!(" and {} more", names.len() - most)
    } else {
        String::new()
    };
    format!("{}{rest}", names[..names.len().min(most)].join(", "))
}

fn sheets(loaded: &Loaded) -> impl Iterator<Item = (&vigia_core::plant::LinkInfo, Option<Sheet>)> {
    loaded.plant.links.iter().zip(&loaded.links).map(|(link, config)| {
        let sheet = |plan| match plan {
            Plan::Polled(plan) => polled::sheet(&loaded.plant, &plan),
            Plan::Ring(forecast) => ring::sheet(&loaded.plant, &forecast),
            Plan::WorldFip(bus) => worldfip::sheet(&bus),
        };
        (link, config.plan().map(sheet))
    })
}

fn complaint(link: &str, trouble: &str) -> String {
    format!("link {link} does not fit: {trouble}")
}

/// A line for each link whose traffic does not fit.
pub fn troubles(loaded: &Loaded) -> Vec<String> {
    sheets(loaded)
        .filter_map(|(link, sheet)| Some(complaint(&link.name, &sheet?.trouble?)))
        .collect()
}

pub fn run(arguments: Arguments) -> Outcome {
    let loaded = arguments.plant.load()?;
    let (mut texts, mut links, mut troubles) = (Vec::new(), Vec::new(), Vec::new());
    for (link, sheet) in sheets(&loaded) {
        let title =
            format!("link {}: {}", link.name, link.summary.lines().next().unwrap_or_default());
        let Some(Sheet { text, mut json, trouble }) = sheet else {
            texts.push(format!(
                "{title}\n  Nothing to plan: its other end sends without being asked.\n"
            ));
            continue;
        };
        texts.push(format!(
            "{title}\n{text}  {}\n",
            if trouble.is_none() { "It is schedulable." } else { "It is not schedulable." }
        ));
        (json["link"], json["fits"]) = (json!(&*link.name), json!(trouble.is_none()));
        links.push(json);
        troubles.extend(trouble.map(|trouble| complaint(&link.name, &trouble)));
    }
    let fits = troubles.is_empty();
    print(&match arguments.json {
        true => format!("{:#}\n", json!({"version": 1, "fits": fits, "links": links})),
        false if texts.is_empty() => "This plant has no links.\n".into(),
        false => texts.join("\n"),
    })?;
    if fits { Ok(()) } else { Err(troubles.join("\nerror: ").into()) }
}
