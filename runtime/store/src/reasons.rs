//! Why a stored value is unknown. A gap in history has only its English text.

vigia_core::reasons! {
    value_is_lost() = "its stored value cannot be read back; set it, or restore a backup";
}
