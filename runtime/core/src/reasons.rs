//! Why a value does not fit a tag or an adapter.

crate::reasons! {
    input_is_bad(tag, why: Reason) = "{tag} is bad: {why}";
    text_not_of_type(text, kind) = "the text \"{text}\" is not of type {kind}";
    not_of_type(value, kind) = "{value} is not of type {kind}";
    not_finite(value) = "{value} is not a finite number";
    text_too_long(bytes) = "the text is longer than {bytes} bytes";
    does_not_fit(value, kind) = "{value} does not fit {kind}";
    out_of_bounds(value, kind, least, most) = "{value} does not fit {kind} ({least} to {most})";
    scaled_does_not_fit(value, why: Reason) = "{value} cannot be sent: scaled, {why}";
    below_min(value, min) = "{value} is below the tag's min, {min}";
    above_max(value, max) = "{value} is above the tag's max, {max}";
    below_valid_min(value, min) = "the reading {value} is below valid-min, {min}";
    above_valid_max(value, max) = "the reading {value} is above valid-max, {max}";
    no_such_state(words, states) = "\"{words}\" is not one of the states {states}";
    not_a_number(value) = "\"{value}\" is not a number";
    above_every_case(value) = "{value} is above every case";
}
