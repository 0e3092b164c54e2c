//! What `--heap-map` does.

use std::fs::File;
use std::path::{Path, PathBuf};

use crate::value::error::{Error, Result};

/// Insists on the extension, or `besom --heap-map program.scm` would overwrite the program.
pub fn parse_path(text: &str) -> std::result::Result<PathBuf, &'static str> {
    let path = PathBuf::from(text);
    let is_svg = path
        .extension()
        .is_some_and(|extension| extension.eq_ignore_ascii_case("svg"));
    if is_svg {
        Ok(path)
    } else {
        Err("the name must end in .svg")
    }
}

pub struct HeapMap<'a> {
    path: &'a Path,
    file: File,
}

impl<'a> HeapMap<'a> {
    /// Comes before the program, so that no long run is wasted on a path that cannot be written.
    pub fn create(path: &'a Path) -> Result<Self> {
        File::create(path)
            .map(|file| Self { path, file })
            .map_err(|error| cannot_write(path, &error))
    }

    /// After an error the heap is drawn as it is, since what filled it may be unreachable by now.
    pub fn draw(self, program: &str, has_failed: bool) -> Result<()> {
        let title = if has_failed {
            format!("{program}, when it failed")
        } else {
            besom::collect();
            format!("{program}, at its end")
        };
        besom::write_heap_map(&self.file, &title).map_err(|error| cannot_write(self.path, &error))
    }
}

fn cannot_write(path: &Path, error: &std::io::Error) -> Error {
    Error::io(&format!("write {}", path.display()), error)
}
