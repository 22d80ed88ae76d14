//! Gives back what loading has used. Parsing and compiling take several times what the running plant keeps.

#[cfg(target_env = "gnu")]
mod glibc {
    use std::ffi::c_int;

    pub const M_TRIM_THRESHOLD: c_int = -1;
    pub const M_MMAP_THRESHOLD: c_int = -3;

    #[allow(unsafe_code, reason = "glibc has no other way to ask for it")]
    unsafe extern "C" {
        pub safe fn malloc_trim(keep: usize) -> c_int;
        pub safe fn mallopt(parameter: c_int, value: c_int) -> c_int;
    }
}

/// Has each block over a megabyte go back to the system when it is freed. Left alone, glibc raises that
/// limit to the largest block that it has seen, and then keeps the memory of every burst.
pub fn return_large_blocks() {
    #[cfg(target_env = "gnu")]
    {
        glibc::mallopt(glibc::M_MMAP_THRESHOLD, 1 << 20);
        glibc::mallopt(glibc::M_TRIM_THRESHOLD, 2 << 20);
    }
}

/// glibc keeps freed pages in the middle of its heap until it is told.
pub fn release() {
    #[cfg(target_env = "gnu")]
    glibc::malloc_trim(0);
}

/// Does that once a load has been logged and drawn, and again when even a large plant has stored its first samples.
pub fn release_soon() {
    let _ = std::thread::Builder::new().spawn(|| {
        for seconds in [1, 7] {
            std::thread::sleep(std::time::Duration::from_secs(seconds));
            release();
        }
    });
}
