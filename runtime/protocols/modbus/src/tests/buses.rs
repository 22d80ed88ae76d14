//! What real lines do to frames, and what devices do to a link.

use super::*;
use vigia_core::command::WriteError::{Failed, Unknown};
use vigia_link::Report;
use vigia_link::testing::{hex, read};

const FOUR_UNITS: &str = "<modbus name='bus' port='/dev/bus'>
    <device name='u1' address='1'/><device name='u2' address='2'/><device name='u3' address='3'/><device name='u4' address='4'/></modbus>";

fn two_blocks() -> (Plc, String) {
    let plc = Plc::holding(0, &[111]);
    plc.set(200, &[222]);
    (plc, tag("a", "holding='0'") + tag("b", "holding='200'").as_str())
}

/// What was reported of a fault, from its first beginning on.
fn faults(rig: &Rig, name: &str) -> Vec<bool> {
    rig.reports
        .iter()
        .filter_map(|report| {
            if let Report::Fault(which, message) = report {
                (*which == name).then_some(message.is_some())
            } else {
                None
            }
        })
        .skip_while(|is_on| !is_on)
        .collect()
}

#[test]
fn a_late_reply_is_never_taken_for_the_next_one() {
    for link in [
        RTU,
        TCP,
        "<modbus name='plc' port='/dev/bus' retries='0'/>",
        "<modbus name='plc' host='plc' retries='3'/>",
    ] {
        for late in 1..=4 {
            let ((plc, tags), mut count) = (two_blocks(), 0);
            // The replies after the late one are slow too, so that it arrives first.
            let mut rig = plc.behind(link, &tags, move |_, reply| {
                count += 1;
                vec![(ms(if count == late { 1200 } else { 300 }), reply)]
            });
            rig.run(8000);
            assert!(
                rig.values_of("a").iter().all(|value| value == "111")
                    && rig.values_of("b").iter().all(|value| value == "222"),
                "{link}"
            );
            assert_eq!([rig.get("a"), rig.get("b")], ["111", "222"]);
        }
    }
}

#[test]
fn a_frame_from_another_unit_is_ignored_and_the_wait_goes_on() {
    let mut rig = Plc::holding(0, &[7]).behind(RTU, &tag("x", "holding='0'"), |_, reply| {
        vec![(ms(5), hex("02 03 02 00 63 BC 6D")), (ms(400), reply)]
    });
    assert_eq!((rig.run(400).values_of("x"), rig.take_sent().len()), (vec!["7".into()], 1));
}

#[test]
fn an_echo_is_stripped_even_in_pieces_and_is_no_success() {
    for link in ["<modbus name='plc' port='/dev/bus' echo='true'/>", RTU] {
        let plc = Plc::holding(0, &[7]);
        let mut rig = plc.behind(link, &tag("x", "holding='0'"), |request, reply| {
            vec![
                (ms(1), request[..3].into()),
                (ms(17), [&request[3..], &reply[..reply.len().min(2)]].concat()),
                (ms(40), reply.into_iter().skip(2).collect()),
            ]
        });
        assert_eq!(rig.run(50).get("x"), "7");
        assert_eq!(rig.write("x", 8), Ok(()));
        plc.state().silent = vec![1];
        assert!(
            matches!(rig.write("x", 9), Err(Unknown(why)) if why.starts_with("no reply")),
            "{link}"
        );
    }
    let mut rig = Plc::default()
        .rig("<modbus name='plc' port='/dev/bus' echo='true'/>", &tag("x", "holding='0'"));
    assert!(rig.run(4000).get("x").contains("remove echo"));
}

#[test]
fn an_exception_between_stray_bytes_is_read_and_the_next_exchange_is_clean() {
    let mut first = true;
    let link = "<modbus name='plc' port='/dev/bus' address='4'/>";
    let (plc, tags) = two_blocks();
    let mut rig = plc.behind(link, &tags, move |_, reply| {
        vec![(ms(5), if std::mem::take(&mut first) { hex("00 04 83 02 D0 F0 00") } else { reply })]
    });
    assert!(rig.run(50).get("a").contains("exception 02"), "{}", rig.get("a"));
    assert_eq!(rig.get("b"), "222");
}

#[test]
fn a_long_reply_in_slow_pieces_is_waited_for() {
    let link = "<modbus name='plc' port='/dev/bus' baudrate='4800' timeout='100ms'/>";
    let tags: String = (0..125)
        .map(|address| tag(&format!("r{address}"), &format!("holding='{address}'")))
        .collect();
    let pieces = |_: &[u8], reply: Vec<u8>| {
        (1..).zip(reply.chunks(14)).map(|(n, piece)| (ms(20 + n * 30), piece.into())).collect()
    };
    let mut rig = Plc::holding(124, &[9]).behind(link, &tags, pieces);
    assert_eq!((rig.run(550).take_sent().len(), rig.get("r124")), (1, "bad: not read yet"));
    assert_eq!((rig.run(50).get("r124").to_owned(), rig.presence(0)), ("9".into(), vec![true]));
}

#[test]
fn full_replies_are_read_in_every_framing() {
    let tags: String = (0..125)
        .map(|address| tag(&format!("r{address}"), &format!("holding='{address}'")))
        .collect();
    for link in
        [RTU, TCP, "<modbus name='plc' port='/dev/bus' mode='ascii' bytesize='7' parity='E'/>"]
    {
        let mut rig = Plc::holding(124, &[9]).rig(link, &tags);
        assert_eq!((rig.run(50).take_sent().len(), rig.get("r124")), (1, "9"), "{link}");
    }
}

#[test]
fn a_silent_unit_does_not_slow_its_neighbours() {
    let plc = Plc::default();
    let mut rig = plc.rig(
        FOUR_UNITS,
        &[1, 2, 3, 4]
            .map(|unit| format!("<tag name='t{unit}' link='u{unit}' holding='0' writable='true'/>"))
            .concat(),
    );
    let minute = |rig: &mut Rig| {
        rig.wire().sent.clear();
        rig.run(60_000);
        [1, 2, 3, 4].map(|unit| {
            rig.wire()
                .sent
                .iter()
                .filter(|(_, request)| request[0] == unit)
                .map(|(at, _)| *at)
                .collect::<Vec<_>>()
        })
    };
    let healthy = minute(&mut rig);
    plc.state().silent = vec![2];
    let limping = minute(&mut rig);
    for unit in [0, 2, 3] {
        assert!(
            limping[unit].len() * 4 >= healthy[unit].len() * 3,
            "{} of {}",
            limping[unit].len(),
            healthy[unit].len()
        );
    }
    assert!(limping[1].windows(2).all(|tries| tries[1] - tries[0] < ms(5050)));
    assert!(matches!(rig.write("t2", 1), Err(Failed(_))) && rig.write("t3", 1).is_ok());
    plc.state().silent.clear();
    assert_eq!(rig.run(5100).get("t2"), "1");
    assert_eq!(
        (rig.presence(1), rig.presence(0), faults(&rig, "overrun")),
        (vec![true, false, true], vec![true], vec![])
    );
    assert_eq!(rig.wire().opened.len(), 1);
}

#[test]
fn two_links_on_one_port_are_a_mistake_with_a_cure() {
    let mistakes = read(
        crate::link_type(),
        "<modbus name='a' port='/dev/bus'/><modbus name='b' port='/dev/bus'/>",
        "",
    )
    .2;
    assert_eq!(
        mistakes,
        [
            "\"a\" already uses /dev/bus | use one link, with a <device name=\"...\" address=\"...\"/> for each unit on it"
        ]
    );
}

#[test]
fn a_device_gets_the_pauses_that_it_needs() {
    let (plc, tags) = two_blocks();
    let mut rig =
        plc.rig("<modbus name='plc' host='plc' request-delay='100ms' connect-delay='1s'/>", &tags);
    rig.run(1500).write("a", 1).unwrap();
    let times: Vec<_> = rig.wire().sent.iter().map(|(at, _)| *at).collect();
    assert!(
        times[0] >= ms(1000) && times.windows(2).all(|pair| pair[1] - pair[0] >= ms(110)),
        "{times:?}"
    );
}

#[test]
fn a_plc_that_resets_refuses_or_hangs_comes_back_unaided() {
    let plc = Plc::holding(0, &[5]);
    let mut rig = plc.rig(TCP, &tag("x", "holding='0'"));
    rig.run(200).wire().break_lines();
    assert_eq!(
        (rig.run(200).presence(0), rig.wire().opened.len()),
        (vec![true], 2),
        "a dropped idle connection is no fault"
    );
    rig.wire().break_lines();
    rig.wire().refusing = vec!["*"];
    assert_eq!(
        rig.run(200).get("x"),
        "bad: plc:502 refused the connection; check that the device is on and uses that port"
    );
    rig.wire().refusing.clear();
    assert_eq!(rig.run(1200).get("x"), "5");
    plc.state().silent = vec![1];
    assert!(rig.run(2500).get("x").starts_with("bad: no reply from unit 1 in 1s"));
    plc.state().silent.clear();
    assert_eq!(
        (rig.run(2500).get("x").to_owned(), rig.presence(0)),
        ("5".into(), vec![true, false, true, false, true])
    );
}

#[test]
fn an_unplugged_adapter_is_closed_at_once_and_reported_once() {
    let mut rig = Plc::holding(0, &[5]).rig(RTU, &tag("x", "holding='0'"));
    rig.run(200).wire().break_lines();
    rig.wire().refusing = vec!["*"];
    assert_eq!(rig.run(110).wire().open.len(), 0);
    rig.run(60_000).wire().refusing.clear();
    assert_eq!(rig.run(1100).get("x"), "5");
    assert_eq!(
        rig.reports
            .iter()
            .filter(|report| matches!(report, Report::Device(..) | Report::Note(_)))
            .count(),
        3
    );
}

#[test]
fn a_write_on_a_connection_that_closed_while_idle_is_sent_once_on_a_new_one() {
    let plc = Plc::default();
    let mut rig = plc.rig(TCP, &tag("x", "holding='0' scan='1m'"));
    rig.run(200).wire().break_lines();
    assert_eq!((rig.write("x", 3), plc.state().writes.len()), (Ok(()), 1));
    assert_eq!(rig.run(20).get("x"), "3", "it is read back at once");
}

#[test]
fn a_block_that_the_device_ignores_is_bad_alone() {
    let (plc, tags) = two_blocks();
    let mut rig =
        plc.behind(
            RTU,
            &tags,
            |request, reply| if request[3] == 200 { vec![] } else { vec![(ms(10), reply)] },
        );
    rig.run(60_000);
    assert!(rig.get("a") == "111" && rig.get("b").starts_with("bad: read holding 200: no reply"));
    assert_eq!(rig.presence(0), [true, false, true]);
}

#[test]
fn a_gateways_exception_is_a_lost_unit() {
    let plc = Plc::default();
    plc.state().refusals = vec![Exception::NO_TARGET; 2];
    let mut rig = plc.rig(TCP, &tag("x", "holding='0'"));
    assert!(rig.run(100).get("x").contains("did not answer the gateway"));
    assert_eq!(rig.run(1200).presence(0), [false, true]);
}

#[test]
fn a_new_link_says_when_it_has_no_fault_since_an_alarm_may_stand_from_before() {
    let mut rig = Plc::holding(0, &[5])
        .rig("<modbus name='plc' host='main' backup-host='spare'/>", &tag("x", "holding='0'"));
    for fault in ["backup", "overrun"] {
        assert!(rig.run(6000).reports.contains(&Report::Fault(fault, None)), "{fault}");
    }
}

#[test]
fn a_connection_that_breaks_and_is_made_again_at_once_is_reported() {
    let mut rig =
        Plc::holding(0, &[5]).rig("<modbus name='plc' host='main'/>", &tag("x", "holding='0'"));
    rig.run(5000).wire().break_lines();
    assert!(rig.run(2000).reports.contains(&Report::Reconnected(0)));
    assert_eq!(rig.presence(0), [true]);
}

#[test]
fn the_link_moves_to_its_backup_says_so_and_moves_back() {
    let mut rig = Plc::holding(0, &[5])
        .rig("<modbus name='plc' host='main' backup-host='spare'/>", &tag("x", "holding='0'"));
    rig.run(200).wire().break_lines();
    rig.wire().refusing = vec!["main:502"];
    assert_eq!(
        (faults(rig.run(20_000), "backup"), rig.wire().opened.last().cloned()),
        (vec![true], Some("spare:502".into()))
    );
    rig.wire().refusing.clear();
    assert_eq!(
        (faults(rig.run(6000), "backup"), rig.wire().opened.last().cloned()),
        (vec![true, false], Some("main:502".into()))
    );
    assert_eq!((rig.presence(0), rig.wire().open.len()), (vec![true], 1));
}

#[test]
fn a_main_host_that_hangs_is_left_for_the_backup_too() {
    let mut hangs = 2;
    let mut rig = Plc::holding(0, &[5]).behind(
        "<modbus name='plc' host='main' backup-host='spare'/>",
        &tag("x", "holding='0'"),
        move |_, reply| {
            hangs -= 1;
            if hangs >= 0 { vec![] } else { vec![(ms(5), reply)] }
        },
    );
    assert_eq!(
        (rig.run(2200).get("x").to_owned(), faults(&rig, "backup"), rig.presence(0)),
        ("5".into(), vec![true], vec![true])
    );
}

#[test]
fn a_link_that_cannot_keep_up_says_so() {
    let (plc, tags) = two_blocks();
    let mut rig = plc.behind(RTU, &tags, |_, reply| vec![(ms(90), reply)]);
    assert_eq!(faults(rig.run(11_000), "overrun"), [true]);
    rig.scan("b", false);
    assert_eq!(faults(rig.run(11_000), "overrun"), [true, false]);
}

#[test]
fn under_overload_the_slowest_tags_give_way_and_turn_bad() {
    let plc = Plc::default();
    let (tags, slow) = (
        tag("fast", "holding='0'") + tag("slow", "holding='200' scan='1s'").as_str(),
        Arc::new(Mutex::new(10)),
    );
    let delay = slow.clone();
    let mut rig = plc.behind(RTU, &tags, move |_, reply| vec![(ms(*delay.lock().unwrap()), reply)]);
    assert_eq!(rig.run(6000).get("slow"), "0");
    *slow.lock().unwrap() = 110;
    rig.run(15_000);
    assert_eq!(
        ([rig.get("fast"), rig.get("slow")], faults(&rig, "overrun")),
        (["0", "bad: the link is too busy to read it"], vec![true])
    );
    *slow.lock().unwrap() = 10;
    assert_eq!(
        (rig.run(11_000).get("slow").to_owned(), faults(&rig, "overrun")),
        ("0".into(), vec![true, false])
    );

    // Its blocks are planned afresh, as after a reload, and the slow one never gets its turn.
    *slow.lock().unwrap() = 110;
    rig.scan("fast", true);
    assert_eq!(rig.run(15_000).get("slow"), "bad: the link is too busy to read it");
}

#[test]
fn the_planned_load_is_the_measured_one() {
    let link = "<modbus name='plc' port='/dev/bus' baudrate='19200' turnaround='7ms'/>";
    let tags = tag("a", "holding='0' type='f64'")
        + tag("b", "holding='300' type='string' length='50' scan='500ms'").as_str();
    let paced = |request: &[u8], reply: Vec<u8>| {
        vec![(ms(7) + ms(10_000) * (request.len() + reply.len()) as u32 / 19_200, reply)]
    };
    let mut rig = Plc::default().behind(link, &tags, paced);
    let planned = read(crate::link_type(), link, &tags).1.links[0].plan().unwrap().load();
    assert!(
        rig.run(11_000).reports.contains(&Report::Load((planned * 100.0).round() as u8)),
        "{planned}"
    );
}

#[test]
fn pipelined_reads_leave_together_and_a_refusal_among_them_spoils_only_its_own() {
    let plc = Plc::default();
    (1..=5).for_each(|n| plc.set(n * 200, &[n]));
    let tags: String = (1..=5)
        .map(|n| tag(&format!("t{n}"), &format!("holding='{}' scan='1s'", n * 200)))
        .collect();
    let mut rig = plc.rig("<modbus name='plc' host='plc' pipeline='3'/>", &tags);
    rig.run(500).take_sent();
    plc.state().missing.push(400);
    plc.set(600, &[33]);
    let lengths: Vec<usize> =
        rig.run(1000).take_sent().iter().map(|bytes| bytes.len() / 12).collect();
    assert_eq!(lengths, [3, 2]);
    assert_eq!([rig.get("t1"), rig.get("t3"), rig.get("t5")], ["1", "33", "5"]);
    assert!(rig.get("t2").contains("check the address"));
}
