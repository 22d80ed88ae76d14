use crate::Rhai;
use std::sync::{Arc, Mutex};
use vigia_core::code::{Code, Compiler, Host, Memory, Trigger};
use vigia_core::{
    Quality, Sample, TagId, Value, command::WriteError, diagnostic::Location, plant::Names,
    tag::Property,
};

fn tags() -> (Names, Vec<Sample>) {
    let tags: [(&str, Value, Quality); 8] = [
        ("boiler", 1.into(), Quality::Good),
        ("boiler.temp", 77.5.into(), Quality::Good),
        ("volts", 235.into(), Quality::Good),
        ("wave", (-2.0).into(), Quality::Simulated),
        ("lost", 5.into(), Quality::Bad("no reply".into())),
        ("burner", true.into(), Quality::Good),
        ("nível", 3.into(), Quality::Good),
        ("flow-1", 9.into(), Quality::Good),
    ];
    let names = (0..).zip(&tags).map(|(id, tag)| (tag.0.into(), TagId(id))).collect();
    (
        names,
        tags.map(|(_, value, quality)| Sample::new(Some(value), quality, Default::default()))
            .into(),
    )
}

fn code(text: &str) -> Code<'_> {
    Code { text, at: Location::whole("trip.rhai".into(), text.into()) }
}

fn evaluate(text: &str) -> Result<(Value, bool), String> {
    let (names, samples) = tags();
    Rhai::default()
        .expression(&code(text), &names)
        .unwrap()
        .evaluate(vigia_core::together::Samples::latest(&samples))
        .map_err(String::from)
}

fn mistakes(text: &str) -> Vec<String> {
    let found = Rhai::default().script(&code(text), &tags().0).err().unwrap();
    found
        .iter()
        .map(|mistake| {
            format!("{} {} | {}", mistake.at.as_ref().unwrap(), mistake.cause, mistake.cure)
        })
        .collect()
}

#[derive(Default)]
struct Recorder(Mutex<Vec<String>>);

impl Host for Recorder {
    fn read(&self, tag: &str) -> Option<Sample> {
        let (names, samples) = tags();
        names.get(tag).map(|id| samples[id.index()].clone())
    }

    fn write(
        &self,
        tag: &str,
        _: Property,
        value: Value,
        simulated: bool,
    ) -> Result<(), WriteError> {
        self.log(&format!("{tag}={value}{}", if simulated { " simulated" } else { "" }));
        if tag == "lost" { Err(WriteError::Failed("link is down".into())) } else { Ok(()) }
    }

    fn log(&self, text: &str) {
        self.0.lock().unwrap().push(text.into());
    }
}

fn run(text: &str, times: usize) -> (Result<(), String>, Vec<String>) {
    let script = Rhai::default().script(&code(text), &tags().0).unwrap();
    let (host, mut memory) = (Arc::new(Recorder::default()), Memory::None);
    let tag = Some(("volts".into(), tags().1[2].clone()));
    let trigger = Trigger {
        kind: "raise",
        time: Default::default(),
        tag,
        alarm: None,
        by: None,
        period: None,
        data: Vec::new(),
    };
    let result = (0..times).try_for_each(|_| script.run(host.clone(), &trigger, &mut memory));
    (result, host.0.lock().unwrap().clone())
}

#[test]
fn names_resolve_longest_first_and_only_in_code() {
    for (text, value) in [
        ("boiler.temp + boiler", Value::from(78.5)),
        ("boiler.temp.floor() /* volts */", 77.0.into()),
        ("nível * read(\"flow-1\")", 27.into()),
        (
            "\"volts\" + `, volts ${volts + #{volts: 1}.volts} volts`",
            "volts, volts 236 volts".into(),
        ),
        ("volts / 10", 23.5.into()),
        ("(volts & 1) == 1 && burner == 1", true.into()),
    ] {
        assert_eq!(evaluate(text), Ok((value, false)), "{text}");
    }
}

#[test]
fn quality_flows_through_an_expression() {
    assert_eq!(evaluate("wave.abs()"), Ok((2.0.into(), true)));
    assert_eq!(evaluate("lost + 1"), Err("lost is bad: no reply".into()));
    assert_eq!(evaluate("if is_good(\"lost\") { lost } else { volts }"), Ok((235.into(), false)));
    assert_eq!(evaluate("boiler.temp / 0"), Err("inf is not a finite number".into()));
    assert_eq!(evaluate("volts / 0"), Err("division by zero".into()));
}

#[test]
fn every_unknown_name_is_found_at_load() {
    assert_eq!(
        mistakes(
            "let t = boiler.temp + vols;\nwrite(\"burnr\", t);\nwirte(\"burner\", false);\nwrite(\"burner\");"
        ),
        [
            "trip.rhai:2:8 no tag named \"burnr\" | did you mean \"burner\"?",
            "trip.rhai:1:23 no tag or variable named \"vols\" | did you mean \"volts\"?",
            "trip.rhai:3:1 no function named \"wirte\" | did you mean \"write\"?",
            "trip.rhai:4:1 write does not take 1 arguments | give it 2",
        ]
    );
}

#[test]
fn a_tag_is_not_a_variable() {
    for text in ["burner = false;", "let burner = 1;", "volts += 1;"] {
        assert!(
            mistakes(text)[0].contains("is a tag, not a variable | to change it, call write("),
            "{:?}",
            mistakes(text)
        );
    }
}

#[test]
fn the_sandbox_has_no_way_out() {
    for text in ["import \"other\";", "eval(\"1\")", "sleep(100)", "open_file(\"x\")"] {
        assert_eq!(mistakes(text).len(), 1, "{text}");
    }
}

#[test]
fn a_script_sees_its_event_and_keeps_state() {
    let (result, said) = run(
        "state.n = (state.n ?? 0) + 1; log(`${event.kind} ${event.tag} ${event.value} ${state.n}`);",
        2,
    );
    assert_eq!(
        (result, said),
        (Ok(()), vec!["raise volts 235 1".into(), "raise volts 235 2".into()])
    );
}

#[test]
fn a_failed_write_is_told_to_the_script_which_goes_on_and_then_fails() {
    let (result, said) =
        run("\nif !write(\"lost\", 1) { log(write_error()); }\nwrite(\"volts\", wave);", 1);
    assert_eq!(said, ["lost=1", "link is down", "volts=-2 simulated"]);
    assert_eq!(result, Err("trip.rhai:2: its write to lost failed: link is down".into()));
}

#[test]
fn a_runaway_script_is_stopped_with_its_line() {
    for (text, cause) in [
        ("\nloop {}", "too many operations"),
        ("\nlet s = \"x\"; loop { s += s; }", "too large"),
        ("\nlet s = \"\"; s.pad(500000, 'x'); s.replace(\"x\", s + \"\");", "too large"),
        (
            "\nlet s = \"\"; s.pad(500000, 'x'); let m = #{}; for n in 0..999 { m[s + n] = 1; }",
            "16 MiB",
        ),
        (
            "\nlet s = \"\"; s.pad(500000, 'x'); let a = []; for n in 0..999 { let t = s + n; a.push(|| t); }",
            "16 MiB",
        ),
        ("\nfn f() { f() } f()", "too deeply"),
        ("\nlet x = lost + 1;", "lost is bad: no reply"),
    ] {
        let error = std::thread::Builder::new()
            .stack_size(8 << 20)
            .spawn(move || run(text, 1).0)
            .unwrap()
            .join()
            .unwrap()
            .unwrap_err();
        assert!(error.starts_with("trip.rhai:2: ") && error.contains(cause), "{error}");
    }
}

#[test]
fn a_bool_equals_either_kind_of_number_and_no_division_drops_a_remainder() {
    assert_eq!(evaluate("burner == 1.0 && 0.0 != burner"), Ok((true.into(), false)));
    assert_eq!(evaluate("0 < burner"), Err("a bool is not a number; test it as it is".into()));
    let engine = crate::script::dialect(&[]).engine;
    assert_eq!(engine.eval::<f64>("let x = 235; x /= 10; x").unwrap(), 23.5);
}

#[test]
fn an_array_holds_as_many_short_strings_as_it_may_have_items() {
    let script = r#"let line = ""; line.pad(100, 'x'); line.replace('x', "y");
        let all = []; all.pad(10000, line); state.n = all.len(); log(`${state.n} ${all[9999][0]}`);"#;
    assert_eq!(run(script, 1), (Ok(()), vec!["10000 y".into()]));
}
