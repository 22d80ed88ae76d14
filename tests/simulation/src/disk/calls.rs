//! Stands in for the C library's file calls in this one program, so that SQLite and the store run unchanged.
#![allow(
    unsafe_code,
    reason = "these are C functions, which pass their arguments on to the kernel"
)]

use super::{Call, intercept};
use libc::{c_int, c_void, off64_t, size_t, ssize_t};

fn fail(error: c_int) -> ssize_t {
    unsafe { *libc::__errno_location() = error };
    -1
}

fn status(file: c_int) -> Option<libc::stat> {
    let mut status = std::mem::MaybeUninit::uninit();
    (unsafe { libc::fstat(file, status.as_mut_ptr()) } == 0)
        .then(|| unsafe { status.assume_init() })
}

/// Where a `write` would put its bytes.
fn position(file: c_int) -> off64_t {
    let appends = unsafe { libc::fcntl(file, libc::F_GETFL) } & libc::O_APPEND != 0;
    unsafe { libc::lseek64(file, 0, if appends { libc::SEEK_END } else { libc::SEEK_CUR }) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn write(file: c_int, bytes: *const c_void, count: size_t) -> ssize_t {
    let call = || {
        Call::Write(position(file) as usize, unsafe {
            std::slice::from_raw_parts(bytes.cast(), count)
        })
    };
    match intercept(|| status(file), call) {
        Ok(()) => unsafe { libc::syscall(libc::SYS_write, file, bytes, count) as ssize_t },
        Err(error) => fail(error),
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pwrite64(
    file: c_int,
    bytes: *const c_void,
    count: size_t,
    at: off64_t,
) -> ssize_t {
    let call =
        || Call::Write(at as usize, unsafe { std::slice::from_raw_parts(bytes.cast(), count) });
    match intercept(|| status(file), call) {
        Ok(()) => unsafe { libc::syscall(libc::SYS_pwrite64, file, bytes, count, at) as ssize_t },
        Err(error) => fail(error),
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn read(file: c_int, bytes: *mut c_void, count: size_t) -> ssize_t {
    match intercept(|| status(file), || Call::Read) {
        Ok(()) => unsafe { libc::syscall(libc::SYS_read, file, bytes, count) as ssize_t },
        Err(error) => fail(error),
    }
}

/// The real disk need not sync anything, since the simulated one decides what a power cut leaves.
#[unsafe(no_mangle)]
extern "C" fn fsync(file: c_int) -> c_int {
    intercept(|| status(file), || Call::Sync).map_or_else(|error| fail(error) as c_int, |()| 0)
}

#[unsafe(no_mangle)]
extern "C" fn fdatasync(file: c_int) -> c_int {
    fsync(file)
}
