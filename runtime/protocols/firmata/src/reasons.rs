//! Why a board is lost, or its tag is bad.

vigia_core::reasons! {
    line_broke(error) = "the line broke: {error}; check the cable";
    no_answer(timeout) = "the board did not answer in {timeout}; check that it runs Firmata, and on a serial port its baud rate: 57600 for StandardFirmata, 115200 for ConfigurableFirmata";
    restarted() = "the board restarted";
    pin_changed(pin) = "pin {pin} changed by itself, so the board must have restarted";
    analog_stopped() = "the board stopped sending its analog inputs";
    board_says(text) = "the board says: {text}";
    no_such_channel(channel, channels) = "the board has no A{channel}; its analog inputs are {channels}";
    no_such_mode(pin, mode, pins) = "pin {pin} has no {mode}; the pins that have it are {pins}";
    pin_is_taken(pin) = "another tag already uses pin {pin} on this board";
    not_driven() = "the pin is not driven yet; write to it";
    state_untold() = "the board does not say what the pin is at; write to it";
    not_reported() = "the pin has not reported yet";
    left_in_mode(mode) = "the board left the pin in {mode} mode";
}
