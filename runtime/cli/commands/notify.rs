//! `vigia notify`.

use super::{Outcome, PlantFile, print};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    plant: PlantFile,
    /// Only the mail or webhook with this name
    #[arg(long)]
    name: Option<String>,
}

pub fn run(arguments: Arguments) -> Outcome {
    let loaded = arguments.plant.load()?;
    let chosen =
        loaded.plant.services.iter().zip(&loaded.services).filter(|(service, _)| {
            arguments.name.as_ref().is_none_or(|name| **name == *service.name)
        });
    let (mut failures, mut count) = (Vec::new(), 0);
    for (name, sent) in chosen.filter_map(|(service, config)| {
        Some((&service.name, config.send_test(&loaded.plant.name)?))
    }) {
        count += 1;
        let stuck = vigia_export::outbox::stuck_outbox(&loaded.store_folder(false), name);
        match (sent, stuck) {
            (Ok(()), None) => print(&format!("{name}: sent\n"))?,
            (Ok(()), Some(stuck)) => {
                failures.push(format!("{name}: the test message left, but {stuck}"))
            }
            (Err(why), None) => failures.push(format!("{name}: {why}")),
            (Err(why), Some(stuck)) => failures.push(format!("{name}: {why}. Also, {stuck}")),
        }
    }
    failures
        .extend((count == 0).then(|| "there is no such <mail> or <webhook> in <servers>".into()));
    if failures.is_empty() { Ok(()) } else { Err(failures.join("\nerror: ").into()) }
}
