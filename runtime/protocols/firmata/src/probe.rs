//! `vigia probe firmata`.

use crate::Config;
use crate::session::{Session, Trouble};
use vigia_link::probe::Wire;
use vigia_link::tool::{Console, Outcome, Tool};

/// Shows a board's firmware, pins and modes
#[derive(clap::Parser)]
#[command(name = "firmata")]
pub struct Probe {
    #[command(flatten)]
    wire: Wire,
}

impl Tool for Probe {
    async fn run(self, console: &dyn Console) -> Outcome {
        probe(&self.wire, console).await
    }
}

async fn probe(wire: &Wire, console: &dyn Console) -> Outcome {
    /// A board that resets when its port opens is deaf for a few seconds.
    const TRIES: usize = 6;
    let config = wire.config("firmata", &[("timeout", wire.timeout())], Config::read)?;
    let mut session =
        Session::open(&config.endpoint, config.timeout, &wire.context(console)).await?;
    let mut greeted = session.greet().await;
    for _ in 1..TRIES {
        if greeted.is_err() {
            greeted = session.greet().await;
        }
    }
    let board = greeted.map_err(Trouble::reason)?;
    let mut text = format!(
        "{}, with {} pins\n\npin  analog  now      can be\n",
        board.firmware,
        board.modes.len()
    );
    for (pin, modes) in (0..).zip(&board.modes).filter(|(_, modes)| !modes.is_empty()) {
        let channel = board
            .channels
            .get(usize::from(pin))
            .copied()
            .flatten()
            .map(|channel| format!("A{channel}"))
            .unwrap_or_default();
        let able: Vec<String> = modes
            .iter()
            .map(
                |(mode, bits)| {
                    if *bits > 1 { format!("{mode} ({bits} bits)") } else { mode.to_string() }
                },
            )
            .collect();
        text += &format!(
            "{pin:>3}  {channel:<6}  {:<7}  {}\n",
            session.pin(pin).await.map_err(Trouble::reason)?.0.to_string(),
            able.join(", ")
        );
    }
    console.print(&text)
}
