//! Plays a ring behind its gateways, in real time.

use crate::{Config, encode, medium::Medium, take_messages};
use std::net::TcpListener;
use std::time::Duration;
use vigia_core::{Clock, lock};
use vigia_link::SystemClock;
use vigia_link::simulator::{Simulator, Stage, stand_in};
use vigia_link::transport::{Endpoint, Port, Tcp, listen};
use vigia_ring_node::wire::Message;

const TICK: Duration = Duration::from_millis(20);

/// A gateway's line to its host.
struct Line {
    id: u8,
    listener: Option<TcpListener>,
    port: Option<Box<dyn Port>>,
    stream: Vec<u8>,
    report_at: u64,
}

impl Line {
    fn serve(&mut self, medium: &mut Medium) -> std::io::Result<()> {
        if let Some(Ok((socket, _))) = self.listener.as_ref().map(TcpListener::accept) {
            self.port = Some(Box::new(Tcp::new(socket)?));
            self.report_at = 0;
        }
        let (Some(port), mut buffer, now) = (&mut self.port, [0; 1024], medium.now) else {
            return Ok(());
        };
        let count = port.receive(&mut buffer, Duration::ZERO)?;
        self.stream.extend_from_slice(&buffer[..count]);
        for message in take_messages(&mut self.stream) {
            if let Message::Order(_, order) = message {
                medium.with_gateway(self.id, |gateway| gateway.arrange(&order));
            }
        }
        let status = medium
            .with_gateway(self.id, |gateway| Message::Status(gateway.status(now)))
            .filter(|_| now >= self.report_at);
        self.report_at = if status.is_some() { now + 1_000_000 } else { self.report_at };
        let slots =
            medium.told.iter().filter(|told| told.1 == self.id).map(|told| Message::Slot(told.2));
        let bytes: Vec<u8> =
            status.into_iter().chain(slots).flat_map(|message| encode(&message)).collect();
        if bytes.is_empty() { Ok(()) } else { port.send(&bytes) }
    }
}

pub(crate) fn play(simulator: &mut Simulator, stage: &Stage) -> Result<(), String> {
    for (link, config) in stage.links_of::<Config>() {
        play_ring(simulator, stage, config)?;
        let summary = stage.plant.links[link].summary.lines().next().unwrap_or_default();
        simulator.plays(
            stage,
            link,
            &format!("{summary}, on a simulated medium"),
            config.ids().iter().copied(),
        );
    }
    Ok(())
}

fn play_ring(simulator: &mut Simulator, stage: &Stage, config: &Config) -> Result<(), String> {
    let (mut medium, mut lines) = (
        Medium::new(&config.order.ok_or("the ring has no order")?, config.preset, stage.seed),
        Vec::new(),
    );
    for (id, endpoint) in &config.gateways {
        let (listener, port): (_, Option<Box<dyn Port>>) = match endpoint {
            Endpoint::Tcp(address) => (
                Some(listen(address)?).filter(|listener| listener.set_nonblocking(true).is_ok()),
                None,
            ),
            Endpoint::Serial(serial) => (None, Some(Box::new(simulator.terminal(serial)?))),
        };
        lines.push(Line { id: *id, listener, port, stream: Vec::new(), report_at: 0 });
    }
    let mut sensors: Vec<_> = config
        .sensors
        .iter()
        .enumerate()
        .map(|(index, sensor)| {
            (sensor.clone(), stand_in(stage.plant.tag(sensor.tag), index), Duration::ZERO)
        })
        .collect();
    let (ids, dead, clock) =
        (config.ids().to_vec(), simulator.dead_units(), SystemClock::default());
    medium.loss = stage.loss;
    let values = stage.values.clone();
    std::thread::spawn(move || {
        loop {
            let now = clock.now();
            for id in &ids {
                let (was_alive, is_alive) = (medium.node(*id).is_some(), !lock(&dead).contains(id));
                medium.power(*id, is_alive);
                // A node samples everything as it starts.
                sensors
                    .iter_mut()
                    .filter(|sensor| sensor.0.node == *id && !was_alive)
                    .for_each(|sensor| sensor.2 = now.mono);
            }
            for (sensor, generator, due) in sensors.iter_mut().filter(|sensor| sensor.2 <= now.mono)
            {
                let held = lock(&values).get(&sensor.tag).cloned();
                medium.sample(
                    sensor.node,
                    sensor.number,
                    held.unwrap_or_else(|| generator.at(now))
                        .as_f64()
                        .map_or(0, |value| sensor.raw(value)),
                );
                *due = vigia_core::time::next_cycle(*due, sensor.scan, now.mono);
            }
            medium.run_until(now.mono.as_micros() as u64);
            for line in &mut lines {
                if line.serve(&mut medium).is_err() && line.listener.is_some() {
                    line.port = None;
                }
            }
            medium.told.clear();
            std::thread::sleep(TICK);
        }
    });
    Ok(())
}
