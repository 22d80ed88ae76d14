//! One process runs a plant live. A second would fight it for the outputs, and so refuses to start.

use crate::Loaded;
use std::io;
use std::os::unix::net::UnixDatagram;
use std::path::{Path, PathBuf};
use vigia_store::Tenant;

/// The right to run a descriptor live, which lasts until this is dropped or the process ends.
pub(crate) struct Instance {
    _name: Option<UnixDatagram>,
}

fn identity(descriptor: &Path) -> PathBuf {
    descriptor.canonicalize().unwrap_or_else(|_| descriptor.into())
}

/// A load as the store knows it.
pub fn tenant(loaded: &Loaded) -> Tenant {
    let retained = loaded.plant.tags.iter().filter(|tag| tag.is_stored());
    Tenant {
        descriptor: identity(&loaded.path),
        retained: retained.map(|tag| tag.name.clone()).collect(),
    }
}

/// Takes a name in the kernel for a descriptor. Unlike a lock file, that needs no disk, and cannot be removed.
#[cfg(target_os = "linux")]
fn take_name(descriptor: &Path) -> io::Result<Option<UnixDatagram>> {
    use std::os::linux::net::SocketAddrExt;
    let bytes = descriptor.as_os_str().as_encoded_bytes();
    let hash =
        bytes.iter().fold(0, |hash, byte| vigia_core::generator::mix(hash ^ u64::from(*byte)));
    let address = std::os::unix::net::SocketAddr::from_abstract_name(format!("vigia/{hash:016x}"))?;
    // A child process that is just being started may hold the name of a run that has ended, for an instant.
    for _ in 0..5 {
        match UnixDatagram::bind_addr(&address) {
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => {
                std::thread::sleep(std::time::Duration::from_millis(20));
            }
            other => {
                return Ok(other.ok().inspect(|name| _ = name.shutdown(std::net::Shutdown::Both)));
            }
        }
    }
    Err(io::ErrorKind::AddrInUse.into())
}

#[cfg(not(target_os = "linux"))]
fn take_name(_: &Path) -> io::Result<Option<UnixDatagram>> {
    Ok(None)
}

impl Instance {
    pub fn claim(loaded: &Loaded) -> io::Result<Self> {
        let descriptor = identity(&loaded.path);
        let name = take_name(&descriptor);
        // A container or a copied folder shows the same plant under another path, with the same logs.
        let holder = vigia_store::holder(&loaded.store_folder(false)).filter(|holder| {
            holder
                .descriptor
                .as_ref()
                .is_none_or(|other| other.file_name() == descriptor.file_name())
        });
        let who = match (name, holder) {
            (Ok(name), None) => return Ok(Self { _name: name }),
            (_, Some(vigia_store::Holder { process: Some(id), descriptor: Some(path) })) => {
                format!("process {id}, from {}", path.display())
            }
            _ => format!("another process, from {}", descriptor.display()),
        };
        let message = format!(
            "this plant is already running, as {who}; stop that first, or look at the plant beside it with --simulate"
        );
        Err(io::Error::new(io::ErrorKind::ResourceBusy, message))
    }
}
