//! Where the files of libraries are looked for.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

static FOLDERS: OnceLock<Vec<PathBuf>> = OnceLock::new();

/// Only the first call counts. An empty path is the working folder.
pub fn set_folders(folders: impl IntoIterator<Item = PathBuf>) {
    let mut distinct = Vec::new();
    for folder in folders {
        if !distinct.contains(&folder) {
            distinct.push(folder);
        }
    }
    FOLDERS.get_or_init(|| distinct);
}

/// Where `file` may be, in order.
pub fn places(file: &Path) -> impl Iterator<Item = PathBuf> {
    FOLDERS
        .get()
        .into_iter()
        .flatten()
        .map(move |folder| folder.join(file))
}

pub fn find(file: &Path) -> Option<PathBuf> {
    places(file).find(|path| path.is_file())
}
