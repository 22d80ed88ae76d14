//! Why a ring or a node is lost, or its tag is bad.

vigia_core::reasons! {
    line_broke(gateway, error) = "the line to gateway {gateway} broke: {error}";
    wrong_gateway(place, id) = "the gateway at {place} has the id {id}; give it id=\"{id}\" in the descriptor";
    gateway_is_silent(gateway, place) = "gateway {gateway} at {place} says nothing; check its power and its line";
    gateway_is_nameless() = "the gateway does not say who it is";
    not_formed() = "the ring could not be formed, and is tried again; check its order, and for several dead nodes in a row";
    no_token() = "no token comes round; check for several dead nodes in a row";
    ring_bypasses_it() = "the ring bypasses it; check its power and its aerial";
    node_is_bypassed(node) = "node {node} is bypassed";
    no_reading_yet() = "no reading has come yet";
    no_reading_for(time) = "no reading has come for {time}";
    loop_is_broken(current) = "its loop is broken, at {current} mA; check the transmitter and its wires";
    loop_is_shorted(current) = "its loop is shorted or its transmitter has failed, at {current} mA";
}
