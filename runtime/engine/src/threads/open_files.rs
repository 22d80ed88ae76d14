//! Makes room for a plant's connections among the process's open files.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// For the store, the logs and the servers' clients.
const RESERVE: u64 = 512;
/// A link on its backup host also tries its main one.
const FOR_EACH_LINK: u64 = 2;

/// Raises the limit if it is too low for this many links. The error says that it could not, and the cure.
pub fn make_room_for_links(links: usize) -> Result<(), String> {
    let limit = getrlimit(Resource::Nofile);
    let wanted = links as u64 * FOR_EACH_LINK + RESERVE;
    let Some(current) = limit.current.filter(|current| *current < wanted) else { return Ok(()) };
    let raised = limit.maximum.map_or(wanted, |maximum| maximum.min(wanted));
    let is_raised = setrlimit(Resource::Nofile, Rlimit { current: Some(raised), ..limit }).is_ok();
    let most = if is_raised { raised } else { current };
    if most >= links as u64 + RESERVE / 8 {
        return Ok(());
    }
    Err(format!(
        "this process may open {most} files, which is too few for {links} links; raise that to {wanted}, with `ulimit -n` or systemd's LimitNOFILE"
    ))
}
