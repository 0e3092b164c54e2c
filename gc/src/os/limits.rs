//! How much memory and how many processors the process may use.

use std::fs;
use std::mem;
use std::path::Path;

use super::memory::PAGE;

/// The processors that the calling thread may run on.
pub fn processors() -> usize {
    // SAFETY: an all-zero set is valid, and the kernel writes no more than its size.
    let count = unsafe {
        let mut set: libc::cpu_set_t = mem::zeroed();
        libc::sched_getaffinity(0, size_of_val(&set), &mut set);
        libc::CPU_COUNT(&set)
    };
    count.max(1) as usize
}

/// The machine's memory, in bytes.
pub fn physical_memory() -> usize {
    // SAFETY: always allowed.
    unsafe { libc::sysconf(libc::_SC_PHYS_PAGES) }.max(0) as usize * PAGE
}

/// The lower of `ulimit -v` and `ulimit -d`, in bytes; `usize::MAX` without either.
pub fn address_space() -> usize {
    let limit_of = |resource| {
        let mut limit = libc::rlimit {
            rlim_cur: libc::RLIM_INFINITY,
            rlim_max: 0,
        };
        // SAFETY: the kernel fills in the structure.
        unsafe { libc::getrlimit(resource, &mut limit) };
        limit.rlim_cur as usize
    };
    limit_of(libc::RLIMIT_AS).min(limit_of(libc::RLIMIT_DATA))
}

/// The lowest memory limit on the process's cgroup and those above it, read from `proc/` and
/// `sys/` under `root`. It allocates.
pub fn cgroup_memory(root: &Path) -> Option<usize> {
    let membership = fs::read_to_string(root.join("proc/self/cgroup")).ok()?;
    let limit_in = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (mount, files): (_, &[&str]) = if controllers.is_empty() {
            ("sys/fs/cgroup", &["memory.max", "memory.high"])
        } else if controllers.split(',').any(|name| name == "memory") {
            ("sys/fs/cgroup/memory", &["memory.limit_in_bytes"])
        } else {
            return None;
        };
        // A container sees its own group at the top of the mount, whatever its path says.
        let groups = Path::new(group.trim_start_matches('/')).ancestors();
        groups
            .flat_map(|group| {
                files
                    .iter()
                    .map(move |file| root.join(mount).join(group).join(file))
            })
            .filter_map(|file| fs::read_to_string(file).ok()?.trim().parse().ok())
            .min()
    };
    membership.lines().filter_map(limit_in).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limit_with(name: &str, files: &[(&str, &str)]) -> Option<usize> {
        let root = std::env::temp_dir().join(format!("besom-{name}-{}", std::process::id()));
        for (path, text) in files {
            fs::create_dir_all(root.join(path).parent().unwrap()).unwrap();
            fs::write(root.join(path), text).unwrap();
        }
        let limit = cgroup_memory(&root);
        fs::remove_dir_all(root).unwrap();
        limit
    }

    #[test]
    fn version_2_takes_the_lowest_limit_on_the_way_up() {
        let files = [
            ("proc/self/cgroup", "0::/a/b\n"),
            ("sys/fs/cgroup/a/b/memory.max", "max\n"),
            ("sys/fs/cgroup/a/b/memory.high", "3000\n"),
            ("sys/fs/cgroup/a/memory.max", "2000\n"),
            ("sys/fs/cgroup/other/memory.max", "1000\n"),
        ];
        assert_eq!(limit_with("v2", &files), Some(2000));
    }

    #[test]
    fn version_1_in_a_container_reads_the_top_of_the_mount() {
        let files = [
            (
                "proc/self/cgroup",
                "5:cpu,cpuacct:/x\n4:memory:/docker/abc\n0::/\n",
            ),
            ("sys/fs/cgroup/memory/memory.limit_in_bytes", "4096\n"),
        ];
        assert_eq!(limit_with("v1", &files), Some(4096));
    }

    #[test]
    fn an_unlimited_group_has_no_limit() {
        let files = [
            ("proc/self/cgroup", "0::/\n"),
            ("sys/fs/cgroup/memory.max", "max\n"),
        ];
        assert_eq!(limit_with("none", &files), None);
    }
}
