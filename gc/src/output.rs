//! Choosing the file for a trace or a snapshot, so that no two processes write to the same one.
//!
//! A child inherits the variable that names its parent's file. So each file is locked, and a process that
//! finds it locked puts its own id in the name. Children inherit the lock too, which covers one that
//! starts when its parent has ended.

use std::ffi::CStr;
use std::fmt::Display;
use std::fs::File;
use std::io;
use std::path::{self, Path, PathBuf};
use std::process;

use crate::platform::process::{OutputFile, is_privileged, with_variable};
use crate::platform::text;

/// An empty file that is this process's to write.
pub struct Output {
    /// Absolute, since the program may change its working folder.
    pub path: PathBuf,
    file: OutputFile,
    /// Whether it is on a disk, and not a pipe or a terminal.
    pub is_regular: bool,
}

impl Output {
    /// Creates or empties the file. `%p` in `path` stands for the id of the process.
    pub fn create(path: &Path) -> io::Result<Self> {
        let id = process::id().to_string();
        let expanded = path.to_str().map(|path| path.replace("%p", &id));
        let mut path = path::absolute(expanded.as_ref().map_or(path, Path::new))?;
        loop {
            let mut options = File::options();
            let file = options
                .write(true)
                .create(true)
                .truncate(false)
                .open(&path)?;
            let is_regular = OutputFile::is_regular(&file);
            if is_regular && OutputFile::is_in_use(&file) {
                let taken = std::mem::take(&mut path);
                path = beside(&taken, &id);
                let (taken, path) = (taken.display(), path.display());
                text::say(format_args!(
                    "{taken} is in use, so this process writes {path}"
                ));
                continue;
            }
            if is_regular {
                file.set_len(0)?;
            }
            return Ok(Self {
                path,
                file: OutputFile::new(file, is_regular)?,
                is_regular,
            });
        }
    }

    /// Writes all of `bytes` at `offset`, or wherever a pipe or a terminal takes them. It does not allocate.
    pub fn write(&self, mut bytes: &[u8], mut offset: u64) -> io::Result<()> {
        while !bytes.is_empty() {
            let place = self.is_regular.then_some(offset);
            match self.file.write_some(bytes, place) {
                Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
                Ok(count) => (bytes, offset) = (&bytes[count..], offset + count as u64),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}

/// `path` with `infix` before its extension, which viewers go by.
pub fn beside(path: &Path, infix: &str) -> PathBuf {
    let mut name = path.file_stem().unwrap_or_default().to_owned();
    for part in std::iter::once(infix.as_ref()).chain(path.extension()) {
        name.push(".");
        name.push(part);
    }
    path.with_file_name(name)
}

/// The file that the text of a setting names, unless it says to write none.
fn named_by(text: &str) -> Option<&Path> {
    let is_off = ["", "0", "off", "none", "false", "no"]
        .iter()
        .any(|word| text.trim().eq_ignore_ascii_case(word));
    (!is_off).then(|| Path::new(text))
}

/// Calls `set` with the file that `text` names, if any, and reports its failure.
pub fn set_from(text: &str, what: &str, set: impl FnOnce(Option<&Path>) -> io::Result<()>) {
    if let Err(error) = set(named_by(text)) {
        report(what, text, error);
    }
}

/// Calls `open` with the file that `variable` names, if any, and reports its failure. A setuid program
/// would overwrite any file for anyone, so it ignores the variable.
pub fn open_from(variable: &CStr, what: &str, open: impl FnOnce(&Path) -> io::Result<()>) {
    with_variable(variable, |bytes| match str::from_utf8(bytes) {
        _ if is_privileged() => {}
        Ok(text) => set_from(text, what, |path| path.map_or(Ok(()), open)),
        Err(_) => report(what, text::Lossy(bytes), "its name is not UTF-8"),
    });
}

/// Says that a trace or a snapshot cannot be written. The program goes on without it.
pub fn report(what: &str, path: impl Display, cause: impl Display) {
    text::say(format_args!("cannot write the {what} {path}: {cause}"));
}
