//! Everything that knows the processor, the kernel or the C library. A port replaces this folder.
//!
//! Unless its documentation says otherwise, nothing here allocates or takes a lock, so it may be
//! called inside the global allocator and while other threads are stopped.

#[cfg(not(all(target_arch = "x86_64", target_os = "linux", target_env = "gnu")))]
compile_error!("besom supports only x86-64 Linux with glibc");

pub mod arch;
mod fd;
pub mod futex;
pub mod limits;
mod loader_tables;
pub mod mappings;
pub mod memory;
pub mod modules;
pub mod peek;
pub mod process;
pub mod signal;
pub mod tasks;
pub mod text;
pub mod thread;
pub mod touched;
pub mod tracker;

/// The code of the calling thread's last failed system call.
fn errno() -> i32 {
    std::io::Error::last_os_error().raw_os_error().unwrap_or(0)
}
