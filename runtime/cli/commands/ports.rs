//! `vigia ports`.

use super::{Outcome, print, tell};

pub fn run() -> Outcome {
    let ports = vigia_link::transport::ports::list();
    if ports.is_empty() {
        tell("No serial port was found. Plug the device in, with a cable that carries data.");
    }
    ports.iter().try_for_each(|port| {
        let stable = port.stable.as_ref().map_or("none".into(), |name| name.to_string_lossy());
        print(&format!(
            "{}\n  stable name: {stable}\n  {}\n",
            port.path.display(),
            port.obstacle.as_deref().unwrap_or("may be opened")
        ))
    })
}
