//! Why another plant is lost, or has not carried a request out.

vigia_core::reasons! {
    broke(why: Reason) = "the connection broke: {why}";
    check_tls(why: Reason) = "{why}; check the pin, and whether the server has TLS";
    wrong_greeting(host) = "{host} does not speak version 1 of PCI; if it has TLS, give its pin";
    flooded() = "the server sends more than can be read";
    wrong_function() = "the reply is for another function";
    ended(why) = "the server ended the connection: {why}";
    not_acknowledged(timeout) = "the server did not acknowledge the request in {timeout} (WAIT_RI); check the network, or raise ack-timeout";
    no_result(timeout) = "the server took the request, but gave no result in {timeout} (WAIT_RD); check its field network, or raise timeout";
    too_busy() = "the server is too busy (NACK); try again";
    refused(why: Reason, code) = "{why} ({code})";
    no_reason_given() = "the server gave no reason";
}
