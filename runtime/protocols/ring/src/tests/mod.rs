//! The ring on the simulated medium. `tests/bench/run ring` runs the long ones, which print the manual's figures.

mod contract;

use super::{encode, medium::Medium, merge::Merger, take_messages};
use proptest::{collection::vec, prelude::*};
use std::collections::{BTreeSet, HashMap, HashSet};
use std::time::Duration;
use vigia_core::generator::mix;
use vigia_link::testing::{Rig, hex, ms, read, seeded};
use vigia_ring_node::wire::{Message, Status};
use vigia_ring_node::{Frame, Order, Slot, function};

const SECOND: u64 = 1_000_000;
const STEP: u64 = 10_000;

/// A ring with its sensors and its host. Each reading's value is its own, so it can be traced to its sampling.
struct Farm {
    medium: Medium,
    order: Order,
    merger: Merger,
    sensors: u8,
    period: u64,
    /// Whether all sensors are sampled at the same moment.
    together: bool,
    /// By node, sensor and value, when each was sampled.
    sampled: HashMap<(u8, u8, u16), u64>,
    delivered: HashSet<(u8, u8, u16)>,
    ages: Vec<u64>,
    /// Each node's latest delivery.
    heard: HashMap<u8, u64>,
    /// Those that the host takes for dead, and every one that it ever did.
    dead: BTreeSet<u8>,
    accused: BTreeSet<u8>,
}

fn order(size: usize, gateways: u8) -> Order {
    Order::new(&(1..=size as u8).collect::<Vec<_>>(), gateways, (size / 13).clamp(1, 15) as u8)
        .unwrap()
}

impl Farm {
    fn new(order: Order, preset: bool, loss: f64, seed: u64) -> Self {
        let mut medium = Medium::new(&order, preset, seed);
        medium.loss = loss;
        let (sampled, delivered, ages, heard, dead, accused) = Default::default();
        Self {
            medium,
            order,
            merger: Merger::default(),
            sensors: 5,
            period: 30 * SECOND,
            together: false,
            sampled,
            delivered,
            ages,
            heard,
            dead,
            accused,
        }
    }

    fn nodes(&self) -> Vec<u8> {
        self.order
            .ids()
            .iter()
            .enumerate()
            .filter(|(place, _)| !self.order.is_gateway(*place))
            .map(|(_, id)| *id)
            .collect()
    }

    fn living(&self) -> Vec<u8> {
        self.order.ids().iter().copied().filter(|id| self.medium.node(*id).is_some()).collect()
    }

    fn run(&mut self, time: u64) -> &mut Self {
        let mut turns: HashMap<u64, Vec<(u8, u8)>> = HashMap::new();
        for (node, sensor) in self
            .nodes()
            .into_iter()
            .flat_map(|node| (0..self.sensors).map(move |sensor| (node, sensor)))
        {
            let phase = if self.together {
                0
            } else {
                mix(u64::from(node) << 8 | u64::from(sensor)) % (self.period / STEP)
            };
            turns.entry(phase).or_default().push((node, sensor));
        }
        for _ in 0..time / STEP {
            let (now, order) = (self.medium.now, self.order);
            for id in order.ids().iter().filter(|_| now % SECOND == 0) {
                self.medium.with_gateway(*id, |gateway| gateway.arrange(&order));
            }
            for &(node, sensor) in turns.get(&(now % self.period / STEP)).into_iter().flatten() {
                let count = (now / self.period) as u16;
                let value = count
                    .wrapping_mul(31)
                    .wrapping_add(mix(u64::from(node) << 4 | u64::from(sensor)) as u16);
                self.sampled.extend(
                    self.medium.sample(node, sensor, value).then_some(((node, sensor, value), now)),
                );
            }
            self.medium.run_until(now + STEP);
            std::mem::take(&mut self.medium.told)
                .into_iter()
                .for_each(|(time, _, slot)| self.take(time, slot));
        }
        self
    }

    fn take(&mut self, time: u64, slot: Slot) {
        let reading = (slot.node, slot.sensor, slot.data);
        match slot.function {
            function::DEAD => _ = (self.dead.insert(slot.node), self.accused.insert(slot.node)),
            function::ALIVE => _ = self.dead.remove(&slot.node),
            0..function::DEAD if self.merger.take(&slot, Duration::from_micros(time)).is_some() => {
                self.ages.push(
                    time - self
                        .sampled
                        .get(&reading)
                        .expect("a reading came under the wrong sensor"),
                );
                assert!(self.delivered.insert(reading), "a reading came twice");
                _ = (self.heard.insert(slot.node, time), self.dead.remove(&slot.node));
            }
            _ => {}
        }
    }

    /// Whether each living station takes its tokens from the living one before it.
    fn is_whole(&self) -> bool {
        let living = self.living();
        living
            .iter()
            .zip(living.iter().cycle().skip(1))
            .all(|(before, id)| self.medium.node(*id).unwrap().predecessor() == Some(*before))
    }

    /// Over two seconds, the mean number of tokens that circulate, and the number of lanes that they use.
    fn tokens(&mut self) -> (usize, usize) {
        let (mut sum, mut lanes, living) = (0, BTreeSet::new(), self.living());
        for _ in 0..1000 {
            self.medium.run_until(self.medium.now + 2000);
            // One that is being handed over is held twice.
            let serials: BTreeSet<u8> =
                living.iter().flat_map(|id| self.medium.node(*id).unwrap().held()).collect();
            sum += serials.len();
            lanes.extend(serials.iter().map(|serial| serial >> 2));
        }
        ((sum + 500) / 1000, lanes.len())
    }

    fn age(&mut self, share: f64) -> f64 {
        self.ages.sort();
        self.ages[((self.ages.len() - 1) as f64 * share) as usize] as f64 / 1e6
    }
}

/// Deaths and returns at any time, even during initialisation. At most two neighbours stay dead, and one gateway lives.
fn trial(seed: u64) {
    let roll = |n: u64, most: usize| (mix(mix(seed) ^ n) % most as u64) as usize;
    let size =
        [3, 255, 3 + roll(1, 253), 3 + roll(1, 60)][(seed as usize % 8).min(2 + seed as usize % 2)];
    let gateways = 1 + roll(2, 3).min(size - 2) as u8;
    let mut farm =
        Farm::new(order(size, gateways), roll(3, 2) == 0, roll(4, 11) as f64 / 100.0, seed);
    (farm.period, farm.together) = ([1, 5, 10][roll(5, 3)] * SECOND, roll(6, 2) == 0);
    for n in 0..40 {
        let near = (roll(7, size) + roll(100 + n, 4)) % size;
        let place = [0, near, roll(200 + n, size), size - 1][roll(300 + n, 4)];
        farm.medium.power(place as u8 + 1, roll(400 + n, 5) < 2);
        farm.run(roll(500 + n, 150) as u64 * STEP);
    }
    for place in 0..size {
        let is_dead = |steps: usize| farm.medium.node(((place + steps) % size) as u8 + 1).is_none();
        let is_last_gateway =
            place == 0 && (0..size).all(|other| !farm.order.is_gateway(other) || is_dead(other));
        if is_last_gateway || (0..3).all(is_dead) || farm.living().len() < 3 {
            farm.medium.power(place as u8 + 1, true);
        }
    }
    let settled = farm.run(50 * SECOND).medium.now;
    let is_whole = (0..10).any(|_| farm.run(2 * SECOND).is_whole());
    farm.run(30 * SECOND);
    let starved: Vec<u8> = farm
        .nodes()
        .into_iter()
        .filter(|id| {
            farm.medium.node(*id).is_some() && farm.heard.get(id).is_none_or(|time| *time < settled)
        })
        .collect();
    let unreported: Vec<u8> = farm
        .order
        .ids()
        .iter()
        .copied()
        .filter(|id| farm.medium.node(*id).is_none() && !farm.dead.contains(id))
        .collect();
    assert!(
        is_whole && starved.is_empty() && unreported.is_empty(),
        "seed {seed}, {size} stations: whole {is_whole}, starved {starved:?}, unreported {unreported:?}"
    );
    farm.medium.loss = 0.0;
    let (right, seen) = (usize::from(farm.order.counts()[1]), farm.run(10 * SECOND).tokens());
    assert!(seen.0 <= right && seen.1 == right, "seed {seed}: {seen:?} in place of {right} tokens");
}

#[test]
fn after_deaths_and_returns_the_ring_is_whole_and_nothing_came_twice() {
    (0..12).for_each(trial);
}

#[test]
#[ignore = "it takes minutes"]
fn a_thousand_trials() {
    let failed: Vec<u64> =
        (0..1000).filter(|seed| std::panic::catch_unwind(|| trial(*seed)).is_err()).collect();
    println!(r#"{{"case": "1000 trials", "failed": {failed:?}}}"#);
    assert!(failed.is_empty());
}

/// The seconds from some deaths to their being noticed, from then to the ring's being whole, and to the host's knowing.
fn healing(farm: &mut Farm, victims: &[u8]) -> [f64; 3] {
    victims.iter().for_each(|id| farm.medium.power(*id, false));
    let (died, after) = (
        farm.medium.now,
        farm.living().into_iter().find(|id| id > victims.last().unwrap()).unwrap_or(1),
    );
    let mut when = |holds: &dyn Fn(&Farm) -> bool| {
        (0..3000).find_map(|_| holds(farm.run(STEP)).then_some(farm.medium.now - died)).unwrap()
            as f64
            / 1e6
    };
    let noticed = when(&|farm| farm.medium.node(after).unwrap().is_mending());
    [
        noticed,
        when(&Farm::is_whole) - noticed,
        when(&|farm| victims.iter().all(|id| farm.dead.contains(id))),
    ]
}

#[test]
fn two_dead_neighbours_and_then_two_dead_gateways_are_bypassed_and_nobody_else_is_accused() {
    let mut farm = Farm::new(order(57, 3), false, 0.05, 1);
    assert!(farm.run(15 * SECOND).is_whole());
    let [_, mended, known] = healing(&mut farm, &[20, 21]);
    assert!(
        mended < 3.0 * farm.order.table(0).rotation() as f64 / 1e6 && known < 10.0,
        "{mended} {known}"
    );
    [1, 57].into_iter().for_each(|id| farm.medium.power(id, false));
    assert!(farm.run(10 * SECOND).is_whole() && farm.dead == [1, 20, 21, 57].into());
    [1, 20, 21, 57].into_iter().for_each(|id| farm.medium.power(id, true));
    assert!(
        farm.run(35 * SECOND).is_whole() && farm.dead.is_empty() && farm.accused.len() == 4,
        "{:?} {:?}",
        farm.dead,
        farm.accused
    );
}

#[test]
fn three_dead_neighbours_are_bypassed_too() {
    let mut farm = Farm::new(order(30, 1), true, 0.05, 5);
    assert!(healing(farm.run(5 * SECOND), &[10, 11, 12])[2] < 10.0 && farm.accused.len() == 3);
}

#[test]
fn under_overload_the_last_node_gets_its_share_and_the_newest_reading_wins() {
    let mut farm = Farm::new(order(40, 1), true, 0.0, 2);
    farm.period = SECOND / 5;
    farm.run(30 * SECOND);
    let share = |node: u8| farm.delivered.iter().filter(|reading| reading.0 == node).count();
    assert!(
        farm.delivered.len() * 5 < farm.sampled.len()
            && (2..=40).all(|node| share(node) * 39 * 10 > farm.delivered.len() * 8)
    );
    assert!(farm.age(1.0) < 0.6);
}

#[test]
fn a_failed_initialisation_is_reported_and_tried_again_and_the_order_can_be_changed() {
    let mut farm = Farm::new(order(20, 1), false, 0.05, 3);
    (5..=9).for_each(|id| farm.medium.power(id, false));
    assert!(
        farm.run(10 * SECOND)
            .medium
            .with_gateway(1, |gateway| gateway.status(10 * SECOND).failures)
            > Some(0)
    );
    (5..=9).for_each(|id| farm.medium.power(id, true));
    let ids = |skip: u8| {
        [1, 2, 4, 3].into_iter().chain(5..=20).filter(|id| *id != skip).collect::<Vec<u8>>()
    };
    for next in
        [farm.order, Order::new(&ids(12), 1, 1).unwrap(), Order::new(&ids(0), 1, 2).unwrap()]
    {
        farm.order = next;
        assert!(farm.run(15 * SECOND).is_whole(), "{:?}", next.ids());
    }
}

/// The share of readings delivered. Those of the first 15 s, in which the ring forms, count too.
fn delivery(farm: &mut Farm, time: u64) -> f64 {
    farm.run(time).sensors = 0;
    farm.run(30 * SECOND).delivered.len() as f64 / farm.sampled.len() as f64
}

#[test]
fn the_plans_worst_delay_holds_when_all_are_sampled_at_once() {
    let tags: String = (0..270)
        .map(|n| {
            format!(
                "<tag name='t{n}' link='r' node='{}' sensor='{}' min='0' max='1' scan='30s'/>",
                n / 5 + 1,
                n % 5
            )
        })
        .collect();
    let catalog = read(crate::link_type(), "<ring name='r' host='a' nodes='1-54'/>", &tags).1;
    let plan =
        vigia_link::as_type::<super::Config>(&*catalog.links[0]).unwrap().forecast().unwrap();
    let mut farm = Farm::new(order(55, 1), true, 0.0, 4);
    farm.sensors = 0;
    (farm.run(30 * SECOND).sensors, farm.together) = (5, true);
    assert_eq!(delivery(&mut farm, 90 * SECOND), 1.0);
    let rotation = f64::from(
        farm.medium.with_gateway(1, |gateway| gateway.status(150 * SECOND).rotation).unwrap(),
    ) / 1e3;
    assert!(
        farm.age(1.0) <= plan.delay.as_secs_f64()
            && (rotation / plan.rotation.as_secs_f64() - 1.0).abs() < 0.1,
        "{} {rotation}",
        farm.age(1.0)
    );
}

#[test]
#[ignore = "it takes a minute"]
fn figures() {
    let sizes =
        [10, 54, 153, 254].into_iter().flat_map(|nodes| [0.0, 0.05, 0.1].map(|loss| (nodes, loss)));
    let four_rings = [38, 38, 38, 39].map(|nodes| (nodes, 0.05));
    for (seed, (nodes, loss)) in (0..).zip(sizes.chain(four_rings)) {
        let mut farm = Farm::new(order(nodes + 1, 1), false, loss, seed);
        let (share, false_deaths) = (delivery(&mut farm, 3600 * SECOND), farm.accused.len());
        let (now, mut worst) = (farm.medium.now, [0.0_f64; 3]);
        let rotation = farm.medium.with_gateway(1, |gateway| gateway.status(now).rotation).unwrap();
        let (median, oldest) = (farm.age(0.5), farm.age(0.99));
        farm.sensors = 5;
        for victim in (0..20).map(|n| 2 + (mix(n) % nodes as u64) as u8) {
            worst
                .iter_mut()
                .zip(healing(farm.run(10 * SECOND), &[victim]))
                .for_each(|(worst, time)| *worst = worst.max(time));
            farm.medium.power(victim, true);
        }
        let [_, mended, known] = worst;
        println!(
            r#"{{"nodes": {nodes}, "loss": {loss}, "delivered": {share:.5}, "false_deaths": {false_deaths}, "rotation_ms": {rotation}, "age_median_s": {median:.2}, "age_p99_s": {oldest:.2}, "mended_s": {mended:.2}, "known_s": {known:.2}}}"#
        );
    }
}

#[test]
fn sequence_numbers_may_wrap_and_restart() {
    let mut merger = Merger::default();
    let steps = [
        (0, 65_534, Some(0)),
        (0, 65_534, None),
        (0, 1, Some(2)),
        (0, 65_535, None),
        (1, 1, Some(0)),
        (0, 1, None),
        (0, 2, None),
        (1, 2, Some(0)),
    ];
    for (function, sequence, missed) in steps {
        assert_eq!(
            merger.take(&Slot { node: 1, function, sequence, ..Slot::default() }, Duration::ZERO),
            missed,
            "{function} {sequence}"
        );
    }
    assert_eq!(
        merger.take(
            &Slot { node: 1, function: 1, sequence: 1, ..Slot::default() },
            Duration::from_secs(61)
        ),
        Some(0)
    );
}

#[test]
fn a_loop_is_scaled_from_4_to_20_ma_and_bad_outside() {
    let catalog = read(
        crate::link_type(),
        "<ring name='r' host='a' nodes='7'/>",
        "<tag name='t' link='r' node='7' sensor='0' min='-10' max='30'/>",
    )
    .1;
    let sensor = &vigia_link::as_type::<super::Config>(&*catalog.links[0]).unwrap().sensors[0];
    assert_eq!([640, 1920, 3200].map(|raw| sensor.value(raw).unwrap()), [-10.0, 10.0, 30.0]);
    assert!(
        sensor.value(0).unwrap_err().contains("broken")
            && sensor.value(4095).unwrap_err().contains("shorted")
    );
    assert_eq!(
        encode(&Message::Slot(Slot { node: 7, function: 1, sensor: 2, data: 640, sequence: 9 }))
            [..11],
        hex("A5 01 02 00 06 07 12 02 80 00 09")
    );
}

/// Gateways in the field speak these bytes.
#[test]
fn each_kind_of_message_keeps_its_released_bytes() {
    let order = Order::new(&[255, 7, 8, 9], 1, 2).unwrap();
    let reading = Slot { node: 7, function: 1, sensor: 2, data: 640, sequence: 9 };
    let status = Status { id: 255, failures: 2, rotation: 196, silence: 25 };
    for (message, bytes) in [
        (Message::Order(11, order), "A5 01 01 00 07 0B 01 02 FF 07 08 09 A2 F2"),
        (Message::Slot(reading), "A5 01 02 00 06 07 12 02 80 00 09 B9 55"),
        (Message::Status(status), "A5 01 03 00 06 FF 02 00 C4 00 19 F4 E6"),
    ] {
        assert_eq!(encode(&message), hex(bytes));
        assert_eq!(take_messages(&mut hex(bytes)), [message]);
    }
}

#[test]
fn a_reading_is_no_younger_for_a_reload() {
    const LINK: &str = "<ring name='r' host='a' nodes='7'/>";
    const TAG: &str = "<tag name='t' link='r' node='7' sensor='0' min='0' max='16' scan='10s'/>";
    let mut rig = Rig::new(crate::link_type(), LINK, TAG, |_, _| Vec::new());
    rig.run(100);
    let status = Message::Status(Status { id: 255, failures: 0, rotation: 25, silence: 0 });
    for second in 1..100 {
        rig.wire().deliver(ms(second * 1000), encode(&status));
    }
    let reading = Slot { node: 7, function: 0, sensor: 0, data: 1920, sequence: 1 };
    rig.wire().deliver(ms(1500), encode(&Message::Slot(reading)));

    // It lives for three scans and a margin, which is 38 s.
    assert_eq!(rig.run(30_000).get("t"), "8");
    rig.reload(LINK, TAG);
    assert_eq!(rig.run(5000).get("t"), "8");
    assert_eq!(rig.run(10_000).get("t"), "bad: no reading has come for 38s");
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn after_noise_the_next_messages_are_found_however_the_stream_is_cut(noise in vec(prop_oneof![Just(0xA5), 0..4_u8, any::<u8>()], 0..40), slot: [u8; 6], cut in 1..30_usize) {
        let good = [Message::Order(11, order(60, 2)), Message::Slot(Slot::decode(slot))].repeat(8);
        let (bytes, mut stream, mut found) = ([noise, good.iter().flat_map(encode).collect()].concat(), Vec::new(), Vec::new());
        for piece in bytes.chunks(cut) {
            stream.extend(piece);
            found.extend(take_messages(&mut stream));
        }
        prop_assert!(found.ends_with(&good));
    }

    #[test]
    fn no_frame_on_the_air_panics_a_gateway(frames in vec((1..4_u8, vec(prop_oneof![0..4_u8, any::<u8>(), 176..224_u8], 25)), 0..60)) {
        let mut gateway = vigia_ring_node::Gateway::new(vigia_ring_node::Node::new(1, 0, order(4, 1).table(0)), Some(order(4, 1)));
        for (now, (sender, rest)) in (0..).step_by(400_000).zip(frames) {
            let bytes = [&[sender + 1], &rest[..]].concat();
            for frame in [&bytes[..8], &bytes].into_iter().filter_map(|bytes| Frame::decode(1, bytes)) {
                prop_assert!(bytes.starts_with(&frame.encode().0[..frame.encode().1]));
                _ = (gateway.receive(now, &frame, drop), gateway.poll(now + 200_000, true), gateway.due(now));
            }
        }
    }
}
