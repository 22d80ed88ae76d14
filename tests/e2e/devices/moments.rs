//! No value from two moments.

use super::*;
use std::io::{Read, Write};
use std::net::TcpListener;
use std::sync::mpsc;

/// A device whose every register holds the number of the scan. It answers a read at 1000 only when it is let.
fn counting_device(listener: &TcpListener, leave: &mpsc::Receiver<()>) {
    let (mut stream, _) = listener.accept().unwrap();
    let (mut request, mut scan) = ([0; 12], 0);
    while stream.read_exact(&mut request).is_ok() {
        if request[8..10] == [0, 0] {
            scan += 1;
        } else if leave.recv().is_err() {
            return;
        }
        _ = stream.write_all(&[request[0], request[1], 0, 0, 0, 5, 1, 3, 2, 0, scan]);
    }
}

#[test]
fn what_is_computed_sees_whole_scans_and_a_tags_own_alarm_does_not_wait() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let site = Site::new(&format!(
        "<links><modbus name='plc' host='{}' timeout='60s'/></links>
         <tags><tag name='inflow' link='plc' holding='0'/><tag name='outflow' link='plc' holding='1000'/>
           <tag name='leak' expr='inflow - outflow'/><tag name='sum' expr='inflow + outflow'/></tags>
         <alarms><alarm name='high' tags='inflow' type='max' value='3'/><alarm name='apart' tags='inflow' type='deviation' from='outflow' value='0.5'/>
           <alarm name='more' type='expr' expr='inflow > outflow'/></alarms>",
        listener.local_addr().unwrap()
    ));
    let (leave, waiting) = mpsc::channel();
    std::thread::spawn(move || counting_device(&listener, &waiting));
    let mut plant = site.run(&[]);
    (0..2).for_each(|_| leave.send(()).unwrap());
    plant.alarm("high", "unacked").has("inflow", 3).has("outflow", 2);
    site.apply(&plant, "sound='false'", "sound='no'");
    (0..10).for_each(|_| leave.send(()).unwrap());
    plant.latest("tag", "sum", |line| line["value"].as_f64() >= Some(20.0));
    assert!(
        plant.values("leak").iter().all(|leak| leak.as_f64() == Some(0.0)),
        "{:?}",
        plant.values("leak")
    );
    assert!(!plant.seen.iter().any(|line| line["alarm"] == "apart" || line["alarm"] == "more"));
}

#[test]
fn an_impossible_reading_is_bad_and_leaves_the_mean_alone() {
    let (site, mut device) = plant_with_device(
        "<tags><tag name='power' link='plc' holding='0' type='u32' valid-min='0' valid-max='12000' history='true'/></tags>",
    );
    device.set("holding 0", "0 500");
    let mut plant = site.run(&[]);
    plant.has("power", 500);
    device.set("holding 0", "0xFFFF 0xFFCE");
    plant.is_bad("power", "4294967246");
    device.set("holding 0", "0 500");
    plant.has("power", 500).stop();
    let history = site.vigia(&["history", "--tag", "power", "--every", "1d"]).ok();
    assert_has(&history, &[",power,500,good,500,500,"]);
}
