//! A link type of a program's own: `cargo run --example custom_link`.
//!
//! `<folder>` reads each tag from a file, as Linux offers sensors and outputs under /sys.

use std::path::PathBuf;
use std::{fmt, fs};
use vigia::{Element, Event, LinkType, Loader, ReadError, Value, WriteError};

const PLANT: &str = r#"
<plant scan="100ms">
  <links><folder name="board" path="sensors"/></links>
  <tags>
    <tag name="temp" link="board" file="temp1_input" factor="0.001" unit="°C"/>
    <tag name="fan" link="board" file="pwm1" type="u16" max="255" writable="true"/>
  </tags>
</plant>"#;

struct Folder(PathBuf);

impl fmt::Display for Folder {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.display().fmt(f)
    }
}

impl LinkType for Folder {
    type Address = String;
    type Connection = ();

    fn from_element(element: &Element) -> Option<Self> {
        element.path("path").map(Self)
    }

    fn address(&self, tag: &Element) -> Option<String> {
        tag.required("file")
    }

    fn connect(&self) -> Result<(), String> {
        fs::metadata(&self.0).map(drop).map_err(|error| format!("cannot open {self}: {error}"))
    }

    fn read(&self, (): &mut (), file: &String) -> Result<Value, ReadError> {
        self.connect().map_err(ReadError::Lost)?;
        let spoilt = |why: &dyn fmt::Display| ReadError::Tag(format!("{file}: {why}"));
        let text = fs::read_to_string(self.0.join(file)).map_err(|error| spoilt(&error))?;
        text.trim().parse::<f64>().map(Value::from).map_err(|error| spoilt(&error))
    }

    fn write(&self, (): &mut (), file: &String, value: &Value) -> Result<(), WriteError> {
        fs::write(self.0.join(file), value.to_string())
            .map_err(|error| WriteError::Unknown(error.to_string()))
    }
}

pub fn main() -> Result<(), Box<dyn std::error::Error>> {
    let site = tempfile::tempdir()?;
    let sensors = site.path().join("sensors");
    fs::create_dir(&sensors)?;
    fs::write(sensors.join("temp1_input"), "48250\n")?;
    fs::write(sensors.join("pwm1"), "0\n")?;
    fs::write(site.path().join("plant.xml"), PLANT)?;

    let runtime =
        Loader::new().link::<Folder>("folder").load(site.path().join("plant.xml"))?.start()?;
    let mut samples = runtime.subscribe_to(&["temp"])?.filter_map(|event| match event {
        Event::Tag(tag) => Some(tag.sample),
        _ => None,
    });
    println!("temp is {:?}", samples.find_map(|sample| sample.number()));
    runtime.write("fan", 128)?;
    println!("pwm1 holds {}", fs::read_to_string(sensors.join("pwm1"))?);

    fs::rename(&sensors, site.path().join("unplugged"))?;
    let lost = samples.find(|sample| sample.number().is_none());
    println!("with no folder, temp is {:?}", lost.map(|sample| sample.quality));
    Ok(())
}
