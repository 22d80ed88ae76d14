//! `vigia.state`: the second copy of the state, for the day when the database cannot be read.
//!
//! A header of a fixed size is followed by one change a line. Changes are appended, and the header then gets
//! the new length and checksum, so a file that is cut or altered anywhere is known to be so.

use super::{Change, State, json};
use serde::{Deserialize, Serialize};
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

pub(super) const FILE: &str = "vigia.state";
const VERSION: u32 = 1;
/// The header's size in bytes. It lies within one sector, which a disk writes whole or not at all.
const HEADER: usize = 256;
/// The file is written afresh once it is this much longer than four times its size after the last time.
const SLACK: u64 = 256 << 10;
const CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISCSI);

/// How the copy stands to the database.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Mark {
    /// The number of the database's commit that it matches.
    pub generation: i64,
    /// The salt of SQLite's log at that commit. It is `None` after a clean stop, which empties the log.
    pub log: Option<u64>,
    /// The database is yet to be mended from this copy.
    pub is_ahead: bool,
}

#[derive(Serialize, Deserialize)]
struct Header {
    version: u32,
    length: u64,
    checksum: u32,
    #[serde(flatten)]
    mark: Mark,
}

impl Header {
    fn to_bytes(&self) -> io::Result<Vec<u8>> {
        let mut bytes = serde_json::to_vec(self)?;
        bytes.resize(HEADER - 1, b' ');
        bytes.push(b'\n');
        Ok(bytes)
    }
}

/// What a folder has for a copy.
#[allow(clippy::large_enum_variant, reason = "there is only one, at a start")]
pub(super) enum Found {
    Missing,
    Unreadable,
    Whole(State, Mark),
}

pub(super) fn read(folder: &Path) -> Found {
    match std::fs::read(folder.join(FILE)) {
        Ok(bytes) => parse(&bytes).unwrap_or(Found::Unreadable),
        Err(error) if crate::db::is_absent(&error) => Found::Missing,
        Err(_) => Found::Unreadable,
    }
}

fn parse(bytes: &[u8]) -> Option<Found> {
    let (header, rest) = bytes.split_at_checked(HEADER)?;
    let header: Header = serde_json::from_slice(header).ok()?;
    let lines = rest.get(..usize::try_from(header.length).ok()?)?;
    if header.version != VERSION || CRC.checksum(lines) != header.checksum {
        return None;
    }
    let mut state = State::default();
    for line in str::from_utf8(lines).ok()?.lines() {
        state.apply(json::read(line)?);
    }
    Some(Found::Whole(state, header.mark))
}

fn lines<'a>(changes: impl Iterator<Item = &'a Change>) -> Vec<u8> {
    changes.flat_map(|change| (json::write(change) + "\n").into_bytes()).collect()
}

/// The file, as this run has written it.
struct Written {
    file: File,
    length: u64,
    first_length: u64,
    checksum: crc::Digest<'static, u32>,
}

pub(super) struct StateCopy {
    path: PathBuf,
    /// It is `None` at first, and after a failure.
    written: Option<Written>,
}

impl StateCopy {
    pub fn new(folder: &Path) -> Self {
        Self { path: folder.join(FILE), written: None }
    }

    /// Puts the whole state in place of the file, in one step.
    pub fn replace(&mut self, state: &State, mark: Mark) -> io::Result<()> {
        self.written = None;
        let lines = lines(state.as_changes().iter());
        let length = lines.len() as u64;
        let header = Header { version: VERSION, length, checksum: CRC.checksum(&lines), mark };
        let mut checksum = CRC.digest();
        checksum.update(&lines);
        let file = crate::files::replace(&self.path, &[header.to_bytes()?, lines].concat())?;
        self.written = Some(Written { file, length, first_length: length, checksum });
        Ok(())
    }

    /// Brings the file up to `state`, which these changes have led to, and syncs it.
    pub fn update<'a>(
        &mut self,
        changes: impl Iterator<Item = &'a Change>,
        state: &State,
        mark: Mark,
    ) -> io::Result<()> {
        let is_short = |written: &Written| written.length < written.first_length * 4 + SLACK;
        let Some(mut written) = self.written.take().filter(is_short).filter(|_| self.path.exists())
        else {
            return self.replace(state, mark);
        };
        let lines = lines(changes);
        written.file.write_all_at(&lines, HEADER as u64 + written.length)?;
        written.length += lines.len() as u64;
        written.checksum.update(&lines);
        let checksum = written.checksum.clone().finalize();
        let header = Header { version: VERSION, length: written.length, checksum, mark };
        written.file.write_all_at(&header.to_bytes()?, 0)?;
        written.file.sync_data()?;
        self.written = Some(written);
        Ok(())
    }
}
