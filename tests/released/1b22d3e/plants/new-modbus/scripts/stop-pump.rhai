write("pump", false);
log(`stopped the pump for alarm ${event.alarm}`);
