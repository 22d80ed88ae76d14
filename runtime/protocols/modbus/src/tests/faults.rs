//! A long seeded run on a wire that drops, delays, repeats, splits and corrupts.

use super::*;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use vigia_core::command::WriteError::Failed;
use vigia_core::{Value, generator::mix};
use vigia_link::Report;

const EXCHANGES: u64 = 100_000;

/// Each block is one register, so all replies look alike; a register's top digit is its block's number.
fn survive(link: &str, can_see_corruption: bool) {
    let tags: String = (1..=4)
        .map(|n| tag(&format!("t{n}"), &format!("holding='{}'", n * 150)))
        .chain([tag("out", "holding='900' scan='1h'")])
        .collect();
    let (plc, count) = (Plc::default(), Arc::new(AtomicU64::new(0)));
    let (device, counter) = (plc.clone(), count.clone());
    (1..=4).for_each(|n| plc.set(n * 150, &[n * 10_000]));
    let mut rig = plc.behind(link, &tags, move |_, mut reply| {
        let exchange = counter.fetch_add(1, Relaxed);
        (1..=4).for_each(|n| device.set(n * 150, &[n * 10_000 + (exchange % 10_000) as u16]));
        let (dice, at) = (mix(exchange) % 100, mix(!exchange) as usize % reply.len());
        match dice {
            0..3 => vec![],
            // Later than the timeout, and within the quiet period.
            3..6 => vec![(ms(160 + mix(!exchange) % 40), reply)],
            6..9 => vec![(ms(5), reply.clone()), (ms(6), reply)],
            9..20 => vec![(ms(5), reply[..at].into()), (ms(35), reply[at..].into())],
            20..23 => vec![(ms(5), reply[..at].into())],
            23..26 => vec![(ms(2), mix(exchange).to_le_bytes()[1..=at % 7].into()), (ms(5), reply)],
            26..30 => {
                // TCP has no check of its own on the data: it relies on the network's.
                let at = if can_see_corruption { at } else { at % 8 };
                reply[at] ^= 1 << (exchange % 8);
                vec![(ms(5), reply)]
            }
            _ => vec![(ms(5), reply)],
        }
    });
    let (mut answers, mut values) = (Vec::new(), 0);
    while count.load(Relaxed) < EXCHANGES {
        rig.run(300).take_sent();
        answers.push(rig.write("out", answers.len() as i64));
        for report in rig.reports.drain(..) {
            if let Report::Value(tag, Value::Int(value), _) = report {
                assert!(
                    tag.0 == 4 || value / 10_000 == i64::from(tag.0) + 1,
                    "{link}: {value} on {tag:?}"
                );
                values += 1;
            }
        }
    }
    let mut sent = vec![0; answers.len()];
    plc.state().writes.iter().for_each(|(_, words)| sent[usize::from(words[0])] += 1);
    for (answer, times) in answers.iter().zip(sent) {
        assert_eq!(times, i32::from(!matches!(answer, Err(Failed(_)))), "{link}: {answer:?}");
    }
    let done = answers.iter().filter(|answer| answer.is_ok()).count();
    assert!(
        values > EXCHANGES / 2 && done > answers.len() / 2 && done < answers.len(),
        "{values} values; {done} of {} writes done",
        answers.len()
    );
}

#[test]
fn rtu_gives_no_wrong_value_and_sends_no_write_twice() {
    survive("<modbus name='plc' port='/dev/bus' timeout='100ms'/>", true);
}

#[test]
fn ascii_gives_no_wrong_value_and_sends_no_write_twice() {
    survive("<modbus name='plc' port='/dev/bus' timeout='100ms' mode='ascii'/>", true);
}

#[test]
fn tcp_gives_no_wrong_value_and_sends_no_write_twice() {
    survive("<modbus name='plc' host='plc' timeout='100ms'/>", false);
}

#[test]
fn pipelined_tcp_gives_no_wrong_value_and_sends_no_write_twice() {
    survive("<modbus name='plc' host='plc' timeout='100ms' pipeline='3'/>", false);
}
