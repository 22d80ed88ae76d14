//! The machine's serial ports. None is opened here, since opening one resets an Arduino.

use crate::reasons;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use vigia_core::Reason;

/// One serial port.
#[derive(Clone, Debug, PartialEq)]
pub struct PortInfo {
    /// Its device file, whose number may change when it is plugged in again.
    pub path: PathBuf,
    /// A name that stays the same.
    pub stable: Option<PathBuf>,
    /// Whether it is a USB device.
    pub usb: bool,
    /// What keeps this user from opening it, with the cure.
    pub obstacle: Option<String>,
}

/// The ports of this machine.
pub fn list() -> Vec<PortInfo> {
    list_in(Path::new("/dev"))
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<_> = std::fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path())
        .collect();
    paths.sort();
    paths
}

fn list_in(dev: &Path) -> Vec<PortInfo> {
    const USB: [&str; 3] = ["ttyUSB", "ttyACM", "cu.usb"];
    const OTHER: [&str; 5] = ["ttyS", "ttyAMA", "ttymxc", "ttyTHS", "rfcomm"];
    let aliases = [
        entries(&dev.join("serial/by-id")),
        entries(&dev.join("serial/by-path")),
        vec![dev.join("serial0"), dev.join("serial1")],
    ]
    .concat();
    let port = |path: PathBuf| {
        let name = path.file_name()?.to_str()?;
        let usb = USB.iter().any(|prefix| name.starts_with(prefix));
        if !usb && !OTHER.iter().any(|prefix| name.starts_with(prefix)) {
            return None;
        }
        // Linux lists legacy ports that have no hardware behind them, with type 0.
        if std::fs::read_to_string(format!("/sys/class/tty/{name}/type"))
            .is_ok_and(|kind| kind.trim() == "0")
        {
            return None;
        }
        let stable = aliases
            .iter()
            .find(|alias| alias.canonicalize().ok() == path.canonicalize().ok())
            .cloned();
        let access =
            rustix::fs::access(&path, rustix::fs::Access::READ_OK | rustix::fs::Access::WRITE_OK);
        Some(PortInfo {
            stable,
            usb,
            obstacle: access.err().map(|_| format!("not permitted: {}", reasons::join_dialout())),
            path,
        })
    };
    entries(dev).into_iter().filter_map(port).collect()
}

fn names<'a>(ports: impl Iterator<Item = &'a PortInfo>) -> String {
    ports
        .map(|port| port.stable.as_ref().unwrap_or(&port.path).display().to_string())
        .collect::<Vec<_>>()
        .join(", ")
}

/// The port for `port="auto"`.
pub(crate) fn only_board(ports: &[PortInfo]) -> Result<PathBuf, Reason> {
    let boards: Vec<_> = ports.iter().filter(|port| port.usb).collect();
    match boards.as_slice() {
        [] => Err(reasons::no_usb_port()),
        [only] => Ok(only.path.clone()),
        _ => Err(reasons::several_usb_ports(names(boards.into_iter()))),
    }
}

/// Why a port did not open, and what to do.
pub(crate) fn explain(path: &Path, error: &serialport::Error) -> Reason {
    let port = path.display();
    match error.kind {
        _ if !path.exists() => match names(list().iter()) {
            others if others.is_empty() => reasons::no_port_at_all(port),
            others => reasons::no_such_port(port, others),
        },
        serialport::ErrorKind::Io(ErrorKind::PermissionDenied) => {
            reasons::port_not_permitted(port, reasons::join_dialout())
        }
        serialport::ErrorKind::NoDevice => reasons::port_is_busy(port),
        _ => reasons::cannot_open_port(port, error),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn auto_takes_the_only_board_or_lists_the_candidates_by_their_stable_names() {
        let dev = tempfile::tempdir().unwrap();
        let add = |name: &str| std::fs::write(dev.path().join(name), "").unwrap();
        add("ttyAMA0");
        add("null");
        assert!(only_board(&list_in(dev.path())).unwrap_err().contains("plug the board in"));
        add("ttyACM0");
        assert_eq!(only_board(&list_in(dev.path())), Ok(dev.path().join("ttyACM0")));
        add("ttyUSB0");
        std::fs::create_dir_all(dev.path().join("serial/by-id")).unwrap();
        std::os::unix::fs::symlink("../../ttyUSB0", dev.path().join("serial/by-id/usb-FTDI"))
            .unwrap();
        let error = only_board(&list_in(dev.path())).unwrap_err();
        assert!(error.contains("ttyACM0, ") && error.ends_with("serial/by-id/usb-FTDI"), "{error}");
        assert_eq!(list_in(dev.path()).len(), 3);
    }

    #[test]
    fn a_port_that_is_not_permitted_names_the_group() {
        let denied =
            serialport::Error::new(serialport::ErrorKind::Io(ErrorKind::PermissionDenied), "");
        assert!(explain(Path::new("/"), &denied).contains("dialout"));
    }
}
