//! The three promises where two features meet, through the binary and against pymodbus.

mod alarms;
mod ordeal;
mod outputs;
mod stored;

use crate::support::*;

const SP: &str = "<tag name='sp' value='60' retain='true'/>";

/// A plant whose set point `sp` feeds holding register 0 of a device.
struct Boiler {
    site: Site,
    port: String,
    device: Device,
}

impl Boiler {
    /// `adapter` has the adapter's other attributes, and `more` other sections.
    fn new(adapter: &str, more: &str) -> Self {
        let port = free_port().to_string();
        let site = Site::new(&format!(
            "<links><modbus name='plc' host='127.0.0.1:{port}' timeout='5s'/></links>
            <tags>{SP}<tag name='out' link='plc' holding='0' writable='true'/><tag name='temp' link='plc' holding='1'/></tags>
            <adapters><continuous tag='sp' to='out' {adapter}/></adapters>
            <alarms><alarm name='hot' tags='temp' type='max' value='90'/></alarms>{more}"
        ));
        Self { site, device: Device::start("tcp", &port), port }
    }

    /// Switches the device off and on again, which leaves its registers at 0 and its log of writes empty.
    fn restart_device(self, while_off: impl FnOnce(&Site)) -> Self {
        let Self { site, port, device } = self;
        drop(device);
        while_off(&site);
        Self { site, device: Device::start("tcp", &port), port }
    }

    /// Waits until the plant has read the device again, by which time it has sent whatever it meant to.
    fn settle(&mut self, plant: &mut Running) {
        for value in [1, 2] {
            self.device.set("holding 1", &value.to_string());
            plant.has("temp", value);
        }
    }
}
