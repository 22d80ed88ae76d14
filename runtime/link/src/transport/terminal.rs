//! A serial port that is only played, for the simulator.

use super::blocking::{Port, SerialLine};
use serialport::SerialPort;
use std::io::{self};
use std::{fmt, time::Duration};

/// A pseudo-terminal that stands in for a serial device, behind a symbolic link.
pub struct PseudoTerminal {
    line: SerialLine,
    /// Held open, so that the terminal outlives each client.
    _far_end: serialport::TTYPort,
}

impl PseudoTerminal {
    /// Creates one at `path`. Only an earlier link to a pseudo-terminal is ever replaced.
    pub fn create(path: &std::path::Path) -> Result<Self, String> {
        let fail = |why: &dyn fmt::Display| {
            format!(
                "cannot make a pseudo-terminal at {}: {why}; give the link a port that you may create, such as /tmp/rs485",
                path.display()
            )
        };
        let (near, far) = serialport::TTYPort::pair().map_err(|error| fail(&error))?;
        if path.read_link().is_ok_and(|target| target.starts_with("/dev/pts")) {
            std::fs::remove_file(path).map_err(|error| fail(&error))?;
        }
        std::os::unix::fs::symlink(far.name().unwrap_or_default(), path)
            .map_err(|error| fail(&error))?;
        Ok(Self { line: SerialLine(Box::new(near)), _far_end: far })
    }
}

impl Port for PseudoTerminal {
    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.line.send(bytes)
    }

    fn receive(&mut self, buffer: &mut [u8], timeout: Duration) -> io::Result<usize> {
        self.line.receive(buffer, timeout)
    }
}
