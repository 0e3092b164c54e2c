//! The names of globals. Most of Rust's are in no table that the loader keeps, so `nm` is asked.

use std::path::PathBuf;
use std::process::Command;

/// The name of the global that lies at `address` in a library's file, or else in the executable.
pub fn global_at(library: Option<&str>, address: usize) -> Option<String> {
    let file = library
        .map(PathBuf::from)
        .or_else(|| std::env::current_exe().ok())?;
    // A stripped library still has its dynamic symbols.
    [None, Some("--dynamic")].into_iter().find_map(|table| {
        let mut nm = Command::new("nm");
        nm.args(["--demangle", "--defined-only", "--format=sysv"])
            .args(table);
        let listing = nm.arg("--").arg(&file).output().ok()?.stdout;
        let listing = String::from_utf8_lossy(&listing);
        listing
            .lines()
            .find_map(|line| name_if_at(line, address))
            .map(String::from)
    })
}

/// Reads a line of the form `name | value | class | type | size | line | section`.
fn name_if_at(line: &str, address: usize) -> Option<&str> {
    let fields: Vec<_> = line.rsplitn(7, '|').map(str::trim).collect();
    let [_, _, size, "OBJECT", _, start, name] = fields[..] else {
        return None;
    };
    let number = |text| usize::from_str_radix(text, 16).ok();
    (address.checked_sub(number(start)?)? < number(size)?).then_some(name)
}
