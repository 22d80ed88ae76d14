//! The demo's tags in a program's own Slint window: `cargo run --example host_window`.

use vigia::slint_interpreter::{ComponentHandle, SharedString, Value};

pub fn main() -> Result<(), Box<dyn std::error::Error>> {
    let runtime = vigia::Plant::load("config/plant.xml")?.start()?;
    let window =
        runtime.window(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/released/1b22d3e/programs/host_window.slint"))?;
    window.set_property("order", SharedString::from("Order 1042: rinse at 60 °C").into())?;

    let plant = runtime.handle();
    window.set_callback("start-order", move |_| {
        let answer = plant.write("boiler.setpoint", 60);
        println!("started the order: {answer:?}");
        Value::Void
    })?;
    Ok(window.run()?)
}
