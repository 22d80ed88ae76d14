//! Packed decimals, signs, odd widths, bit fields and text, and the addresses of vendors' lists.

use super::*;
use crate::pdu::words;
use proptest::prelude::*;
use vigia_core::{Value, ValueType};
use vigia_link::codec::{Layout, ORDERS};
use vigia_link::testing::{hex, read, seeded};

#[test]
fn each_shape_reads_and_writes_its_own_bytes() {
    let cases: [(&str, &str, Value); 17] = [
        ("type='bcd32' factor='0.01'", "00 12 34 56", 1234.56.into()),
        ("type='bcd32' order='CDAB'", "34 56 00 12", 123_456.into()),
        ("type='bcd16'", "99 99", 9999.into()),
        ("type='sm16'", "80 64", (-100).into()),
        ("type='sm32'", "80 01 00 00", (-65_536).into()),
        ("type='u48'", "00 01 00 02 00 03", 4_295_098_371_u64.into()),
        ("type='u48' order='CDAB'", "00 03 00 02 00 01", 4_295_098_371_u64.into()),
        ("type='i48'", "FF FF FF FF FF FE", (-2).into()),
        ("type='u8' byte='high'", "63 62", 99.into()),
        ("type='u8' byte='low'", "63 62", 98.into()),
        ("type='i8' byte='high'", "F6 62", (-10).into()),
        ("type='u32' bit='20'", "00 10 00 01", true.into()),
        ("type='u32' bit='20' order='CDAB'", "00 10 00 01", false.into()),
        ("bits='4-7'", "12 A4", 10.into()),
        ("type='i16' bits='4-7'", "12 F4", (-1).into()),
        ("on='4' off='1'", "00 04", true.into()),
        ("type='string' length='4' letters='1'", "00 57 00 42 00 4D 00 52", "WBMR".into()),
    ];
    for (attributes, wire, value) in cases {
        let plc = Plc::holding(0, &words(&hex(wire)));
        let mut rig = plc.rig(RTU, &tag("x", &format!("holding='0' {attributes}")));
        assert_eq!(rig.run(50).get("x"), value.to_string(), "{attributes}");
        assert_eq!(rig.write("x", value), Ok(()), "{attributes}");
        assert_eq!(plc.state().writes, [(0, words(&hex(wire)))], "{attributes}");
    }
}

#[test]
fn padding_is_dropped_and_a_code_that_means_nothing_is_bad() {
    for (attributes, wire, shown) in [
        ("type='string' length='4'", "41 42 31 32 33 FF FF FF", "AB123"),
        ("type='string' length='4'", "00 00 41 42 00 58 59 5A", "AB"),
        (
            "type='bcd16'",
            "12 A4",
            "bad: the device sent 0x12A4, which has a digit above 9; check the type",
        ),
        ("on='4' off='1'", "00 02", "bad: the device sent 2, which is neither on (4) nor off (1)"),
        (
            "type='u8' byte='high' no-value='255'",
            "FF 01",
            "bad: the device sent its no-value code, 0x00FF",
        ),
    ] {
        let mut rig = Plc::holding(0, &words(&hex(wire)))
            .rig(RTU, &tag("x", &format!("holding='0' {attributes}")));
        assert_eq!(rig.run(50).get("x"), shown);
    }
}

#[test]
fn a_field_is_written_among_the_bits_that_the_device_has_and_never_spills() {
    let plc = Plc::holding(0, &[0x1234, 0x5678]);
    let tags = [
        tag("nibble", "holding='0' bits='4-7'"),
        tag("byte", "holding='1' type='u8' byte='high'"),
        tag("decimal", "holding='2' type='bcd16'"),
    ];
    let mut rig = plc.rig(RTU, &tags.concat());
    assert_eq!([rig.write("nibble", 15), rig.write("byte", 1)], [Ok(()), Ok(())]);
    for (name, value) in [("nibble", 16), ("byte", 256), ("decimal", 10_000), ("decimal", -1)] {
        assert!(rig.write(name, value).is_err(), "{name} took {value}");
    }
    assert_eq!(plc.state().writes, [(0, vec![0x12F4]), (1, vec![0x0178])]);
}

#[test]
fn a_vendors_address_is_read_as_declared_and_refused_where_it_has_two_readings() {
    for (attributes, request) in [
        ("modicon='16385'", "01 02 18 F0 00 01"),
        ("modicon='16385' function='FC=01,05,15'", "01 01 40 00 00 01"),
        ("modicon='16385' modicon-digits='6'", "01 01 40 00 00 01"),
        ("modicon='428673' function='FC=03,06,16'", "01 03 70 00 00 01"),
        ("register='0048' radix='16' function='4' base='0'", "01 04 00 48 00 01"),
        ("register='40001' function='Holding register' base='1'", "01 03 9C 40 00 01"),
        ("input='004Ah'", "01 04 00 4A 00 01"),
    ] {
        let mut rig = Plc::default().rig(RTU, &format!("<tag name='x' link='plc' {attributes}/>"));
        assert_eq!(rig.run(50).take_sent()[0][..6], hex(request), "{attributes}");
    }
    for (attributes, said) in [
        ("register='7' base='0'", "which table"),
        ("register='7' function='3'", "counted from 0 or from 1"),
        ("register='0048' function='3' base='0'", "decimal or hexadecimal"),
        ("holding='4A'", "radix=\"16\""),
        ("modicon='30001' function='3'", "the address is in the input table"),
        ("holding='0' bit='20'", "type=\"u32\""),
        ("holding='0' type='f32' bits='0-3'", "needs an integer type"),
        ("holding='0' on='4' off='4'", "the same code"),
        ("holding='0' bit='1' read='false'", "unless the rest of it can be read"),
    ] {
        let mistakes = read(crate::link_type(), RTU, &tag("x", attributes)).2;
        assert!(mistakes.len() == 1 && mistakes[0].contains(said), "{attributes}: {mistakes:?}");
    }
}

#[test]
fn a_reply_from_another_unit_is_named_as_that() {
    let mut rig = Plc::default().behind(TCP, &tag("x", "holding='0'"), |_, mut reply| {
        reply[6] = 0;
        vec![(ms(2), reply)]
    });
    assert_eq!(
        rig.run(5000).get("x"),
        "bad: a request to unit 1 is answered as unit 0; if that is the device, give it address=\"0\""
    );
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn what_any_registers_decode_to_is_encoded_as_the_same_value(bytes in any::<[u8; 8]>(), kind in 0..ValueType::NAMES.len(), order in 0..4_usize) {
        let kind = ValueType::NAMES[kind].1;
        let layout = Layout::new(kind, ORDERS[order].1);
        let own = &bytes[..usize::from(layout.registers) * 2];
        if let Ok(value) = layout.decode(own) && (kind.is_numeric() || kind == ValueType::Bool) {
            prop_assert_eq!(layout.decode(&layout.encode(&value, own).unwrap()), Ok(value));
        }
    }
}
