//! Symbols. The table that makes them unique does not keep them alive.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::error::{Error, Result};
use super::memory::{room_for, room_to_grow};
use super::{Value, WeakValue, object};

/// What a new symbol counts for towards the next collection. A dead one's entry is reachable until its destructor has
/// run, so it earns budget. Were that enough for another symbol, the table would never stop growing.
const ENTRY_CHARGE: usize = 256;

pub struct Symbol {
    name: Rc<str>,
}

object!(Symbol: Symbol);

thread_local! {
    static TABLE: RefCell<FxHashMap<Rc<str>, WeakValue>> = RefCell::default();
}

impl Drop for Symbol {
    fn drop(&mut self) {
        // The table may be gone if the thread is ending.
        let _ = TABLE.try_with(|table| {
            let mut table = table.borrow_mut();
            // The name may have been given to a new symbol since this one died.
            if table
                .get(&self.name)
                .is_some_and(|entry| entry.get().is_none())
            {
                table.remove(&self.name);
            }
        });
    }
}

impl Value {
    pub fn existing_symbol(name: &str) -> Option<Self> {
        TABLE.with_borrow(|table| table.get(name)?.get())
    }

    pub fn symbol(name: &str) -> Result<Self> {
        if let Some(symbol) = Self::existing_symbol(name) {
            return Ok(symbol);
        }
        // Allocating may run `drop` above, so the table must not be borrowed meanwhile.
        room_for(name.len())?;
        if let Some(full) =
            TABLE.with_borrow(|table| (table.len() == table.capacity()).then_some(table.len()))
        {
            room_to_grow::<[(Rc<str>, WeakValue); 2]>(full, 1)?;
            TABLE
                .with_borrow_mut(|table| table.try_reserve(1))
                .map_err(|_| Error::out_of_memory())?;
        }
        besom::charge_bytes(ENTRY_CHARGE);
        let name = Rc::<str>::from(name);
        let symbol = Self::object(Symbol { name: name.clone() })?;
        let entry = WeakValue::new(symbol)?;
        TABLE.with_borrow_mut(|table| table.insert(name, entry));
        Ok(symbol)
    }

    /// A symbol that is in no table, so that nothing else is ever the same. Its name is `prefix` and a number.
    pub fn fresh_symbol(prefix: &str) -> Result<Self> {
        thread_local!(static LAST: Cell<u64> = const { Cell::new(0) });
        room_for(2 * prefix.len())?;
        loop {
            LAST.set(LAST.get() + 1);
            let name = format!("{prefix}{}", LAST.get());
            // So that it does not look like one that is in use, either.
            if Self::existing_symbol(&name).is_none() {
                return Self::object(Symbol { name: name.into() });
            }
        }
    }

    pub fn symbol_name(self) -> Option<Rc<str>> {
        self.downcast::<Symbol>().map(|symbol| symbol.name.clone())
    }

    pub fn expect_symbol(self) -> Result<Rc<str>> {
        Ok(self.expect::<Symbol>()?.name.clone())
    }

    pub fn is_symbol_named(self, name: &str) -> bool {
        self.downcast::<Symbol>()
            .is_some_and(|symbol| *symbol.name == *name)
    }
}

/// What a macro makes of an identifier in its template.
pub struct Alias {
    pub original: Value,
    /// The expander's record of that use of the macro.
    pub renaming: Value,
}

object!(Alias: Alias);

pub fn is_identifier(value: Value) -> bool {
    value.is::<Symbol>() || value.is::<Alias>()
}

/// The symbol that an alias was made from. Any other value is returned as it is.
pub fn base_symbol(mut value: Value) -> Value {
    while let Some(alias) = value.downcast::<Alias>() {
        value = alias.original;
    }
    value
}
