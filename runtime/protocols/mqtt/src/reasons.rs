//! Why a broker is lost, or a tag on it is bad.

vigia_core::reasons! {
    unreached(broker, why: Reason) = "no connection to the broker at {broker}: {why}";
    broken(why: Reason) = "{why}; check that it runs, and agrees about TLS and the version of MQTT";
    no_broker() = "it does not answer as a broker does";
    no_answer() = "it does not answer";
    stopped_answering() = "it has stopped answering";
    login_refused(broker, code) = "the broker at {broker} refused the login ({code}); check the user and the password";
    retains_nothing(broker, code) = "the broker at {broker} keeps no retained messages ({code}); allow them there, in Mosquitto with retain_available true";
    lacks_qos(broker, code) = "the broker at {broker} does not take QoS 1 ({code}); allow it there, in Mosquitto with max_qos 1";
    lacks_version(broker, version) = "the broker at {broker} does not speak MQTT {version}; change version, or remove it";
    client_id_refused(broker, code) = "the broker at {broker} refused the client id ({code}); give the client-id that it expects";
    client_id_taken(broker) = "another client has connected to the broker at {broker} with the same client-id; give each its own";
    certificate_refused(error) = "it does not accept this client ({error}); give certificate and key, from an authority that it trusts";
    too_busy(broker, code) = "the broker at {broker} is too busy ({code}); check its load and its limits";
    connection_refused(broker, code) = "the broker at {broker} refused the connection ({code}); look in its log";
    connection_ended(broker, code) = "the broker at {broker} ended the connection ({code}); look in its log";
    unconfirmed() = "the broker did not confirm the message";
    topic_refused(topic) = "the broker refuses to send {topic}";
    no_message_yet(topic) = "no message has come yet on {topic}";
    not_text() = "the message is not text";
    not_json() = "the message is not JSON";
    lacks_path(topic, path, keys) = "no message on {topic} has had {path} yet; the last one had {keys}";
    not_a_number(why: Reason) = "{why}; if it is no number, give the tag a type, or the words on and off";
    null_value() = "the message has null for it";
    value_on_the_way(value) = "the message has {value} where the json path needs an object or a list";
    not_a_value(keys) = "the message has no single value there, but {keys}; make the json path longer";
    neither_code(code, on, off) = "the message has {code}, which is neither on ({on}) nor off ({off})";
    too_large(topic, size) = "a message of {size} bytes on {topic} is above the limit of 256 KiB";
    offline(topic, word) = "{topic} says {word}; check the device's power and its network";
    not_heard_since(topic) = "nothing has come from it since it was lost, and the broker has kept nothing on {topic}";
    unknown_availability(topic, word, online, offline) = "{topic} says {word}, which is neither {online} nor {offline}; give the device's own words as online and offline";
    empty_message() = "the message is empty";
}
