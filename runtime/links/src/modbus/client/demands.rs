//! Reads that are made on request: fresh values, and a device's stored records.

use super::Client;
use crate::modbus::codec::Layout;
use crate::modbus::{Table, pdu::Request};
use crate::{Outbox, Record};
use std::time::Duration;
use vigia_core::command::WriteError;
use vigia_core::{TagId, Timestamp, ValueType};

impl Client {
    fn ask(
        &mut self,
        device: usize,
        request: &Request,
        out: &mut Outbox,
    ) -> Result<Vec<u8>, String> {
        self.send(device, request, Duration::MAX, out).map_err(|error| match error {
            WriteError::Unknown(why) => why,
            other => other.to_string(),
        })
    }

    /// Reads the block that holds the first of the tags.
    pub(super) fn fetch_block(
        &mut self,
        tags: &mut Vec<TagId>,
        out: &mut Outbox,
    ) -> Result<(), String> {
        self.replan(self.context.clock.mono(), out);
        let index = self
            .blocks
            .iter()
            .position(|block| tags.first().is_some_and(|tag| block.tags.contains(tag)))
            .ok_or("the tag is not scanned")?;
        let data = self.ask(self.blocks[index].device, &self.blocks[index].request(), out)?;
        let block = &mut self.blocks[index];
        block.absorb(&self.config.items, &data, self.context.clock.now().wall, out);
        tags.retain(|tag| !block.tags.contains(tag));
        Ok(())
    }

    pub(super) fn read_records(
        &mut self,
        device: usize,
        next: &mut u32,
        out: &mut Outbox,
    ) -> Result<Option<Vec<Record>>, String> {
        let config = self.config.clone();
        let table = config.devices[device].records.ok_or("the device declares no <records>")?;
        let count = (config.devices[device].max_read / table.size)
            .max(1)
            .min(table.count.saturating_sub(*next as u16));
        if count == 0 {
            return Ok(None);
        }
        let data = self.ask(
            device,
            &Request::Read(
                Table::Holding,
                table.start + *next as u16 * table.size,
                count * table.size,
            ),
            out,
        )?;
        *next += u32::from(count);
        let mut records = Vec::new();
        for record in data.chunks(usize::from(table.size) * 2) {
            let seconds = Layout::new(ValueType::U32, table.order).bits(&record[..4]);
            for item in config.items.iter().filter(|item| {
                item.device == device && seconds != 0 && seconds != u64::from(u32::MAX)
            }) {
                let field = item.record.and_then(|offset| {
                    record.get(
                        usize::from(offset) * 2
                            ..usize::from(offset + item.place.layout.registers) * 2,
                    )
                });
                let value = field.and_then(|bytes| item.place.layout.decode(bytes).ok());
                records.extend(
                    value.map(|value| {
                        (item.tag, Timestamp::from_millis(seconds as i64 * 1000), value)
                    }),
                );
            }
        }
        Ok(Some(records))
    }
}
