// The simulated process, one step every 250 ms. It reads `demand`, which is generated,
// so everything that it writes is marked simulated.
let load = demand;
let temp = boiler.temp;
let loss = (temp - 20.0) * (0.0012 + load * 0.00004);

// The burner's own controller: enough to cover the loss, and more the further it is from the set point.
let fire = if burner { loss / 0.006 + (boiler.setpoint - temp) * 9.0 } else { 0.0 };
fire = min(max(fire, 0.0), 100.0);
write("flame", fire);
write("boiler.temp", min(temp + fire * 0.006 - loss, 120.0));

// The pump tops the tank up.
let pumping = if pump { level < 80.0 } else { level < 45.0 };
write("pump", pumping);
write("level", level - load * 0.002 + if pumping { 0.3 } else { 0.0 });
