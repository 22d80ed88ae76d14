//! Whether an output's reading is the value that its device should have.

use super::OutputControl;
use vigia_core::{TagId, Value, ValueType, types::same};

impl OutputControl<'_> {
    /// Whether a device's reading is the wanted value, as far as the wire can tell them apart.
    fn is_wanted(&self, id: TagId, reading: &Value, wanted: &Value) -> bool {
        let tag = self.plant.tag(id);
        let (Ok(has), Ok(wants)) = (tag.unscale(reading), tag.unscale(wanted)) else {
            return false;
        };
        let (Value::Real(a), Some(b)) = (&has, wants.as_f64()) else { return same(&has, &wants) };
        if tag.kind == ValueType::F32 {
            return *a as f32 == b as f32;
        }
        let link = tag.device().map(|device| &self.loaded.links[self.plant.devices[device].link]);
        match link.and_then(|link| link.resolution(id)) {
            Some(step) => (a - b).abs() <= step,
            // The other end may round, so only what a screen would show counts.
            None => {
                let difference = reading.as_f64().zip(wanted.as_f64()).map(|(a, b)| (a - b).abs());
                *a as f32 == b as f32
                    || difference.is_some_and(|by| by <= 0.5 / 10_f64.powi(tag.decimals() as i32))
            }
        }
    }

    pub(super) fn reading(&self, id: TagId) -> Option<&Value> {
        self.tags.samples[id.index()].current().filter(|_| self.tags.is_fed(id))
    }

    /// Whether the device has the wanted value, if that can be told now.
    pub(super) fn has_wanted(&self, id: TagId) -> Option<bool> {
        let reading = self.reading(id)?;
        let wanted = self.outputs.by_tag.get(&id)?.agreement.wanted.as_ref()?;
        Some(self.is_wanted(id, reading, wanted))
    }
}
