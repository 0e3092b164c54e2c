//! Refuses a process `userfaultfd`, as the default profiles of Docker and Podman do.

use std::io;
use std::mem::offset_of;
use std::os::unix::process::CommandExt;
use std::process::Command;

use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W, seccomp_data, sock_filter};

/// Asks `/dev/userfaultfd` for what the system call gives. A container has no such device.
const USERFAULTFD_IOC_NEW: u32 = 0xaa00;

/// Has both ways to get a `userfaultfd` fail with `EPERM`, in the process that `command` starts.
pub fn refuse_userfaultfd(command: &mut Command) {
    // SAFETY: the function makes two system calls and does not allocate.
    unsafe { command.pre_exec(refuse_on_this_thread) };
}

fn refuse_on_this_thread() -> io::Result<()> {
    let instruction = |code: u32, k, jt, jf| sock_filter {
        code: code as u16,
        jt,
        jf,
        k,
    };
    let load = |offset: usize| instruction(BPF_LD | BPF_W | BPF_ABS, offset as u32, 0, 0);
    let skip_if_equal = |k, then, or_else| instruction(BPF_JMP | BPF_JEQ | BPF_K, k, then, or_else);
    let answer = |action| instruction(BPF_RET | BPF_K, action, 0, 0);
    let mut filter = [
        load(offset_of!(seccomp_data, nr)),
        skip_if_equal(libc::SYS_userfaultfd as u32, 3, 0),
        skip_if_equal(libc::SYS_ioctl as u32, 0, 3),
        // The low half of the second argument.
        load(offset_of!(seccomp_data, args) + size_of::<u64>()),
        skip_if_equal(USERFAULTFD_IOC_NEW, 0, 1),
        answer(libc::SECCOMP_RET_ERRNO | libc::EPERM as u32),
        answer(libc::SECCOMP_RET_ALLOW),
    ];
    let program = libc::sock_fprog {
        len: filter.len() as u16,
        filter: filter.as_mut_ptr(),
    };
    let (on, unused): (libc::c_ulong, libc::c_ulong) = (1, 0);
    let mode = libc::c_ulong::from(libc::SECCOMP_MODE_FILTER);
    // SAFETY: the first call takes no pointer, and the second copies a filter that outlives it.
    let failed = unsafe {
        libc::prctl(libc::PR_SET_NO_NEW_PRIVS, on, unused, unused, unused) < 0
            || libc::prctl(libc::PR_SET_SECCOMP, mode, &raw const program) < 0
    };
    if failed {
        Err(io::Error::last_os_error())
    } else {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The errors of three calls that the kernel would refuse for their arguments.
    fn errors() -> [i32; 3] {
        [
            (libc::SYS_userfaultfd, 0),
            (libc::SYS_ioctl, USERFAULTFD_IOC_NEW),
            (libc::SYS_ioctl, USERFAULTFD_IOC_NEW + 1),
        ]
        .map(|(call, request)| {
            // SAFETY: -1 is neither a file nor a valid set of flags, so nothing happens.
            assert_eq!(unsafe { libc::syscall(call, -1, request, 0) }, -1);
            io::Error::last_os_error().raw_os_error().unwrap()
        })
    }

    #[test]
    fn the_call_and_the_device_are_refused_and_no_more() {
        let filtered = std::thread::spawn(|| {
            refuse_on_this_thread().unwrap();
            errors()
        });
        assert_eq!(
            filtered.join().unwrap(),
            [libc::EPERM, libc::EPERM, libc::EBADF]
        );
    }
}
