//! Why a line cannot be used, and why registers hold no value.

vigia_core::reasons! {
    no_such_host(host) = "cannot find host {host}; check its name, or give its IP address";
    connection_refused(host) = "{host} refused the connection; check that the device is on and uses that port";
    connection_timed_out(host, timeout) = "{host} did not answer in {timeout}; check its address, power and cable";
    cannot_connect(host, error) = "cannot connect to {host}: {error}; check the network";
    both_hosts_failed(main: Reason, backup: Reason) = "{main}. Its backup host failed too: {backup}";
    line_broke(error) = "the line broke: {error}";
    cannot_wait_for_port(error) = "cannot wait for the port: {error}";
    no_usb_port() = "port=\"auto\" finds no USB serial port; plug the board in, with a cable that carries data";
    several_usb_ports(ports) = "port=\"auto\" finds several ports; name one of them: {ports}";
    no_port_at_all(port) = "port {port} does not exist, nor does any other serial port; plug the device in";
    no_such_port(port, others) = "port {port} does not exist; plug the device in, or use one of: {others}";
    port_not_permitted(port, cure: Reason) = "this user may not open port {port}; {cure}";
    join_dialout() = "add this user to the dialout group (sudo usermod -aG dialout $USER), then log in again";
    port_is_busy(port) = "port {port} is busy; close the program that holds it, such as a serial monitor or ModemManager";
    cannot_open_port(port, error) = "cannot open port {port}: {error}; check that it is a serial port and takes these settings";
    was_closed() = "the other end has closed the connection";
    driver_crashed() = "its driver crashed, and is started again";
    no_message_for(time) = "no message has come for {time}";
    no_value_code(code) = "the device sent its no-value code, {code}";
    unknown_code(code, on, off) = "the device sent {code}, which is neither on ({on}) nor off ({off})";
    not_decimal(code) = "the device sent {code}, which has a digit above 9; check the type";
    absurd_scale(exponent) = "its scale factor is {exponent}, which is no power of ten that a device would use; check scale-from";
    device_sent(value) = "the device sent {value}";
}
