//! A Rust function that scripts may call: `cargo run --example script_function`.

use vigia::{Event, Loader, Value};

const PLANT: &str = r#"
<plant>
  <tags>
    <tag name="temp" value="25" unit="°C"/>
    <tag name="humidity" value="60" unit="%"/>
    <tag name="dew" type="f64" unit="°C"/>
  </tags>
  <scripts>
    <script name="dew" on="start" on-change="temp, humidity">write("dew", dew_point(temp, humidity));</script>
  </scripts>
</plant>"#;

/// By the Magnus formula.
fn dew_point([temp, humidity]: &[Value; 2]) -> Result<Value, String> {
    let (temp, humidity) = temp.as_f64().zip(humidity.as_f64()).ok_or("it needs two numbers")?;
    let gamma = (humidity / 100.0).ln() + 17.62 * temp / (243.12 + temp);
    Ok((243.12 * gamma / (17.62 - gamma)).into())
}

pub fn main() -> Result<(), Box<dyn std::error::Error>> {
    let site = tempfile::tempdir()?;
    std::fs::write(site.path().join("plant.xml"), PLANT)?;
    let loader = Loader::new().function("dew_point", dew_point);
    let runtime = loader.load(site.path().join("plant.xml"))?.start()?;
    let dew = runtime.subscribe_to(&["dew"])?.find_map(|event| match event {
        Event::Tag(tag) => tag.sample.number(),
        _ => None,
    });
    println!("the dew point is {:.1} °C", dew.ok_or("the plant stopped")?);
    Ok(())
}
