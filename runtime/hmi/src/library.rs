//! The widget library and its font, which are built into the binary.

use include_dir::{Dir, DirEntry, include_dir};
use slint::fontique_011::{fontique, shared_collection};
use std::path::Path;

static WIDGETS: Dir = include_dir!("$CARGO_MANIFEST_DIR/../../widgets");

/// Where the library seems to be, to Slint's compiler.
pub(crate) const ROOT: &str = "/@vigia";

/// The source of a library file, by the path that the compiler asks for.
pub(crate) fn source(path: &Path) -> Option<&'static str> {
    WIDGETS.get_file(path.strip_prefix(ROOT).ok()?)?.contents_utf8()
}

/// The files that an editor needs to preview a screen, by their paths within the library.
pub fn library_files() -> Vec<(&'static Path, &'static [u8])> {
    let inner = ["base", "shell"].into_iter().filter_map(|name| WIDGETS.get_dir(name));
    WIDGETS
        .entries()
        .iter()
        .chain(inner.flat_map(Dir::entries))
        .filter_map(DirEntry::as_file)
        .map(|file| (file.path(), file.contents()))
        .collect()
}

/// Makes the bundled font known on this thread, and the fallback where the system has none.
pub(crate) fn register_font() {
    let mut collection = shared_collection();
    let fonts = WIDGETS
        .get_dir("fonts")
        .into_iter()
        .flat_map(Dir::files)
        .filter(|file| file.path().extension() == Some("otf".as_ref()));
    for font in fonts {
        let families = collection
            .register_fonts(fontique::Blob::new(std::sync::Arc::new(font.contents())), None);
        for generic in [fontique::GenericFamily::SansSerif, fontique::GenericFamily::SystemUi] {
            collection.append_generic_families(generic, families.iter().map(|family| family.0));
        }
    }
}
