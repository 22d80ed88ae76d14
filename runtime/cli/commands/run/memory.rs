//! Gives back what loading has used. Parsing and compiling take several times what the running plant keeps.

#[cfg(target_env = "gnu")]
#[allow(unsafe_code, reason = "glibc has no other way to ask for it")]
unsafe extern "C" {
    safe fn malloc_trim(keep: usize) -> std::ffi::c_int;
}

/// glibc keeps freed pages in the middle of its heap until it is told.
pub fn release() {
    #[cfg(target_env = "gnu")]
    malloc_trim(0);
}
