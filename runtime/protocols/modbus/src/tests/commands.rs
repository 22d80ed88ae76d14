//! Registers that are only written, and commands whose state is read elsewhere.

use super::*;
use vigia_link::testing::hex;

#[test]
fn a_write_only_register_is_never_read_and_may_be_the_only_tag() {
    for link in [RTU, TCP] {
        let plc = Plc::default();
        plc.state().missing = vec![9];
        let mut rig = plc.rig(link, "<tag name='reset' link='plc' holding='9' read='false'/>");
        assert!(rig.run(10_000).take_sent().is_empty());
        assert_eq!(rig.write("reset", 165), Ok(()));
        assert_eq!(rig.run(10_000).take_sent().len(), 1);
        assert_eq!(plc.state().writes, [(9, vec![165])]);
        assert!(!rig.presence(0).contains(&false));
    }
}

#[test]
fn no_read_spans_a_write_only_register() {
    let tags = [
        tag("a", "holding='0'"),
        tag("reset", "holding='1' read='false'"),
        tag("b", "holding='2'"),
    ];
    let mut rig = Plc::default().rig(RTU, &tags.concat());
    assert_eq!(extents(&rig.run(90).take_sent()), [(0, 1), (2, 1)]);
}

#[test]
fn a_switch_shows_its_feedback_and_writes_its_command_each_time() {
    let plc = Plc::default();
    let set_state = |code| plc.state().registers.insert((Table::Input, 7), code);
    set_state(1);
    let mut rig =
        plc.rig(RTU, "<tag name='run' link='plc' input='7' write-holding='100' on='4' off='1'/>");
    rig.run(50).take_sent();
    assert_eq!(rig.write("run", true), Ok(()));
    assert_eq!(rig.take_sent()[0][..6], hex("01 06 00 64 00 04"));
    assert_eq!(rig.run(200).get("run"), "false", "the command alone shows nothing");
    set_state(4);
    assert_eq!(rig.run(200).get("run"), "true");
    set_state(1);
    assert_eq!(rig.run(200).get("run"), "false");
    assert_eq!([rig.write("run", true), rig.write("run", false)], [Ok(()), Ok(())]);
    assert_eq!(plc.state().writes, [(100, vec![4]), (100, vec![4]), (100, vec![1])]);
}

#[test]
fn a_command_may_have_another_shape_than_its_feedback() {
    for (attributes, request) in [
        ("discrete='3' write-coil='8'", "01 05 00 08 FF 00"),
        ("discrete='3' write-holding='8' write-on='0x47F' write-off='0x47E'", "01 06 00 08 04 7F"),
        ("input='3' bit='2' write-holding='8' write-bit='0'", "01 06 00 08 00 F1"),
        ("input='3' bit='2' write-coil='8'", "01 05 00 08 FF 00"),
    ] {
        let mut rig = Plc::holding(8, &[0xF0])
            .rig(RTU, &format!("<tag name='run' link='plc' {attributes}/>"));
        assert_eq!(rig.run(50).write("run", true), Ok(()), "{attributes}");
        assert_eq!(rig.take_sent().pop().unwrap()[..6], hex(request), "{attributes}");
    }
}

#[test]
fn a_write_of_several_requests_goes_on_when_the_device_closes_after_each_reply() {
    let plc = Plc::holding(0, &[0x1200, 0x0034]);
    let link = "<modbus name='plc' host='plc' write-function='6'/>";
    let mut rig = plc.rig(link, &tag("x", "holding='0' type='u32' bits='8-23' scan='1m'"));
    rig.run(200).wire().closes_after_reply = true;
    assert_eq!(rig.write("x", 0xABCD), Ok(()));
    assert_eq!(plc.state().writes, [(0, vec![0x12AB]), (1, vec![0xCD34])]);
    assert_eq!(rig.presence(0), [true]);
}

#[test]
fn a_device_that_closes_a_little_after_each_reply_gets_each_write_on_a_new_connection() {
    let plc = Plc::default();
    let mut rig = plc.rig(TCP, &tag("x", "holding='0' bit='1'"));
    rig.wire().closes_after_reply = true;
    rig.run(250).wire().closes_after_reply = false;
    let before = rig.wire().opened.len();
    assert_eq!(rig.write("x", true), Ok(()));
    assert_eq!((rig.wire().opened.len() - before, plc.state().writes.len()), (2, 1));
}

#[test]
fn a_write_only_register_is_not_read_when_its_tag_is_switched_off() {
    let tags = tag("a", "holding='8'")
        + tag("w", "holding='9' read='false'").as_str()
        + tag("b", "holding='10'").as_str();
    let mut rig = Plc::default().rig(RTU, &tags);
    rig.scan("w", false);
    assert!(extents(&rig.run(300).take_sent()).iter().all(|extent| extent.1 == 1));
}
