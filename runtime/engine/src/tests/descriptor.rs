use super::*;
use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

const WHOLE: &str = r#"<plant name="Boiler room" version="1" scan="500ms">
  <logs path="../logs" keep="7d"/>
  <links>
    <modbus name="meter" host="127.0.0.1:5020" address="1" timeout="500ms"/>
    <modbus name="rs485" port="/dev/ttyUSB0" baudrate="9600" bytesize="8" parity="N" mode="rtu">
      <device name="plc" address="1"/><device name="drive" address="2"/>
    </modbus>
    <firmata name="uno" port="/dev/ttyACM0"/>
  </links>
  <tags>
    <tag name="boiler.temp" link="plc" holding="0" type="f32" order="CDAB" unit="°C" min="0" max="120" scan="200ms"/>
    <tag name="burner" link="plc" coil="0" writable="true"/>
    <tag name="knob" link="uno" pin="a:0:i"/>
    <tag name="lamp" link="uno" pin="d:9:p"/>
    <tag name="target" type="f64" value="60" retain="true"/>
    <tag name="error" expr="target - boiler.temp"/>
    <tag name="wave"><generator shape="sine" min="0" max="100" period="10s"/></tag>
  </tags>
  <adapters>
    <continuous tag="knob" widget="level"><scale min="0" max="1" new-min="0" new-max="100"/></continuous>
    <continuous tag="knob" to="lamp"/>
    <discrete tag="burner" widget="burner-state" widget-property="text" true="Firing" false="Off"/>
    <range tag="boiler.temp" widget="word" widget-property="text"><case upto="40" value="Cold"/><case value="Hot"/></range>
    <continuous tag="target" widget="target-slider" direction="both"/>
  </adapters>
  <alarms>
    <alarm name="overheat" tags="boiler.temp" type="maxmax" value="95" deadband="2" delay="1s" life-gui="30s">
      <on-raise>if target &gt; 0 &amp;&amp; burner { write("burner", false); }</on-raise>
    </alarm>
  </alarms>
</plant>"#;

fn from_text(text: &str) -> Result<Loaded, LoadError> {
    Loaded::from_source(
        &Location::whole("config/plant.xml".into(), text.into()),
        &link_types(),
        |_| Vec::new(),
    )
}

#[test]
fn a_plant_is_described_as_it_was_understood() {
    let described = from_text(WHOLE).unwrap().describe();
    for line in [
        "  rs485: modbus rtu /dev/ttyUSB0 9600 8N1\n    plc: unit 1, timeout 1s, retries 1\n",
        "  boiler.temp: f32, plc holding 0-1 CDAB, every 200ms, min 0, max 120, unit \"°C\"\n",
        "  lamp: f64, uno pin 9 PWM, every 500ms, min 0, max 1, writable\n",
        "  knob -> widget level: 0..1 as 0..100\n",
        "  overheat: maxmax, boiler.temp is at or above 95, priority high, deadband 2, delay 1s, alert window 30s, on raise inline #",
    ] {
        assert!(described.contains(line), "{line} is not in\n{described}");
    }
    let untidy = WHOLE
        .replace("\"true\"", "' True '")
        .replace("\"CDAB\"", "\"cdab\"")
        .replace("500ms", "0.5")
        .replace("../logs", "..\\logs");
    assert_eq!(from_text(&untidy).unwrap().describe(), described);
}

#[test]
fn each_mistake_has_its_line_cause_and_cure() {
    let mistakes = [
        ("<logs ", "<log ", 2, "unknown element <log>", "did you mean \"logs\"?"),
        ("timeout=", "timeuot=", 4, "unknown attribute \"timeuot\"", "did you mean \"timeout\"?"),
        (
            "name=\"drive\"",
            "name=\"meter\"",
            6,
            "duplicate link or device name",
            "line 4 already has it",
        ),
        (
            "link=\"plc\" holding",
            "link=\"plc1\" holding",
            11,
            "no link named \"plc1\"",
            "did you mean \"plc\"?",
        ),
        (
            "writable=\"true\"",
            "writable=\"maybe\"",
            12,
            "writable cannot be \"maybe\"",
            "write true or false",
        ),
        (
            "value=\"60\"",
            "value=\"1,500\"",
            15,
            "is not of type f64",
            "a comma in a number is ambiguous",
        ),
        ("target - boiler.temp", "target - error", 16, "loop: error -> error", "remove one"),
        ("shape=\"sine\"", "shape=\"sin\"", 17, "shape cannot be", "did you mean \"sine\"?"),
        ("new-max=\"100\"", "new-max=\"0\"", 20, "zero width", "make them differ"),
        ("to=\"lamp\"", "to=\"wave\"", 21, "\"wave\" is read-only", "write to a memory tag"),
        ("<case upto=\"40\"", "<case", 23, "can never be reached", "rising upto"),
        (
            "&amp;&amp; burner",
            "&amp;&amp; burnr",
            28,
            "no tag or variable named \"burnr\"",
            "^^^^^ did you mean \"burner\"?",
        ),
    ];
    let apply = |text: String, (right, wrong, ..): &(&str, &str, usize, &str, &str)| {
        text.replacen(right, wrong, 1)
    };
    for mistake @ (_, _, line, cause, cure) in &mistakes {
        let said = from_text(&apply(WHOLE.into(), mistake)).err().unwrap().to_string();
        assert!(
            said.contains(&format!("config/plant.xml:{line}:"))
                && said.contains(cause)
                && said.contains(cure),
            "{said}"
        );
        assert_eq!(said.matches("error: ").count(), 1, "{said}");
    }
    let all = mistakes.iter().filter(|mistake| mistake.2 != 17).fold(WHOLE.into(), apply);
    assert!(from_text(&all).err().unwrap().to_string().ends_with("\n11 mistakes"));
}

#[test]
fn what_is_not_a_descriptor_of_today_is_refused_by_name() {
    for (text, said) in [
        ("", "has no <plant>"),
        ("<plant version='2'/>", "use a newer Vigia"),
        ("<plant><tags><tag name='a' value='1'></tags></plant>", "<tag> on line 1 is still open"),
        ("<!DOCTYPE plant [<!ENTITY x SYSTEM 'other'>]><plant/>", "no DOCTYPE"),
        ("<plant name='a' name='b'/>", "given twice"),
        ("<plant><tags><tag name='a' expr='b && c'/></tags></plant>", "write & as &amp;"),
        ("<plant><tags>stray</tags></plant>", "takes no text"),
        ("<plant><tags><tag name='vigia.x' value='1'/></tags></plant>", "belong to the runtime"),
        (
            "<plant><servers><web listen='127.0.0.1:1'/></servers></plant>",
            "<web> is not in this build",
        ),
        (&"<a>".repeat(100_000), "nests deeper than 32"),
    ] {
        let error = from_text(text).err().unwrap().to_string();
        assert!(error.contains(said) && error.matches("error: ").count() == 1, "{error}");
    }
}

#[test]
fn a_loop_through_adapters_and_expressions_is_named() {
    let body = "<tags><tag name='a' value='1'/><tag name='b' expr='a + 1'/><tag name='c' value='1'/></tags>
        <adapters><continuous tag='b' to='c'/><continuous tag='c' to='a'/></adapters>";
    assert!(
        try_load(Path::new(""), body, &link_types())
            .err()
            .unwrap()
            .to_string()
            .contains("loop: a -> b -> c -> a")
    );
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 300, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_mangled_descriptor_runs_or_says_where_it_is_wrong(edits in vec((0..WHOLE.len(), 0..12usize, "[<>/\"'=&;a-z0-9 .é-]{0,3}|-1|1e999|99999999999"), 1..3)) {
        let mut text = WHOLE.to_owned();
        for (at, length, new) in edits {
            text.replace_range(text.floor_char_boundary(at)..text.floor_char_boundary(at + length), &new);
        }
        match from_text(&text) {
            Ok(loaded) => prop_assert!(VirtualPlant::start(&loaded, Mode::Simulate, Timestamp::default(), false).tag("vigia.horn").is_ok()),
            Err(error) => prop_assert!(error.to_string().contains("config/plant.xml:")),
        }
    }
}
