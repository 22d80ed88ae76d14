mod buses;
mod commands;
mod contract;
mod faults;
mod frames;
mod moments;
mod serial;
mod shapes;
mod values;

use super::Table;
use super::frame::{Deframer, Framing, Side};
use super::pdu::Exception;
use super::serve::{Registers, answer};
use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};
use vigia_link::testing::{Pieces, Rig, ms};

const RTU: &str = "<modbus name='plc' port='/dev/bus'/>";
const TCP: &str = "<modbus name='plc' host='plc'/>";

/// Devices with the quirks that real ones have. All units share one set of registers.
#[derive(Default)]
struct State {
    registers: HashMap<(Table, u16), u16>,
    missing: Vec<u16>,
    most: Option<u16>,
    lacks_function: Option<u8>,
    silent: Vec<u8>,
    /// The next reads get these exceptions.
    refusals: Vec<Exception>,
    writes: Vec<(u16, Vec<u16>)>,
}

impl Registers for State {
    fn has_unit(&self, unit: u8) -> bool {
        !self.silent.contains(&unit)
    }

    fn read(&mut self, _: u8, table: Table, start: u16, count: u16) -> Result<Vec<u16>, Exception> {
        let addresses = start..=start + (count - 1);
        match self.refusals.pop() {
            Some(exception) => Err(exception),
            None if self.most.is_some_and(|most| count > most) => Err(Exception::VALUE),
            None if self.missing.iter().any(|address| addresses.contains(address)) => {
                Err(Exception::ADDRESS)
            }
            None => Ok(addresses
                .map(|address| self.registers.get(&(table, address)).copied().unwrap_or(0))
                .collect()),
        }
    }

    fn write(&mut self, _: u8, table: Table, start: u16, words: &[u16]) -> Result<(), Exception> {
        self.writes.push((start, words.into()));
        self.registers
            .extend((start..).zip(words).map(|(address, word)| ((table, address), *word)));
        Ok(())
    }
}

#[derive(Clone, Default)]
struct Plc(Arc<Mutex<State>>);

impl Plc {
    fn holding(start: u16, words: &[u16]) -> Self {
        let plc = Self::default();
        plc.set(start, words);
        plc
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    fn set(&self, start: u16, words: &[u16]) {
        self.state()
            .registers
            .extend((start..).zip(words).map(|(address, word)| ((Table::Holding, address), *word)));
    }

    /// The reply to a request, which is empty if there is none.
    fn reply(&self, framing: Framing, request: &[u8]) -> Vec<u8> {
        let (mut deframer, mut reply, mut state) =
            (Deframer::new(framing, Side::Requests), Vec::new(), self.state());
        deframer.push(request);
        assert!(deframer.find(|_| true), "{request:02X?} is no request");
        loop {
            let (frame, mut one) = (deframer.frame(), Vec::new());
            let body = if state.lacks_function == Some(frame.body[1]) {
                Some(vec![frame.body[0], frame.body[1] | 0x80, 1])
            } else {
                answer(&mut *state, &frame.body)
            };
            body.into_iter().for_each(|body| framing.wrap(frame.transaction, &body, &mut one));
            reply.extend(one);
            if !deframer.find(|_| true) {
                return reply;
            }
        }
    }

    /// A link to it, on a wire where `shape` decides how each reply arrives.
    fn behind(
        &self,
        link: &str,
        tags: &str,
        mut shape: impl FnMut(&[u8], Vec<u8>) -> Pieces + Send + 'static,
    ) -> Rig {
        let framing = match () {
            () if link.contains("ascii") => Framing::Ascii,
            () if link.contains("host=") => Framing::Tcp,
            () => Framing::Rtu,
        };
        let plc = self.clone();
        Rig::new(crate::link_type(), link, tags, move |request, _| {
            shape(request, plc.reply(framing, request))
                .into_iter()
                .filter(|piece| !piece.1.is_empty())
                .collect()
        })
    }

    fn rig(&self, link: &str, tags: &str) -> Rig {
        self.behind(link, tags, |_, reply| vec![(ms(10), reply)])
    }
}

/// A writable tag on the link "plc".
fn tag(name: &str, attributes: &str) -> String {
    format!("<tag name='{name}' link='plc' writable='true' {attributes}/>")
}

/// The start and count of each RTU request.
fn extents(requests: &[Vec<u8>]) -> Vec<(u16, u16)> {
    requests
        .iter()
        .map(|bytes| {
            (u16::from_be_bytes([bytes[2], bytes[3]]), u16::from_be_bytes([bytes[4], bytes[5]]))
        })
        .collect()
}
