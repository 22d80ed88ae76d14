//! Why the scanner has no value for a tag.

vigia_core::reasons! {
    not_read_yet() = "not read yet";
    clock_is_behind() = "the clock is behind the last time that the plant has seen";
    no_period_yet() = "no period has ended yet";
    nothing_known() = "its input was not known at any time in that period";
    total_is_lost() = "its stored sum is lost; an engineer can preset it";
    periods_are_bad() = "its periods are not known";
    write_only() = "it is write-only, so it is never read";
    not_scanned() = "it is not scanned";
    never_written() = "nothing has been written to it";
    provider_is_off() = "its provider is off, and nothing has been written to it";
    state_is_unread() = "its stored value cannot be read now; the alarms say why";
    provisional(tag) = "{tag} is provisional";
    value_comes_to(value) = "its value comes to {value}";
    link_is_down(link, why: Reason) = "link {link} is down: {why}";
    device_is_down(device, why: Reason) = "device {device} is down: {why}";
    port_is_closed(user) = "{user} closed its port";
    no_thread(error) = "it has no thread: {error}";
    failed_on_purpose() = "it was failed on purpose";
    no_generator() = "it has no <generator> to simulate it";
    simulation_opens_no_link() = "a simulation opens no link";
    link_is_not_opened() = "the link is not opened when simulating";
    opening_would_disturb() = "this run only watches, and opening its link would disturb the device";
    only_watches() = "this run only watches, and writes to no device";
    not_measured() = "it is not measured";
    not_known() = "it is not known";
    no_answer() = "it does not answer";
    nothing_is_scanned() = "none of its tags is scanned";
}
