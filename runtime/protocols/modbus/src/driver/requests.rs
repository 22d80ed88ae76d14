//! Reads that are made on request: fresh values, and a device's stored records.

use super::{Client, Connection};
use crate::{Table, pdu::Request};
use std::time::Duration;
use vigia_core::{TagId, Timestamp, ValueType};
use vigia_link::{Failure, Record, Reporter, codec::Layout};

impl Client {
    /// Reads the block that holds the first of the tags.
    pub(super) async fn fetch_block(
        &mut self,
        connection: &mut Connection,
        tags: &mut Vec<TagId>,
        reporter: &mut Reporter,
    ) -> Result<(), Failure> {
        self.replan(self.context.clock.mono(), reporter);
        let index = self
            .blocks
            .iter()
            .position(|block| tags.first().is_some_and(|tag| block.tags.contains(tag)))
            .ok_or_else(|| Failure::failed("the tag is not scanned"))?;
        let (device, request) = (self.blocks[index].device, self.blocks[index].request());
        let data = self.send(connection, device, &request, Duration::MAX, reporter).await?;
        let block = &mut self.blocks[index];
        block.absorb(
            &self.config.items,
            &data,
            self.context.clock.now().wall,
            &mut self.rounds,
            reporter,
        );
        tags.retain(|tag| !block.tags.contains(tag));
        Ok(())
    }

    pub(super) async fn read_records(
        &mut self,
        connection: &mut Connection,
        device: usize,
        next: &mut u32,
        reporter: &mut Reporter,
    ) -> Result<Option<Vec<Record>>, Failure> {
        let config = self.config.clone();
        let table = config.devices[device]
            .records
            .ok_or_else(|| Failure::failed("the device declares no <records>"))?;
        let count = (config.devices[device].max_read / table.size)
            .max(1)
            .min(table.count.saturating_sub(*next as u16));
        if count == 0 {
            return Ok(None);
        }
        let request = Request::Read(
            Table::Holding,
            table.start + *next as u16 * table.size,
            count * table.size,
        );
        let data = self.send(connection, device, &request, Duration::MAX, reporter).await?;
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
