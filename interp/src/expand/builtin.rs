//! The names that are built in. The expander needs them, but they are defined by means of it, so
//! it is handed a table.

use std::cell::RefCell;
use std::sync::OnceLock;

use rustc_hash::FxHashMap;

use super::Binding;
use super::environment::Environment;
use crate::value::error::Result;
use crate::value::memory::past_heap_limit;
use crate::value::{Global, Handle, Value};

pub struct Table {
    /// Whether programs see this name.
    pub is_public: fn(&str) -> bool,
    pub public_names: fn() -> Vec<&'static str>,
    /// Creates what a symbol, which has this name, stands for, if anything.
    pub load: fn(Value, &str) -> Result<Option<Binding>>,
    /// The keywords that the report leaves to programs as names.
    pub extra_keywords: &'static [&'static str],
    /// The name of each library, and what it exports, in groups with spaces between the names.
    pub libraries: &'static [(&'static str, &'static [&'static str])],
}

static TABLE: OnceLock<Table> = OnceLock::new();

thread_local! {
    static GLOBALS: RefCell<FxHashMap<&'static str, Handle<Global>>> = RefCell::default();
}

/// Comes before anything is expanded.
pub fn install(table: Table) {
    TABLE.get_or_init(|| table);
}

pub(super) fn table() -> &'static Table {
    TABLE.get().expect("the table is installed at the start")
}

/// A built-in variable, for the interpreter's own use.
pub fn global(name: &'static str) -> Result<Handle<Global>> {
    if let Some(global) = GLOBALS.with_borrow(|globals| globals.get(name).copied()) {
        return Ok(global);
    }
    let global = past_heap_limit(|| Environment::builtin()?.variable(Value::symbol(name)?))?;
    GLOBALS.with_borrow_mut(|globals| globals.insert(name, global));
    Ok(global)
}
