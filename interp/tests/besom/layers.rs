//! The interpreter's modules import one way.

use std::fs;
use std::path::{Path, PathBuf};

/// From the bottom up: values, reader, expander, compiler, machine, library, command line.
const ORDER: [&str; 12] = [
    "os", "value", "number", "equal", "port", "read", "print", "expand", "compile", "vm",
    "library", "cli",
];

fn rust_files(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries
            .flat_map(|entry| rust_files(&entry.unwrap().path()))
            .collect(),
        Err(_) => {
            Vec::from_iter((path.extension() == Some("rs".as_ref())).then(|| path.to_owned()))
        }
    }
}

/// What follows each path to the crate's root, in a module that is `depth` below it.
fn imports(text: &str, depth: usize) -> Vec<&str> {
    let roots = ["crate::".to_owned(), "super::".repeat(depth)];
    let rests = roots
        .iter()
        .flat_map(|root| text.split(root.as_str()).skip(1));
    let is_in_name = |c: char| c.is_alphanumeric() || c == '_';
    rests
        .filter_map(|rest| rest.split(|c| !is_in_name(c)).next())
        .collect()
}

/// What is no module counts as upward too, so `crate::{a, b}` and `crate::*` can hide nothing.
fn upward<'a>(module: &str, text: &'a str, depth: usize) -> Vec<&'a str> {
    let rank = ORDER.iter().position(|known| *known == module);
    let allowed = &ORDER[..=rank.unwrap_or_else(|| panic!("{module} has no place in the order"))];
    let mut imports = imports(text, depth);
    imports.retain(|name| !allowed.contains(name));
    imports
}

#[test]
fn no_module_imports_a_later_one() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let files = rust_files(&root);
    assert!(files.len() > ORDER.len());
    for file in files.iter().filter(|file| **file != root.join("main.rs")) {
        let path = file.strip_prefix(&root).unwrap().with_extension("");
        let parts: Vec<_> = path.iter().filter(|part| *part != "mod").collect();
        let text = fs::read_to_string(file).unwrap();
        let found = upward(parts[0].to_str().unwrap(), &text, parts.len());
        assert!(found.is_empty(), "{} imports {found:?}", file.display());
    }
}

#[test]
fn every_way_of_writing_an_upward_import_is_seen() {
    let text = "use crate::value::Value; use crate::vm::Pc; use super::lexer;
                use super::super::cli; use crate::{library}; fn f() { crate::expand::g() }";
    assert_eq!(upward("read", text, 2), ["vm", "", "expand", "cli"]);
}
