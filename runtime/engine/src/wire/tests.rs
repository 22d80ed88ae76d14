use super::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

#[test]
fn a_field_that_is_mistyped_or_of_the_wrong_type_is_refused() {
    for field in ["propery", "Property", "prop", "properties", "proprety"] {
        let refusal = write("pump", &json!({"value": false, field: "provider"})).unwrap_err();
        assert!(refusal.ends_with("did you mean \"property\"?"), "{field}: {refusal}");
    }
    for property in [json!("provder"), json!(1), json!(["state"]), json!(true)] {
        assert!(write("pump", &json!({"value": false, "property": property})).is_err());
    }
    for (field, tag) in [("tag", json!(5)), ("tags", json!(["a"])), ("tga", json!("a"))] {
        assert!(alarm(&json!({"alarm": "high", "action": "ack", field: tag})).is_err(), "{field}");
    }
    for body in [json!({"values": 3}), json!({"value": 3}), json!({"valeus": [3]}), json!([3])] {
        assert!(run("purge", &body).is_err(), "{body}");
    }
}

#[test]
fn fields_that_mean_nothing_to_a_command_are_ignored() {
    let extra = "id user time timestamp comment source quality unit type name note event state \
        provider priority project client version valid caller";
    for field in extra.split_whitespace() {
        let written = write("pump", &json!({"value": true, field: "x"}));
        assert!(matches!(written, Ok(Command::Write(_, Property::Value, _))), "{field}");
        let acknowledged = alarm(&json!({"alarm": "high", "action": "ack", field: "x"}));
        assert!(matches!(acknowledged, Ok(Command::Alarm(_, None, _))), "{field}");
        let ran = run("purge", &json!({field: "x"}));
        assert!(matches!(ran, Ok(Command::Run(_, values)) if values.is_empty()), "{field}");
    }
    assert!(alarm(&json!({"alarm": "high", "action": "ack", "tag": null})).is_ok());
}

#[test]
fn an_answer_changes_only_if_its_command_is_not_stored() {
    assert_eq!(answer(json!({"ok": true}), Done::new(true)), json!({"ok": true}));
    assert_eq!(answer(json!({"ok": true}), Done::new(false)), json!({"ok": true, "stored": false}));
}

#[test]
fn a_command_that_is_not_stored_has_a_line_even_without_an_id() {
    assert_eq!(done_line(false, Done::new(true)), None);
    assert_eq!(done_line(true, Done::new(true)), Some(json!({"event": "done"})));
    assert_eq!(done_line(false, Done::new(false)), Some(json!({"event": "done", "stored": false})));
}

fn any_json() -> impl Strategy<Value = Json> {
    let words = "value|values|property|state|tag|alarm|action|ack|shelve|for|1h|reason|.{0,4}";
    let leaf = prop_oneof![
        Just(Json::Null),
        any::<bool>().prop_map(Json::from),
        any::<f64>().prop_map(Json::from),
        words.prop_map(Json::from),
    ];
    leaf.prop_recursive(2, 16, 5, move |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..3).prop_map(Json::from),
            prop::collection::vec((words, inner), 0..5).prop_map(Json::from_iter),
        ]
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 500, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn no_field_that_is_given_is_ever_dropped(body in any_json()) {
        if let Ok(Command::Write(_, property, _)) = write("pump", &body) {
            let is_plain = body["property"].is_null() || body["property"] == "value";
            prop_assert_eq!(property == Property::Value, is_plain);
        }
        if let Ok(Command::Alarm(_, tag, _)) = alarm(&body) {
            prop_assert_eq!(&json!(tag), &body["tag"]);
        }
        if let Ok(Command::Run(_, values)) = run("purge", &body) {
            let given = body["values"].as_array().map(Vec::len);
            prop_assert!(given == Some(values.len()) || body["values"].is_null());
        }
    }

    #[test]
    fn one_slip_in_the_name_of_a_field_is_noticed(
        field in prop::sample::select(vec!["property", "tag", "values"]),
        at in 0..8usize,
        cut in 0..2usize,
        typed in "[a-zA-Z_ ]?",
    ) {
        let at = at % field.len();
        let slip = format!("{}{typed}{}", &field[..at], &field[at + cut..]);
        prop_assume!(slip != field);
        let body = json!({slip: 1});
        prop_assert!(optional(&body, field).is_err());
    }
}
