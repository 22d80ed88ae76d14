//! Why a widget has no value.

vigia_core::reasons! {
    plant_has_stopped() = "the plant has stopped";
    tag_is_gone() = "the plant no longer has this tag";
    no_value() = "no value";
    no_tag() = "the widget has no tag, and no adapter names it";
}
