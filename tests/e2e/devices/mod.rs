//! Devices as they really are, through the built binary.

mod commands;
mod lists;
mod meters;
mod moments;

use crate::support::*;

/// A plant with the link "plc", and pymodbus at its other end.
fn plant_with_device(body: &str) -> (Site, Device) {
    let port = free_port().to_string();
    let site =
        Site::new(&format!("<links><modbus name='plc' host='127.0.0.1:{port}'/></links>{body}"));
    (site, Device::start("tcp", &port))
}
