//! Why a broker is lost, or a tag on it is bad.

vigia_core::reasons! {
    unreached(broker, why: Reason) = "no connection to the broker at {broker}: {why}";
    broken(why: Reason) = "{why}; check that it runs, speaks MQTT 5, and agrees about TLS";
    no_broker() = "it does not answer as a broker does";
    no_answer() = "it does not answer";
    stopped_answering() = "it has stopped answering";
    login_refused(broker, code) = "the broker at {broker} refused the login ({code}); check the user and the password";
    retains_nothing(broker, code) = "the broker at {broker} keeps no retained messages ({code}); allow them there, in Mosquitto with retain_available true";
    lacks_qos(broker, code) = "the broker at {broker} does not take QoS 1 ({code}); allow it there, in Mosquitto with max_qos 1";
    lacks_version(broker, code) = "the broker at {broker} does not speak MQTT 5 ({code}); use a broker that does";
    too_busy(broker, code) = "the broker at {broker} is too busy ({code}); check its load and its limits";
    connection_refused(broker, code) = "the broker at {broker} refused the connection ({code}); look in its log";
    connection_ended(broker, code) = "the broker at {broker} ended the connection ({code}); look in its log";
    unconfirmed() = "the broker did not confirm the message";
    topic_refused(topic) = "the broker refuses to send {topic}";
    no_message_yet(topic) = "no message has come yet on {topic}";
    not_text() = "the message is not text";
    not_json() = "the message is not JSON";
    lacks_path() = "the message lacks this JSON path";
    empty_message() = "the message is empty";
}
