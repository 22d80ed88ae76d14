//! The horn's sound. It goes through whichever player the system has, so no audio library is linked.

use std::io::Write;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use vigia_engine::{Event, Handle};

/// Each of these plays a WAV file from its standard input.
const PLAYERS: [&[&str]; 3] = [&["pw-play", "-"], &["paplay"], &["aplay", "-q"]];
const RATE: u32 = 16_000;
/// From the start of one call of the horn to the next.
const PERIOD: Duration = Duration::from_millis(1200);

/// Two tones, a quarter of a second each.
fn wav() -> Vec<u8> {
    let tone = |pitch: f64| {
        (0..RATE / 4).flat_map(move |n| {
            let fade = (f64::from(n.min(RATE / 4 - n)) / 160.0).min(1.0);
            (((f64::from(n) * pitch / f64::from(RATE) * std::f64::consts::TAU).sin()
                * fade
                * 16_000.0) as i16)
                .to_le_bytes()
        })
    };
    let sound: Vec<u8> = tone(880.0).chain(tone(660.0)).collect();
    let (size, number) = (sound.len() as u32, u32::to_le_bytes);
    // One channel of 16-bit PCM.
    [
        *b"RIFF",
        number(size + 36),
        *b"WAVE",
        *b"fmt ",
        number(16),
        [1, 0, 1, 0],
        number(RATE),
        number(RATE * 2),
        [2, 0, 16, 0],
        *b"data",
        number(size),
    ]
    .concat()
    .into_iter()
    .chain(sound)
    .collect()
}

fn play(player: &[&str], wav: &[u8]) -> Option<()> {
    let mut child = Command::new(player[0])
        .args(&player[1..])
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .ok()?;
    let _ = child.stdin.take().map(|mut input| input.write_all(wav));
    let started = Instant::now();
    while child.try_wait().is_ok_and(|status| status.is_none()) && started.elapsed() < PERIOD * 2 {
        std::thread::sleep(Duration::from_millis(50));
    }
    let _ = child.kill();
    child.wait().ok()?.success().then_some(())
}

pub fn start(handle: &Handle) {
    let Ok(changes) = handle.subscribe_to(&["vigia.horn"]) else { return };
    let handle = handle.clone();
    std::thread::spawn(move || {
        let (mut sounding, mut next) = (false, Instant::now());
        while !changes.is_finished() {
            match changes.next_timeout(if sounding {
                next.saturating_duration_since(Instant::now())
            } else {
                Duration::MAX
            }) {
                Some(Event::Tag(horn)) => {
                    // A reload sends the tag again, so a change to `sound` takes effect.
                    sounding = horn.sample.number() == Some(1.0) && handle.plant().sound;
                    next = Instant::now();
                }
                _ if sounding && !changes.is_finished() => {
                    let (started, wav) = (Instant::now(), wav());
                    // With no audio at all, it is seldom tried again.
                    next = started
                        + if PLAYERS.iter().any(|player| play(player, &wav).is_some()) {
                            PERIOD
                        } else {
                            PERIOD * 50
                        };
                }
                _ => {}
            }
        }
    });
}
