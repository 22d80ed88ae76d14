//! Types, orders, addresses and devices' limits.

use super::*;
use crate::pdu::words;
use vigia_core::Value;
use vigia_core::command::WriteError::{Failed, Unknown};
use vigia_link::testing::{hex, read};

#[test]
fn every_type_reads_and_writes_in_every_order() {
    let cases: [(&str, Value, [&str; 4]); 7] = [
        (
            "f32",
            77.514_602_661_132_81.into(),
            ["42 9B 07 7A", "07 7A 42 9B", "9B 42 7A 07", "7A 07 9B 42"],
        ),
        (
            "u32",
            0x8102_0304_u32.into(),
            ["81 02 03 04", "03 04 81 02", "02 81 04 03", "04 03 02 81"],
        ),
        ("i32", (-2).into(), ["FF FF FF FE", "FF FE FF FF", "FF FF FE FF", "FE FF FF FF"]),
        ("i16", (-100).into(), ["FF 9C", "FF 9C", "9C FF", "9C FF"]),
        (
            "u64",
            0xF102_0304_0506_0708_u64.into(),
            [
                "F1 02 03 04 05 06 07 08",
                "07 08 05 06 03 04 F1 02",
                "02 F1 04 03 06 05 08 07",
                "08 07 06 05 04 03 02 F1",
            ],
        ),
        (
            "i64",
            (-0x0102_0304_0506_0709_i64).into(),
            [
                "FE FD FC FB FA F9 F8 F7",
                "F8 F7 FA F9 FC FB FE FD",
                "FD FE FB FC F9 FA F7 F8",
                "F7 F8 F9 FA FB FC FD FE",
            ],
        ),
        (
            "f64",
            std::f64::consts::PI.into(),
            [
                "40 09 21 FB 54 44 2D 18",
                "2D 18 54 44 21 FB 40 09",
                "09 40 FB 21 44 54 18 2D",
                "18 2D 44 54 FB 21 09 40",
            ],
        ),
    ];
    for (kind, value, wires) in cases {
        for (order, wire) in ["ABCD", "CDAB", "BADC", "DCBA"].into_iter().zip(wires) {
            let plc = Plc::holding(0, &words(&hex(wire)));
            let mut rig =
                plc.rig(RTU, &tag("x", &format!("holding='0' type='{kind}' order='{order}'")));
            assert_eq!(rig.run(50).get("x"), value.to_string(), "{kind} {order}");
            assert_eq!(rig.write("x", value.clone()), Ok(()));
            assert_eq!(plc.state().writes, [(0, words(&hex(wire)))], "{kind} {order}");
        }
    }
}

#[test]
fn text_loses_its_padding_and_is_never_cut_to_fit() {
    let plc = Plc::holding(0, &[0x4142, 0xB020, 0x0058]);
    let mut rig = plc.rig(
        RTU,
        &(tag("s", "holding='0' type='string' length='3'")
            + tag("t", "holding='0' type='string' length='1' order='BADC'").as_str()),
    );
    assert_eq!((rig.run(50).get("s").to_owned(), rig.get("t")), ("AB°".into(), "BA"));
    assert_eq!(rig.write("s", "xyz"), Ok(()));
    assert_eq!(
        rig.write("s", "too long"),
        Err(Failed("the text has 8 bytes, and its registers hold 6".into()))
    );
    assert_eq!(plc.state().writes, [(0, vec![0x7879, 0x7A00, 0])]);
}

#[test]
fn notation_is_declared_and_never_guessed() {
    for (attributes, request) in [
        ("holding='40069'", "01 03 9C 85 00 01"),
        ("holding='1' base='1'", "01 03 00 00 00 01"),
        ("modicon='40001'", "01 03 00 00 00 01"),
        ("modicon='465536'", "01 03 FF FF 00 01"),
        ("modicon='30010'", "01 04 00 09 00 01"),
        ("modicon='10001'", "01 02 00 00 00 01"),
        ("modicon='00017'", "01 01 00 10 00 01"),
        ("input='0x10'", "01 04 00 10 00 01"),
    ] {
        let mut rig = Plc::default().rig(RTU, &format!("<tag name='x' link='plc' {attributes}/>"));
        assert_eq!(rig.run(50).take_sent()[0][..6], hex(request), "{attributes}");
    }
    for (attributes, said) in [
        ("holding='400000'", "modicon=\"400001\""),
        ("holding='0' base='1'", "from 1 to 65536"),
        ("modicon='40000'", "counted from 1"),
        ("holding='65535' type='f32'", "past the last address"),
        ("input='0'", "cannot write to the input table"),
        ("coil='0' holding='0'", "has both coil and holding"),
    ] {
        let mistakes = read(crate::link_type(), RTU, &tag("x", attributes)).2;
        assert!(mistakes.len() == 1 && mistakes[0].contains(said), "{attributes}: {mistakes:?}");
    }
}

#[test]
fn neighbours_share_a_request_across_small_gaps() {
    let tags: String = [0, 1, 5, 14, 100]
        .map(|address| tag(&format!("r{address}"), &format!("holding='{address}'")))
        .concat();
    assert_eq!(extents(&Plc::default().rig(RTU, &tags).run(90).take_sent()), [(0, 15), (100, 1)]);
    let strict = "<modbus name='plc' port='/dev/bus' max-gap='0'/>";
    assert_eq!(
        extents(&Plc::default().rig(strict, &tags).run(90).take_sent()),
        [(0, 2), (5, 1), (14, 1), (100, 1)]
    );
}

#[test]
fn a_missing_register_is_found_and_remembered() {
    let plc = Plc::holding(11174, &[1, 0, 2, 3, 0]);
    plc.state().missing = vec![11175, 11178];
    let mut rig = plc.rig(
        RTU,
        &[11174, 11176, 11177, 11178]
            .map(|address| tag(&format!("r{address}"), &format!("holding='{address}'")))
            .concat(),
    );
    rig.run(1000).take_sent();
    assert_eq!(["r11174", "r11176", "r11177"].map(|tag| rig.get(tag)), ["1", "2", "3"]);
    assert!(rig.get("r11178").starts_with("bad: read holding 11178: exception 02"));
    let later = extents(&rig.run(1000).take_sent());
    assert!(
        later.iter().all(|(start, count)| !(*start..start + count).contains(&11175)),
        "{later:?}"
    );
    assert_eq!(rig.presence(0), [true]);
}

#[test]
fn splits_are_undone_when_the_device_was_only_starting_up() {
    let plc = Plc::default();
    plc.state().missing = (0..4).collect();
    let mut rig = plc.rig(
        RTU,
        &[0, 1, 2, 3]
            .map(|address| tag(&format!("r{address}"), &format!("holding='{address}'")))
            .concat(),
    );
    rig.run(1000);
    plc.state().missing.clear();
    rig.run(6000).take_sent();
    assert_eq!(extents(&rig.run(100).take_sent()), [(0, 4)]);
}

#[test]
fn no_request_is_over_the_limit_and_no_value_is_split() {
    let plain = (0..39)
        .chain(41..60)
        .map(|address| tag(&format!("r{address}"), &format!("holding='{address}'")));
    let tags: String = plain.chain([tag("float", "holding='39' type='f32'")]).collect();
    let plc = Plc::holding(39, &[0x3FC0, 0]);
    plc.state().most = Some(40);
    let mut declared = plc.rig("<modbus name='plc' port='/dev/bus' max-read='40'/>", &tags);
    assert_eq!(extents(&declared.run(90).take_sent()), [(0, 39), (39, 21)]);
    assert_eq!((declared.get("float"), plc.rig(RTU, &tags).run(500).get("float")), ("1.5", "1.5"));
}

#[test]
fn each_device_gets_the_write_function_that_it_takes() {
    let tags = tag("word", "holding='0'")
        + tag("long", "holding='2' type='u32'").as_str()
        + tag("coil", "coil='3'").as_str();
    for (setting, lacks, functions) in [
        ("write-function='16' coil-function='15'", 6, vec![16, 16, 15]),
        ("write-function='6'", 16, vec![6, 6, 6, 5]),
        ("", 0, vec![6, 16, 5]),
    ] {
        let plc = Plc::default();
        plc.state().lacks_function = Some(lacks);
        let mut rig = plc.rig(&format!("<modbus name='plc' port='/dev/bus' {setting}/>"), &tags);
        assert_eq!(
            [rig.write("word", 7), rig.write("long", 0x0001_0002), rig.write("coil", true)],
            [Ok(()), Ok(()), Ok(())]
        );
        assert_eq!(rig.take_sent().iter().map(|request| request[1]).collect::<Vec<_>>(), functions);
        assert_eq!(
            (rig.run(100).get("long").to_owned(), rig.get("coil")),
            ("65538".into(), "true")
        );
    }
    let plc = Plc::default();
    plc.state().lacks_function = Some(6);
    assert!(
        matches!(plc.rig(RTU, &tags).write("word", 1), Err(Failed(why)) if why.contains("write-function"))
    );
}

#[test]
fn bit_writes_keep_the_other_bits_and_need_their_read() {
    let plc = Plc::holding(0, &[0x0300]);
    let mut rig = plc.rig(
        RTU,
        &(tag("six", "holding='0' bit='6'") + tag("nine", "holding='0' bit='9'").as_str()),
    );
    assert_eq!([rig.write("six", true), rig.write("nine", false)], [Ok(()), Ok(())]);
    assert_eq!(plc.state().writes, [(0, vec![0x0340]), (0, vec![0x0140])]);
    plc.state().refusals = vec![Exception::FAILURE];
    assert!(
        matches!(rig.write("six", false), Err(Failed(why)) if why.starts_with("its register could not be read first"))
    );
    assert_eq!(plc.state().writes.len(), 2);
    assert_eq!((rig.run(50).get("six").to_owned(), rig.get("nine")), ("true".into(), "false"));
}

#[test]
fn a_no_value_code_nan_and_infinity_are_bad_before_scaling() {
    let tags = [
        ("hex", "holding='0' type='i16' factor='0.1' no-value='0x8000'"),
        ("plain", "holding='0' type='i16' no-value='-1, -32768'"),
        ("nan", "holding='1' type='f32'"),
        ("inf", "holding='3' type='f32'"),
    ];
    let plc = Plc::holding(0, &[0x8000, 0x7FC0, 0, 0xFF80, 0]);
    let mut rig = plc.rig(RTU, &tags.map(|(name, attributes)| tag(name, attributes)).concat());
    rig.run(50);
    let code = "bad: the device sent its no-value code, 0x8000";
    assert_eq!(
        tags.map(|(name, _)| rig.get(name)),
        [code, code, "bad: the device sent NaN", "bad: the device sent -inf"]
    );
    plc.set(0, &[51]);
    assert_eq!(rig.run(100).get("hex"), "5.1");
}

#[test]
fn writes_round_to_the_wire_and_never_wrap() {
    let plc = Plc::default();
    let mut rig = plc.rig(
        RTU,
        &(tag("tenths", "holding='0' factor='0.1'")
            + tag("signed", "holding='1' type='i16'").as_str()),
    );
    [5.1, 5.8, 6.6, 8.2, 9.7].into_iter().for_each(|value| rig.write("tenths", value).unwrap());
    assert_eq!(rig.write("signed", -100), Ok(()));
    assert!(matches!(rig.write("signed", 40000), Err(Failed(_))));
    assert_eq!(
        plc.state().writes.iter().map(|write| write.1[0]).collect::<Vec<_>>(),
        [51, 58, 66, 82, 97, 0xFF9C]
    );
}

#[test]
fn a_busy_device_never_reads_as_zero() {
    let plc = Plc::holding(0, &[230]);
    let mut rig = plc.rig(RTU, &tag("volts", "holding='0'"));
    rig.run(150);
    plc.state().refusals = vec![Exception::BUSY];
    assert_eq!((rig.run(300).values_of("volts"), rig.get("volts")), (vec!["230".into()], "230"));
    plc.state().refusals = vec![Exception::BUSY; 3];
    assert!(rig.run(200).get("volts").contains("exception 06 (busy)"));
    assert_eq!(rig.run(500).values_of("volts"), ["230", "230"]);
}

#[test]
fn a_value_that_is_half_written_is_unknown() {
    let mut requests = 0;
    let link = "<modbus name='plc' port='/dev/bus' write-function='6'/>";
    let mut rig =
        Plc::default().behind(link, &tag("long", "holding='0' type='u32'"), move |_, reply| {
            requests += 1;
            vec![(ms(5), if requests == 2 { hex("01 86 02 C3 A1") } else { reply })]
        });
    assert!(
        matches!(rig.write("long", 1), Err(Unknown(why)) if why.starts_with("only 1 of 2 registers"))
    );
}

#[test]
fn a_tag_that_is_not_scanned_is_not_asked_for() {
    let mut rig =
        Plc::default().rig(RTU, &(tag("a", "holding='0'") + tag("b", "holding='50'").as_str()));
    rig.run(50).take_sent();
    rig.scan("b", false);
    assert_eq!(extents(&rig.run(250).take_sent()), [(0, 1); 3]);
    rig.scan("b", true);
    assert_eq!(rig.run(50).values_of("b"), ["0", "0"]);
}

#[test]
fn a_gap_is_read_across_only_where_that_is_cheaper() {
    let requests = |link: &str, far: u16| {
        Plc::default()
            .rig(link, &(tag("a", "holding='0'") + tag("b", &format!("holding='{far}'")).as_str()))
            .run(90)
            .take_sent()
            .len()
    };
    let slow_device = "<modbus name='plc' port='/dev/bus' turnaround='100ms'/>";
    assert_eq!(
        [requests(RTU, 11), requests(RTU, 12), requests(slow_device, 50), requests(TCP, 124)],
        [1, 2, 1, 1]
    );
}
