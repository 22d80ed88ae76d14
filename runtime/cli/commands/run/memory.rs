//! Gives back what loading has used. Parsing and compiling take several times what the running plant keeps.

#[cfg(target_env = "gnu")]
#[allow(unsafe_code, reason = "glibc has no other way to ask for it")]
unsafe extern "C" {
    safe fn malloc_trim(keep: usize) -> std::ffi::c_int;
}

/// glibc keeps freed pages in the middle of its heap until it is told. That is done once a load has been logged and drawn.
pub fn release() {
    #[cfg(target_env = "gnu")]
    let _ = std::thread::Builder::new().spawn(|| {
        std::thread::sleep(std::time::Duration::from_secs(1));
        malloc_trim(0)
    });
}
