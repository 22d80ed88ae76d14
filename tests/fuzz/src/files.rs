//! Targets for what is read from files. Each mistake is also put into words, as a user would see it.

use crate::{codec, outline, steps};
use std::sync::LazyLock;
use std::time::Duration;
use vigia_core::{Timestamp, diagnostic::Location};
use vigia_descriptor::files::decode;
use vigia_engine::{LoadError, Loaded, Mode, VirtualPlant};
use vigia_import::import_with;

const TAGS: &str = "<links><modbus name='plc' host='plc'/><firmata name='uno' port='uno'/></links>
    <tags><tag name='boiler.temp' link='plc' holding='0'/><tag name='burner' value='true'/><tag name='a' value='2'/></tags>";

/// Paths in an input are relative to this, which is empty but for the list of tags.
static FOLDER: LazyLock<tempfile::TempDir> = LazyLock::new(|| tempfile::tempdir().unwrap());

fn file(name: &str, bytes: &[u8]) -> Option<Location> {
    Some(Location::whole(FOLDER.path().join(name), decode(bytes.into()).ok()?))
}

pub(crate) fn load(bytes: &[u8]) -> Option<Loaded> {
    match Loaded::from_source(&file("plant.xml", bytes)?, &vigia_catalog::built_in(None), |_| {
        Vec::new()
    }) {
        Ok(loaded) => {
            Some(loaded).inspect(|loaded| assert!(loaded.describe().starts_with("plant ")))
        }
        Err(mistakes) => {
            assert!(mistakes.to_string().starts_with("error: "));
            None
        }
    }
}

/// A plant that loads must also start.
fn start(loaded: Option<Loaded>) {
    if let Some(loaded) = loaded {
        VirtualPlant::start(&loaded, Mode::Simulate, Timestamp::from_millis(0), false)
            .wait(Duration::from_millis(2));
    }
}

/// A descriptor, with its encoding, templates, links and servers.
pub fn descriptor(data: &[u8]) {
    start(load(data));
}

/// A list of tags.
pub fn sheet(data: &[u8]) {
    std::fs::write(FOLDER.path().join("tags.csv"), data).unwrap();
    load(format!("<plant>{TAGS}<include file='tags.csv' ignore='note'/></plant>").as_bytes());
    let mapping = "columns='name, holding=register, type' types='word=u16' function='3' base='0'";
    load(
        format!(
            "<plant>{TAGS}<tags><include file='tags.csv' link='plc' {mapping}/></tags></plant>"
        )
        .as_bytes(),
    );
}

/// An ESSA project and then its Qt screen. Whatever is imported must load.
pub fn essa(data: &[u8]) {
    let split = data.windows(5).position(|bytes| bytes == b"<?xml").unwrap_or(data.len());
    let Some((project, screen)) =
        file("old.xml", &data[..split]).zip(file("old.ui", &data[split..]))
    else {
        return;
    };
    match import_with(&project, screen, &|draft| vigia_catalog::built_in(None).mistakes_in(draft)) {
        Ok(imported) => assert!(load(&imported.files.last().unwrap().1).is_some()),
        Err(mistake) => {
            assert_eq!(mistake.at.unwrap().file.path, project.file.path, "{}", mistake.cause)
        }
    }
}

/// A scenario.
pub fn scenario(data: &[u8]) {
    static PLANT: LazyLock<Loaded> = LazyLock::new(|| {
        let alarms =
            "<alarms><alarm name='overheat' tags='boiler.temp' type='max' value='95'/></alarms>";
        load(format!("<plant>{TAGS}{alarms}</plant>").as_bytes()).unwrap()
    });
    if let Some(Err(mistakes)) =
        file("a.scenario", data).map(|file| steps::parse(&file, &PLANT.plant))
    {
        assert!(LoadError::from(mistakes).to_string().starts_with("error: "));
    }
}

/// Rhai with tag names in it, as a script and as an expression. It is compiled, and not run.
pub fn script(data: &[u8]) {
    let code = String::from_utf8_lossy(data)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('"', "&quot;");
    let uses = format!(
        "<tags><tag name='e' expr=\"{code}\"/></tags><scripts><script name='s' on='start'>{code}</script></scripts>"
    );
    load(format!("<plant>{TAGS}{uses}</plant>").as_bytes());
}

/// The outline of a `.slint` file, whose places must be in it.
pub fn screen(data: &[u8]) {
    let source = String::from_utf8_lossy(data);
    assert!(
        outline::outline(&source)
            .literals
            .into_iter()
            .all(|literal| source.get(literal.span).is_some())
    );
}

/// Packed samples, as a damaged database might hold them. What is read must come back the same.
pub fn samples(data: &[u8]) {
    let read = |bytes: &[u8]| {
        let (mut decoder, mut encoder) = (codec::Decoder::new(bytes), codec::Encoder::default());
        while let Some(sample) = (!decoder.is_done()).then(|| decoder.sample().ok()).flatten() {
            encoder.sample(&sample);
        }
        encoder.bytes
    };
    let packed = read(data);
    assert_eq!(read(&packed), packed);
}
