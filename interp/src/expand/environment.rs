//! Top-level environments and their variables.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::Binding;
use super::builtin;
use crate::value::error::Result;
use crate::value::{Global, Handle, Value, WeakValue, object};

/// Each environment sees the whole library, through variables of its own: redefining a name
/// disturbs nobody else.
#[derive(Default)]
pub struct Environment {
    bindings: RefCell<FxHashMap<Value, Binding>>,
    /// The variables that code mentions but nothing has defined. They go when that code does.
    mentioned: RefCell<FxHashMap<Rc<str>, WeakValue>>,
    /// From `(import (prefix ...))`.
    prefixes: RefCell<Vec<Rc<str>>>,
    is_library: bool,
}

object!(Environment: Environment);

thread_local! {
    static INTERACTION: Cell<Option<Handle<Environment>>> = const { Cell::new(None) };
    static LIBRARY: Cell<Option<Handle<Environment>>> = const { Cell::new(None) };
}

impl Environment {
    /// The environment of the program or the REPL.
    pub fn interaction() -> Result<Handle<Self>> {
        let environment = INTERACTION
            .get()
            .map_or_else(|| Handle::new(Self::default()), Ok)?;
        INTERACTION.set(Some(environment));
        Ok(environment)
    }

    pub fn library() -> Result<Handle<Self>> {
        let create = || {
            Handle::new(Self {
                is_library: true,
                ..Self::default()
            })
        };
        let environment = LIBRARY.get().map_or_else(create, Ok)?;
        LIBRARY.set(Some(environment));
        Ok(environment)
    }

    pub fn bind(&self, symbol: Value, binding: Binding) {
        self.bindings.borrow_mut().insert(symbol, binding);
    }

    pub fn add_prefix(&self, prefix: Rc<str>) {
        self.prefixes.borrow_mut().push(prefix);
    }

    /// What the symbol means. A name that is new gets a variable with no value.
    pub fn lookup(&self, symbol: Value) -> Result<Binding> {
        if let Some(binding) = self.bindings.borrow().get(&symbol) {
            return Ok(binding.clone());
        }
        let name = symbol.expect_symbol()?;
        let known = match self.is_library {
            true => (builtin::table().load)(symbol, &name)?,
            false => self.import(symbol, &name)?,
        };
        let Some(binding) = known else {
            return self.mention(symbol, name).map(Binding::Global);
        };
        self.bind(symbol, binding.clone());
        Ok(binding)
    }

    fn mention(&self, symbol: Value, name: Rc<str>) -> Result<Handle<Global>> {
        if let Some(global) = self.mentioned.borrow().get(&name).and_then(WeakValue::get) {
            return global.expect();
        }
        let global = Global::new(symbol, Value::UNBOUND)?;
        let entry = WeakValue::new(global.into())?;
        let mut mentioned = self.mentioned.borrow_mut();
        if mentioned.len() == mentioned.capacity() {
            mentioned.retain(|_, entry| entry.get().is_some());
            let survivors = mentioned.len();
            mentioned.reserve(survivors);
        }
        mentioned.insert(name, entry);
        Ok(global)
    }

    fn import(&self, symbol: Value, name: &str) -> Result<Option<Binding>> {
        let prefixes = self.prefixes.borrow();
        let unprefixed = prefixes
            .iter()
            .filter_map(|prefix| name.strip_prefix(&**prefix));
        let Some(exported) = unprefixed
            .chain([name])
            .find(|name| (builtin::table().is_public)(name))
        else {
            return Ok(None);
        };
        Self::library()?
            .lookup(Value::symbol(exported)?)?
            .imported_as(symbol)
            .map(Some)
    }

    /// The variable that a definition of `symbol` sets. It replaces a keyword of that name.
    pub fn variable(&self, symbol: Value) -> Result<Handle<Global>> {
        let global = match self.lookup(symbol)? {
            Binding::Global(global) => global,
            _ => Global::new(symbol, Value::UNBOUND)?,
        };
        self.bind(symbol, Binding::Global(global));
        Ok(global)
    }

    /// The variables, in no particular order.
    pub fn globals(&self) -> Vec<Handle<Global>> {
        let variable = |binding: &Binding| match binding {
            Binding::Global(global) => Some(*global),
            _ => None,
        };
        self.bindings
            .borrow()
            .values()
            .filter_map(variable)
            .collect()
    }

    /// Every name that has a meaning, in order.
    pub fn names(&self) -> Vec<String> {
        let bindings = self.bindings.borrow();
        let own = bindings
            .iter()
            .filter_map(|(symbol, binding)| match binding {
                Binding::Global(global) if global.get() == Value::UNBOUND => None,
                _ => symbol.symbol_name().filter(|name| !name.starts_with('%')),
            });
        let mut names: Vec<_> = own.map(|name| name.to_string()).collect();
        names.extend(
            (builtin::table().public_names)()
                .into_iter()
                .map(str::to_owned),
        );
        names.sort_unstable();
        names.dedup();
        names
    }
}
