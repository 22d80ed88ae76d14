//! `vigia plan`.

use super::{Outcome, PlantFile, print};
use serde_json::json;
use vigia_engine::Loaded;
use vigia_link::plan::Sheet;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    plant: PlantFile,
    /// Print JSON, with every request and tag. Times are in milliseconds
    #[arg(long)]
    json: bool,
}

fn sheets(loaded: &Loaded) -> impl Iterator<Item = (&vigia_core::plant::LinkInfo, Option<Sheet>)> {
    loaded
        .plant
        .links
        .iter()
        .zip(&loaded.links)
        .map(|(link, config)| (link, config.plan().map(|plan| plan.sheet(&loaded.plant))))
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
