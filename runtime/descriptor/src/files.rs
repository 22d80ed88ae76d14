//! The one place where users' text files are read and decoded.

mod record;

pub use record::{Record, Stamp, add_to_record, record};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::io::{ErrorKind, Read};
use std::path::{Component, Path, PathBuf};
use vigia_core::diagnostic::{Diagnostic, Location, nearest};

/// The largest descriptor, screen or script, in bytes.
pub(crate) const MAX_FILE: u64 = 64 << 20;
/// Where a plant's descriptor is in its folder.
pub const DESCRIPTOR: &str = "config/plant.xml";

/// Reads a file. A failure is reported at `named_at`, the place that names the file.
pub fn read(path: &Path, named_at: Option<Location>) -> Result<Location, Diagnostic> {
    let bytes = read_bytes(path, named_at.clone())?;
    let text =
        decode(bytes).map_err(|why| unreadable(path, named_at, why, "save it as UTF-8".into()))?;
    Ok(Location::whole(path.into(), text))
}

pub(crate) fn unreadable(
    path: &Path,
    at: Option<Location>,
    why: String,
    cure: String,
) -> Diagnostic {
    Diagnostic { cause: format!("cannot read {}: {why}", path.display()), at, cure }
}

pub(crate) fn read_bytes(path: &Path, named_at: Option<Location>) -> Result<Vec<u8>, Diagnostic> {
    let fail = |why, cure| unreadable(path, named_at.clone(), why, cure);
    add_to_record([(path.into(), Stamp::of(path))]);
    let mut bytes = Vec::new();
    if let Err(error) =
        std::fs::File::open(path).and_then(|file| file.take(MAX_FILE + 1).read_to_end(&mut bytes))
    {
        return Err(match error.kind() {
            ErrorKind::NotFound => {
                fail("no such file".into(), similar_file(path, named_at.is_some()))
            }
            ErrorKind::IsADirectory => fail("it is a folder".into(), "name a file in it".into()),
            _ => fail(error.to_string(), "check that this user may read it".into()),
        });
    }
    if bytes.len() as u64 > MAX_FILE {
        return Err(fail(
            format!("it is larger than {} MiB", MAX_FILE >> 20),
            "check that it is the right file".into(),
        ));
    }
    Ok(bytes)
}

fn similar_file(path: &Path, relative: bool) -> String {
    let folder =
        path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten().take(1000);
    let names: Vec<String> =
        entries.filter_map(|entry| entry.file_name().into_string().ok()).collect();
    match nearest(
        &path.file_name().unwrap_or_default().to_string_lossy(),
        names.iter().map(String::as_str),
    ) {
        Some(name) => format!("did you mean \"{name}\"?"),
        None if relative => "a path is relative to the file that names it".into(),
        None => "check the path".into(),
    }
}

/// Decodes by the byte-order mark, the XML declaration, or else as UTF-8. Bytes that are not UTF-8
/// are Windows-1252, unless part of the file is UTF-8. Line ends become `\n`.
pub fn decode(bytes: Vec<u8>) -> Result<String, String> {
    decode_as(&bytes, None).map(|(text, _)| text)
}

/// Like [`decode`], with the encoding of a file that is not Unicode. It also gives the one that it has used.
pub(crate) fn decode_as(
    bytes: &[u8],
    named: Option<&'static Encoding>,
) -> Result<(String, &'static Encoding), String> {
    let (encoding, start) = match (Encoding::for_bom(bytes), bytes) {
        (Some(marked), _) => marked,
        (_, [1..=255, 0, ..]) => (UTF_16LE, 0),
        (_, [0, 1..=255, ..]) => (UTF_16BE, 0),
        _ if str::from_utf8(bytes).is_ok() => (UTF_8, 0),
        _ => (named.map_or_else(|| legacy_encoding(bytes), Ok)?, 0),
    };
    let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes[start..]);
    let text = text.ok_or_else(|| format!("it is not valid {}", encoding.name()))?;
    let text = text.trim_start_matches('\u{FEFF}').trim_end_matches('\u{1A}');
    let text = if text.contains('\r') {
        text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n")
    } else {
        text.into()
    };
    Ok((text, encoding))
}

fn legacy_encoding(bytes: &[u8]) -> Result<&'static Encoding, String> {
    let head = String::from_utf8_lossy(&bytes[..bytes.len().min(200)]);
    let declaration =
        head.trim_start().strip_prefix("<?xml").and_then(|rest| rest.split("?>").next());
    let label =
        declaration.and_then(|text| text.split_once("encoding")?.1.split(['"', '\'']).nth(1));
    if let Some(declared) = label
        .and_then(|label| Encoding::for_label(label.as_bytes()))
        .filter(|found| found.output_encoding() != UTF_8)
    {
        return Ok(declared);
    }
    if bytes.utf8_chunks().all(|chunk| chunk.valid().is_ascii()) {
        return Ok(WINDOWS_1252);
    }
    let clean = bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid());
    Err(format!("line {} is not UTF-8, though other lines are", clean.matches('\n').count() + 1))
}

/// A path from a descriptor, made relative to where the program runs. `\` counts as `/`.
pub fn resolve(descriptor: &Path, written: &str) -> PathBuf {
    let mut path = descriptor.parent().map(Path::to_path_buf).unwrap_or_default();
    for part in Path::new(&written.replace('\\', "/")).components() {
        match part {
            // `config/../ui` is shown as `ui`, unless `config` is a link to somewhere else.
            Component::ParentDir if path.file_name().is_some() && !path.is_symlink() => {
                _ = path.pop()
            }
            Component::CurDir => {}
            _ => path.push(part),
        }
    }
    if path.as_os_str().is_empty() { ".".into() } else { path }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_common_way_of_saving_gives_the_same_text() {
        let utf16 = |mark: &str| {
            format!("{mark}<a>°C\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect()
        };
        for bytes in
            ["\u{FEFF}<a>°C\r\n".into(), b"<a>\xB0C\r".to_vec(), utf16("\u{FEFF}"), utf16("")]
        {
            assert_eq!(decode(bytes).as_deref(), Ok("<a>°C\n"));
        }
        assert!(
            decode(b"<?xml version='1.0' encoding='windows-1251'?>\xC6".to_vec())
                .unwrap()
                .ends_with('Ж')
        );
        assert_eq!(
            decode(b"\xC2\xB0\n\xB0".to_vec()),
            Err("line 2 is not UTF-8, though other lines are".into())
        );
    }

    #[test]
    fn paths_are_relative_to_the_descriptor() {
        assert_eq!(
            resolve("config/plant.xml".as_ref(), "..\\ui\\a b.slint"),
            Path::new("ui/a b.slint")
        );
        assert_eq!(resolve("plant.xml".as_ref(), "../logs"), Path::new("../logs"));
        assert_eq!(resolve("config/plant.xml".as_ref(), "/var/log"), Path::new("/var/log"));
    }
}
