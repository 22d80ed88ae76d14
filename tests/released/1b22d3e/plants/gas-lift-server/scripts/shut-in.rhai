// A PCI function passes its station's device first.
let well = event.data[0];
write(well + ".auto", false);
write(well + ".valve", 0);
write(well + ".on", false);
