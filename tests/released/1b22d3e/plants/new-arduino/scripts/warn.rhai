// The board's own LED is lit for as long as the alarm is active.
write("warning", event.kind == "raise");
