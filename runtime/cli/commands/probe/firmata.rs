//! `vigia probe firmata`.

use super::Wire;
use crate::commands::{Outcome, print};
use vigia_firmata::session::{Session, Trouble};

pub(super) async fn probe(wire: &Wire) -> Outcome {
    /// A board that resets when its port opens is deaf for a few seconds.
    const TRIES: usize = 6;
    let (config, context) =
        wire.config::<vigia_firmata::Config>("firmata", &[("timeout", wire.timeout.as_deref())])?;
    let why = |(Trouble::Silent(why) | Trouble::Broken(why))| why;
    let mut session = Session::open(&config.endpoint, config.timeout, &context).await?;
    let mut greeted = session.greet().await;
    for _ in 1..TRIES {
        if greeted.is_err() {
            greeted = session.greet().await;
        }
    }
    let board = greeted.map_err(why)?;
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
            session.pin(pin).await.map_err(why)?.0.to_string(),
            able.join(", ")
        );
    }
    print(&text)
}
