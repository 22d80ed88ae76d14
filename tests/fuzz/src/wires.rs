//! Targets for what comes down a wire.

use crate::files::load;
use std::sync::{Arc, LazyLock, Mutex};
use std::{collections::VecDeque, io, time::Duration};
use vigia_core::{Clock, time::VirtualClock};
use vigia_engine::Loaded;
use vigia_links::modbus::frame::{Deframer, Framing, Side};
use vigia_links::modbus::{Table, pdu::Exception, serve};
use vigia_links::{Context, Outbox, json, transport::Port};
use vigia_ring::{Frame, Gateway, Node, Order, wire};

/// Cuts an input into pieces, each of which begins with its length.
fn pieces(mut data: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let (length, rest) = data.split_first()?;
        let piece;
        (piece, data) = rest.split_at(usize::from(*length).min(rest.len()));
        Some(piece)
    })
}

/// A peer that says one piece each time that it is listened to. An empty piece is silence.
#[derive(Clone)]
struct Peer {
    pieces: Arc<Mutex<VecDeque<Vec<u8>>>>,
    clock: Arc<VirtualClock>,
    /// A Modbus piece that begins with an odd byte is framed rightly, as the reply to the last request.
    framing: Option<Framing>,
    transaction: u16,
}

impl Port for Peer {
    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.transaction = bytes.first_chunk().map_or(0, |id| u16::from_be_bytes(*id));
        Ok(())
    }

    fn receive(&mut self, buffer: &mut [u8], timeout: Duration) -> io::Result<usize> {
        let mut piece = self.pieces.lock().unwrap().pop_front().unwrap_or_default();
        if let Some(framing) =
            self.framing.filter(|_| piece.first().is_some_and(|first| first % 2 == 1))
        {
            framing.wrap(self.transaction, &piece.clone(), &mut piece);
        }
        self.clock.sleep(if piece.is_empty() { timeout } else { Duration::from_millis(1) });
        piece.truncate(buffer.len());
        buffer[..piece.len()].copy_from_slice(&piece);
        Ok(piece.len())
    }
}

/// Runs one of a plant's links against the input, and writes to its tags meanwhile.
fn converse(loaded: &Loaded, index: usize, framing: Option<Framing>, data: &[u8]) {
    let left = Arc::new(Mutex::new(pieces(data).map(Vec::from).collect()));
    let clock = Arc::<VirtualClock>::default();
    let peer = Peer { pieces: Arc::clone(&left), clock: clock.clone(), framing, transaction: 0 };
    let mut context = Context::new(clock.clone());
    context.connect = Arc::new(move |_, _| Ok(Box::new(peer.clone())));
    context.tracer = Some(Arc::new(|line| assert!(!line.is_empty())));
    let (mut link, mut out) = (loaded.links[index].clone().open(context), Outbox::new(drop));
    let is_ours = |device| loaded.plant.links[index].devices.contains(&device);
    let writable = loaded
        .plant
        .each_tag()
        .filter(|(_, tag)| tag.writable && tag.device().is_some_and(is_ours));
    let mut writes = writable.collect::<Vec<_>>().into_iter().cycle();
    for round in (1..500).take_while(|_| !left.lock().unwrap().is_empty()) {
        let due = link.step(&mut out);
        clock.sleep(due.saturating_sub(clock.mono()).min(Duration::from_secs(10)));
        if let Some((id, tag)) = (round % 5 == 0).then(|| writes.next()).flatten() {
            let _ = link.write(id, &tag.accept(&1.into()).unwrap(), Duration::MAX, &mut out);
        }
    }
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
    static PLANT: LazyLock<Loaded> = LazyLock::new(|| {
        let plant = "<plant scan='50ms'><template name='link' parameters='m'>
            <links><modbus name='{m}' host='{m}' mode='{m}'/></links><tags>
              <tag name='{m}.real' link='{m}' holding='0' type='f32' writable='true'/>
              <tag name='{m}.bit' link='{m}' holding='2' bit='3' writable='true'/>
              <tag name='{m}.text' link='{m}' input='0' type='string' length='2'/>
              <tag name='{m}.coil' link='{m}' coil='9' writable='true'/>
            </tags></template><use template='link' for='m in tcp, rtu, ascii'/></plant>";
        load(plant.as_bytes()).unwrap()
    });
    let Some((choice, data)) = data.split_first() else { return };
    let index = usize::from(*choice) % 3;
    let framing = [Framing::Tcp, Framing::Rtu, Framing::Ascii][index];
    converse(&PLANT, index, Some(framing), data);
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
    static PLANT: LazyLock<Loaded> = LazyLock::new(|| {
        let plant = "<plant><links><firmata name='uno' port='uno'/></links><tags>
            <tag name='a' link='uno' pin='a:0:i'/><tag name='u' link='uno' pin='d:1:u'/>
            <tag name='o' link='uno' pin='d:2:o'/><tag name='p' link='uno' pin='d:3:p' on-connect='0.5'/></tags></plant>";
        load(plant.as_bytes()).unwrap()
    });
    converse(&PLANT, 0, None, data);
}

/// PCI's frames, and the lines of JSON in them.
pub fn pci(data: &[u8]) {
    for is_request in [true, false] {
        let (mut stream, mut again) = (data.to_vec(), Vec::new());
        while let Ok(Some(frame)) = vigia_links::pci::frame::take(&mut stream, is_request) {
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
