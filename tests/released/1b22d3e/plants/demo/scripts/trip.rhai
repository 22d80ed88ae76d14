// The burner stays shut until the operator enables it again.
if write("burner", false) {
    log(`shut the burner at ${event.value.round()} °C`);
}
