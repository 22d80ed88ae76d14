//! Groups tags into read requests, and turns replies into changes.

use super::pdu::{self, Request};
use super::{Config, Device, Item, Place, Table};
use std::{collections::BTreeSet, ops::Range, sync::Arc, time::Duration};
use vigia_core::{Reason, TagId, Timestamp, ValueType};
use vigia_link::blocks::{self, Span};
use vigia_link::{Report, Reporter, Rounds};

struct Word {
    tag: TagId,
    /// Counted from the block's first register.
    offset: u8,
    is_signed: bool,
}

/// What the items of one request have in common.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Area {
    device: usize,
    period: Duration,
    table: Table,
    /// How many write-only addresses lie before it. No request spans one, since a device may not answer that.
    stretch: usize,
}

/// The addresses that a device's items write and that none of them reads, in rising order.
fn write_only_addresses(config: &Config, device: usize) -> Vec<(Table, u32)> {
    let items = || config.items.iter().filter(|item| item.device == device);
    let written =
        items().filter(|item| !item.is_read || item.command.is_some()).map(Item::write_place);
    let mut addresses: BTreeSet<_> =
        written.map(|place| (place.table, u32::from(place.address))).collect();
    for Item { place, .. } in items().filter(|item| item.is_read) {
        for address in place.address.into()..place.end() {
            addresses.remove(&(place.table, address));
        }
    }
    addresses.into_iter().collect()
}

/// One read request, repeated at one period.
pub(super) struct Block {
    pub device: usize,
    pub period: Duration,
    pub due: Duration,
    /// Tries in a row that gave no data.
    pub failures: u32,
    /// The device says that it does not have this address.
    pub missing: bool,
    table: Table,
    start: u16,
    count: u16,
    /// Indices into the link's items, by rising address.
    items: Vec<u32>,
    pub tags: Arc<[TagId]>,
    /// The items that are one plain register. Most are, and a scan then need not visit the items, which are ten
    /// times as large.
    words: Vec<Word>,
    /// The rest of `items`.
    others: Vec<u32>,
    /// When it last gave data, or was planned.
    pub read_at: Duration,
    /// It has said nothing of its tags, which may still have values from before it was planned.
    is_new: bool,
    /// The last reply's data, or nothing if the tags must all be reported again.
    last: Vec<u8>,
}

impl Block {
    fn new(all: &[Item], items: Vec<u32>, due: Duration) -> Self {
        let members = || items.iter().map(|index| &all[*index as usize]);
        let first = &all[items[0] as usize];
        let (start, end) = (
            first.extent().start as u16,
            members().map(|item| item.extent().end).max().unwrap_or_default(),
        );
        let (count, tags) =
            ((end - u32::from(start)) as u16, members().map(|item| item.tag).collect());
        let word = |item: &Item| {
            let kind = [ValueType::U16, ValueType::I16]
                .into_iter()
                .find(|kind| item.place.layout.is_plain(*kind) && item.scale.is_none())?;
            let offset = u8::try_from(item.place.address - start).ok()?;
            Some(Word { tag: item.tag, offset, is_signed: kind == ValueType::I16 })
        };
        Self {
            words: members().filter_map(word).collect(),
            others: items
                .iter()
                .copied()
                .filter(|index| word(&all[*index as usize]).is_none())
                .collect(),
            device: first.device,
            period: first.scan,
            due,
            failures: 0,
            read_at: due,
            missing: false,
            is_new: true,
            table: first.place.table,
            start,
            count,
            items,
            tags,
            last: Vec::new(),
        }
    }

    /// The blocks that read these items of one device within its limits. A gap is read across only where
    /// that is cheaper than another request, or keeps tags together that are computed together.
    pub fn plan(config: &Config, mut items: Vec<u32>, due: Duration) -> Vec<Self> {
        let Some(first) = items.first() else { return Vec::new() };
        let barriers = write_only_addresses(config, config.items[*first as usize].device);
        items.retain(|index| config.items[*index as usize].is_read);
        let span = |index: &u32| {
            let item = &config.items[*index as usize];
            let Range { start, end } = item.extent();
            let table = item.place.table;
            let stretch = barriers.partition_point(|barrier| *barrier < (table, start));
            Span {
                area: Area { device: item.device, period: item.scan, table, stretch },
                start,
                end,
            }
        };
        let group = |index: &u32| config.items[*index as usize].group.map(|group| group as usize);
        let per_register = |table: Table| if table.is_bits() { 16 } else { 1 };
        let may_span = |&Area { device, table, .. }: &Area, gap: u32, length: u32| {
            let Device { max_gap, max_read, .. } = config.devices[device];
            gap.div_ceil(per_register(table)) <= max_gap.into()
                && length <= u32::from(max_read) * per_register(table)
        };
        let may_join = |area: &Area, gap: u32, length: u32| {
            let bytes = 2 * gap.div_ceil(per_register(area.table)) as usize;
            may_span(area, gap, length) && (gap == 0 || config.cost(area.device).spans(bytes))
        };
        let groups = blocks::plan_with_groups(items, span, group, may_span, may_join);
        groups.into_iter().map(|group| Self::new(&config.items, group, due)).collect()
    }

    pub fn request(&self) -> Request {
        Request::Read(self.table, self.start, self.count)
    }

    /// Two blocks in place of a refused one, unless it reads a single value. The cut goes through the
    /// widest gap, where a missing register is likeliest, and otherwise through the middle.
    pub fn split(&self, all: &[Item]) -> Option<[Self; 2]> {
        let extent = |n: usize| all[self.items[n] as usize].extent();
        let cuts = (1..self.items.len()).filter(|n| extent(n - 1) != extent(*n));
        let gap = |n: usize| extent(n).start.saturating_sub(extent(n - 1).end);
        let cut =
            cuts.max_by_key(|n| (gap(*n), std::cmp::Reverse(n.abs_diff(self.items.len() / 2))))?;
        let (low, high) = self.items.split_at(cut);
        Some([low, high].map(|half| Self::new(all, half.into(), self.due)))
    }

    fn changed_words(&self, data: &[u8]) -> Vec<(TagId, i32)> {
        let (new, old) = (data.as_chunks::<2>().0, self.last.as_chunks::<2>().0);
        let mut changed = Vec::with_capacity(self.words.len());
        for word in &self.words {
            let bytes = new[usize::from(word.offset)];
            if old.get(usize::from(word.offset)) != Some(&bytes) {
                let value = if word.is_signed {
                    i16::from_be_bytes(bytes).into()
                } else {
                    u16::from_be_bytes(bytes).into()
                };
                changed.push((word.tag, value));
            }
        }
        changed
    }

    /// Reports the tags whose bytes differ from the last reply's.
    pub fn absorb(
        &mut self,
        all: &[Item],
        data: &[u8],
        time: Timestamp,
        rounds: &mut Rounds,
        reporter: &mut Reporter,
    ) {
        rounds.read(self.tags[0], reporter, |reporter| self.report(all, data, time, reporter));
    }

    fn report(&mut self, all: &[Item], data: &[u8], time: Timestamp, reporter: &mut Reporter) {
        if self.last != data {
            let fresh = self.last.is_empty();
            let integers = self.changed_words(data);
            if !integers.is_empty() {
                reporter.push(Report::Integers(integers.into(), time));
            }
            for index in &self.others {
                let item = &all[*index as usize];
                let extent = item.extent();
                let offset = (extent.start - u32::from(self.start)) as usize;
                if self.table.is_bits() {
                    let on = pdu::bit(data, offset);
                    if fresh || on != pdu::bit(&self.last, offset) {
                        reporter.push(Report::Value(item.tag, on.into(), time));
                    }
                    continue;
                }
                let bytes = offset * 2..(offset + extent.len()) * 2;
                if fresh || data[bytes.clone()].iter().ne(&self.last[bytes.clone()]) {
                    reporter.push(match item.decode(&data[bytes]) {
                        Ok(value) => Report::Value(item.tag, value, time),
                        Err(why) => Report::Bad(item.tag, why),
                    });
                }
            }
            data.clone_into(&mut self.last);
        }
        reporter.push(Report::Read(self.tags.clone()));
    }

    /// Turns its tags bad.
    pub fn spoil(&mut self, why: &Reason, rounds: &mut Rounds, reporter: &mut Reporter) {
        self.is_new = false;
        self.forget();
        self.tags.iter().for_each(|tag| reporter.push(Report::Bad(*tag, why.clone())));
        rounds.failed(self.tags[0], reporter);
    }

    /// Whether its tags may have values that pass for good.
    pub fn may_have_data(&self) -> bool {
        self.is_new || !self.last.is_empty()
    }

    /// Has every tag reported again by the next reply.
    pub fn forget(&mut self) {
        self.last.clear();
    }

    /// Whether it reads any of the addresses of a place on a device.
    pub fn overlaps(&self, device: usize, place: &Place) -> bool {
        let end = u32::from(self.start) + u32::from(self.count);
        (self.device, self.table) == (device, place.table)
            && u32::from(place.address) < end
            && place.end() > self.start.into()
    }
}
