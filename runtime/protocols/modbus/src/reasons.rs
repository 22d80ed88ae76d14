//! Why a Modbus device is lost, or its tag is bad.

vigia_core::reasons! {
    no_reply(unit, timeout) = "no reply from unit {unit} in {timeout}; check its address, power, wiring and line settings";
    no_valid_reply(unit, timeout) = "no valid reply from unit {unit} in {timeout}, though bytes came; check mode, baudrate, parity and timeout";
    no_valid_tcp_reply(unit, timeout) = "no valid reply from unit {unit} in {timeout}, though bytes came; check mode and timeout";
    other_unit_answers(unit, other) = "a request to unit {unit} is answered as unit {other}; if that is the device, give it address=\"{other}\"";
    scale_is_bad(why: Reason) = "its scale factor is bad: {why}";
    not_echoed() = "the request was not echoed; check the adapter, or remove echo=\"true\"";
    answers_no_read() = "it does not answer a read";
    too_busy() = "the link is too busy to read it";
    request_failed(request, why: Reason) = "{request}: {why}";
    address_refused(request, why: Reason) = "{request}: {why}; check the address, and whether the manual counts from 1";
    exception(code, meaning: Reason) = "exception {code} ({meaning})";
    illegal_function() = "function not supported";
    illegal_address() = "no such address";
    illegal_value() = "value or count not accepted";
    device_failure() = "device failure";
    still_working() = "accepted, still working";
    busy() = "busy";
    no_path() = "the gateway has no path to the unit";
    no_target() = "the unit did not answer the gateway";
    other_exception() = "not a standard code";
}
