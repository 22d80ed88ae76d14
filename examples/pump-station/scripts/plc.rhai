// The PLC and its well, for rehearsals. It never runs against a real device.

let area = 7.0;        // of the well, in m²
let pump_flow = 160.0; // in m³/h
let dry_level = 0.2;   // in m
let dry_run = 8;       // its bit in a fault word

if event.kind == "start" {
    state.level = 1.5;
    state.wanted = 0;
    state.spun = [0.0, 0.0, 0.0];
    write("level.stop", 0.8);
    write("level.duty", 2.2);
    write("level.night", 1.6);
    write("level.assist", 2.8);
    write("level.standby", 3.4);
    for n in 1..=3 { write(`pump${n}.mode`, 2); }
}

// Each start level calls for one more pump, and they all run until the stop level.
let starts = [if plc.night { level.night } else { level.duty }, level.assist, level.standby];
while state.wanted < 3 && state.level >= starts[state.wanted] { state.wanted += 1; }
if state.level <= level.stop { state.wanted = 0; }

// The duty pump is called first. One that has tripped, or is not in Auto, is passed over.
let called = 0;
let running = 0;
for turn in 0..3 {
    let index = (max(plc.duty, 1) - 1 + turn) % 3;
    let pump = `pump${index + 1}`;
    let faults = if read(`${pump}.reset`) { 0 } else { read(`${pump}.faults`) };
    if state.spun[index] > 0.0 && state.level < dry_level { faults |= dry_run; }

    let mode = read(`${pump}.mode`);
    let is_on = faults == 0 && (mode == 1 || (mode == 2 && called < state.wanted));
    if is_on { called += 1; }
    state.spun[index] = if is_on { state.spun[index] + event.dt } else { 0.0 };
    let is_up_to_speed = state.spun[index] > 3.0;
    if is_up_to_speed { running += 1; }

    write(`${pump}.faults`, faults);
    write(`${pump}.state`, if faults != 0 { 3 } else if is_up_to_speed { 2 } else if is_on { 1 } else { 0 });
    write(`${pump}.current`, if is_up_to_speed { 21.0 + state.level * 0.5 } else if is_on { 36.0 } else { 0.0 });
}

// Sewage comes most at noon and least at midnight. Pumps that share the main deliver less each.
let hour = event.time.hour + event.time.minute / 60.0;
let inflow = 70.0 - 35.0 * cos(hour / 12.0 * PI());
let outflow = pump_flow * [0.0, 1.0, 1.8, 2.4][running];
state.level = min(max(state.level + (inflow - outflow) / 3600.0 * event.dt / area, 0.0), 5.0);
write("well.level", state.level);
write("flow", outflow);
