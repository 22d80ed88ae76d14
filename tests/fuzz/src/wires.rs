//! Targets for what comes down a wire.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use vigia_engine::json;
use vigia_link::LinkType;
use vigia_link::testing::{Pieces, Rig, ms};
use vigia_modbus::frame::{Deframer, Framing, Side};
use vigia_modbus::{Table, pdu::Exception, serve};
use vigia_ring_node::{Frame, Gateway, Node, Order, wire};

/// Cuts an input into pieces, each of which begins with its length.
fn pieces(mut data: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let (length, rest) = data.split_first()?;
        let piece;
        (piece, data) = rest.split_at(usize::from(*length).min(rest.len()));
        Some(piece)
    })
}

/// Runs a link against the input, and writes to its tags meanwhile. Each reply is the pieces up to an empty one.
/// A Modbus piece that begins with an odd byte is framed rightly, as the reply to the last request.
fn converse(kind: LinkType, link: &str, tags: &str, framing: Option<Framing>, data: &[u8]) {
    let left: Arc<Mutex<VecDeque<Vec<u8>>>> =
        Arc::new(Mutex::new(pieces(data).map(Vec::from).collect()));
    let replies = left.clone();
    let peer = move |request: &[u8], _| {
        let transaction = request.first_chunk().map_or(0, |id| u16::from_be_bytes(*id));
        let mut reply = Pieces::new();
        while let Some(mut piece) =
            replies.lock().unwrap().pop_front().filter(|piece| !piece.is_empty())
        {
            if let Some(framing) = framing.filter(|_| piece[0] % 2 == 1) {
                framing.wrap(transaction, &piece.clone(), &mut piece);
            }
            reply.push((ms(reply.len() as u64 + 1), piece));
        }
        reply
    };
    let mut rig =
        Rig::traced(kind, link, tags, Some(Arc::new(|line| assert!(!line.is_empty()))), peer);
    let writable = rig.plant.tags.iter().filter(|tag| tag.writable);
    let names: Vec<Arc<str>> = writable.map(|tag| tag.name.clone()).collect();
    for name in names.iter().cycle().take(100).take_while(|_| !left.lock().unwrap().is_empty()) {
        let _ = rig.run(200).write(name, 1);
    }
    rig.run(1000);
}

struct Zeros;

impl serve::Registers for Zeros {
    fn has_unit(&self, _: u8) -> bool {
        true
    }

    fn read(&mut self, _: u8, _: Table, _: u16, count: u16) -> Result<Vec<u16>, Exception> {
        Ok(vec![0; count.into()])
    }

    fn write(&mut self, _: u8, _: Table, _: u16, _: &[u16]) -> Result<(), Exception> {
        Ok(())
    }
}

/// A Modbus client's replies and a server's requests, in the framing that the first byte chooses.
pub fn modbus(data: &[u8]) {
    const TAGS: &str = "<tag name='real' link='plc' holding='0' type='f32' writable='true'/>
        <tag name='bit' link='plc' holding='2' bit='3' writable='true'/>
        <tag name='text' link='plc' input='0' type='string' length='2'/>
        <tag name='coil' link='plc' coil='9' writable='true'/>";
    let Some((choice, data)) = data.split_first() else { return };
    let modes = [("tcp", Framing::Tcp), ("rtu", Framing::Rtu), ("ascii", Framing::Ascii)];
    let (mode, framing) = modes[usize::from(*choice) % 3];
    let link = format!("<modbus name='plc' host='plc' mode='{mode}'/>");
    converse(vigia_modbus::link_type(), &link, TAGS, Some(framing), data);
    let mut requests = Deframer::new(framing, Side::Requests);
    for piece in pieces(data) {
        assert!(serve::answer(&mut Zeros, piece).is_none_or(|reply| reply.len() <= 254));
        requests.push(piece);
        while requests.find(|_| choice % 2 == 0) {
            assert!(serve::answer(&mut Zeros, &requests.frame().body).is_some());
        }
    }
}

/// All that a board says, from its greeting on.
pub fn firmata(data: &[u8]) {
    const TAGS: &str = "<tag name='a' link='uno' pin='a:0:i'/><tag name='u' link='uno' pin='d:1:u'/>
        <tag name='o' link='uno' pin='d:2:o'/><tag name='p' link='uno' pin='d:3:p' on-connect='0.5'/>";
    converse(vigia_firmata::link_type(), "<firmata name='uno' port='uno'/>", TAGS, None, data);
}

/// PCI's frames, and the lines of JSON in them.
pub fn pci(data: &[u8]) {
    for is_request in [true, false] {
        let (mut stream, mut again) = (data.to_vec(), Vec::new());
        while let Ok(Some(frame)) = vigia_pci::frame::take(&mut stream, is_request) {
            again.extend(frame.encode());
        }
        assert!(data.starts_with(&again));
    }
    let Ok(line) = serde_json::from_slice(data) else { return };
    if let Some(sample) = json::to_sample(&line) {
        assert_eq!(json::from_sample("a", &sample)["quality"], sample.quality.name());
    }
    if let Some(event) = json::to_alarm(&line) {
        assert_eq!(json::from_alarm(&event)["state"], line["state"]);
    }
    let _ = json::to_alarm_command("shelve", &line);
}

/// A gateway's line to its host, and the frames that a node and a gateway hear on the air.
pub fn ring(data: &[u8]) {
    let mut stream = data;
    while let (message, used @ 1..) = wire::Message::find(stream) {
        let mut buffer = [0; wire::LONGEST];
        assert!(
            message.is_none_or(|message| stream[..used].ends_with(message.encode(&mut buffer)))
        );
        stream = &stream[used..];
    }
    let order = Order::new(&[255, 1, 2, 3], 1, 2).unwrap();
    let mut gateway = Gateway::new(Node::new(255, 0, order.table(0)), Some(order));
    let (mut node, mut now) = (Node::new(2, 0, order.table(2)), 0);
    for piece in pieces(data) {
        let [pause, to, bytes @ ..] = piece else { continue };
        now += u64::from(*pause).pow(3);
        node.sample(pause % 16, 1000);
        let frame = Frame::decode(*to, bytes);
        let heard =
            frame.map(|frame| [node.receive(now, &frame), gateway.receive(now, &frame, drop)]);
        for sent in heard
            .into_iter()
            .flatten()
            .chain([node.poll(now, true), gateway.poll(now, true)])
            .flatten()
        {
            let (bytes, length) = sent.encode();
            assert!(Frame::decode(0, &bytes[..length]).is_some());
        }
    }
}
