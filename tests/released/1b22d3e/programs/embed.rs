//! Runs the demo plant inside a Rust program: `cargo run --example embed`.

pub fn main() -> Result<(), Box<dyn std::error::Error>> {
    let runtime = vigia::Plant::load("config/plant.xml")?.start()?;
    println!("the set point is {:?}", runtime.read("boiler.setpoint")?.value);
    runtime.write("boiler.setpoint", 80)?;
    for event in runtime.subscribe_to(&["boiler.temp"])?.take(5) {
        if let vigia::Event::Tag(tag) = event {
            println!("{} = {:?} ({})", tag.name, tag.sample.number(), tag.sample.quality.name());
        }
    }
    runtime.stop();
    Ok(())
}
