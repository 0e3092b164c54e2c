//! Identifiers and what they are bound to.
//!
//! An identifier is a symbol, or an alias that a macro made of one. An alias that nothing binds
//! means what its original meant where the macro was defined. That is all there is to hygiene.

use std::cell::RefCell;
use std::rc::Rc;

use besom::Gc;
use rustc_hash::FxHashMap;

use super::Keyword;
use super::ast::{Var, Variable};
use super::environment::Environment;
use super::rules::Macro;
use crate::value::error::Result;
use crate::value::memory::Push;
use crate::value::symbol::{Alias, base_symbol, is_identifier};
use crate::value::{Global, Handle, Value, object};

/// What the aliases from one use of a macro have in common.
pub struct Renaming {
    /// Where the macro was defined.
    scope: Scope,
    /// What top-level definitions have bound them to, out of reach of the program's own names.
    definitions: RefCell<FxHashMap<Value, Binding>>,
}

object!(Renaming: Renaming);

impl Renaming {
    pub fn create(scope: Scope) -> Result<Value> {
        Value::object(Self {
            scope,
            definitions: RefCell::default(),
        })
    }

    /// If `identifier` is an alias: its renaming and its original.
    fn of(identifier: Value) -> Option<(Handle<Self>, Value)> {
        let alias = identifier.downcast::<Alias>()?;
        Some((alias.renaming.downcast()?, alias.original))
    }

    fn definition(&self, original: Value) -> Option<Binding> {
        self.definitions.borrow().get(&original).cloned()
    }
}

#[derive(Clone)]
pub enum Binding {
    Local(Var),
    Global(Handle<Global>),
    Macro(Rc<Macro>),
    Keyword(&'static Keyword),
}

/// Collected, because a macro refers to the scope that binds it.
pub struct Rib {
    parent: Option<Gc<Rib>>,
    bindings: RefCell<Vec<(Value, Binding)>>,
    /// Where each identifier was last bound, beyond the first [`Rib::SEARCHED`] bindings.
    index: RefCell<FxHashMap<Value, usize>>,
}

#[derive(Clone, Copy)]
pub struct Scope {
    innermost: Option<Gc<Rib>>,
    pub environment: Handle<Environment>,
}

enum Place {
    /// The index of a binding in a rib.
    Lexical(Gc<Rib>, usize),
    Alias(Value, Binding),
    TopLevel(Handle<Environment>, Value),
}

impl Scope {
    pub fn top_level(environment: Handle<Environment>) -> Self {
        Self {
            innermost: None,
            environment,
        }
    }

    pub fn is_top_level(self) -> bool {
        self.innermost.is_none()
    }

    pub fn nested(self) -> Result<Self> {
        let rib = Gc::try_new(Rib {
            parent: self.innermost,
            bindings: RefCell::default(),
            index: RefCell::default(),
        })?;
        Ok(Self {
            innermost: Some(rib),
            ..self
        })
    }

    pub fn bind(self, identifier: Value, binding: Binding) -> Result<()> {
        match (self.innermost, Renaming::of(identifier)) {
            (Some(rib), _) => rib.push(identifier, binding)?,
            (None, Some((renaming, original))) => {
                renaming.definitions.borrow_mut().insert(original, binding);
            }
            (None, None) => self.environment.define(identifier, binding)?,
        }
        Ok(())
    }

    /// The variable that a top-level definition of the identifier sets.
    pub fn bind_global(self, identifier: Value) -> Result<Handle<Global>> {
        let Some((renaming, original)) = Renaming::of(identifier) else {
            return self.environment.variable(identifier);
        };
        if let Some(Binding::Global(global)) = renaming.definition(original) {
            return Ok(global);
        }
        let global = Global::new(base_symbol(identifier), Value::UNBOUND)?;
        self.bind(identifier, Binding::Global(global))?;
        Ok(global)
    }

    pub fn bind_variable(self, identifier: Value) -> Result<Var> {
        let variable = Variable::new(base_symbol(identifier));
        self.bind(identifier, Binding::Local(variable.clone()))?;
        Ok(variable)
    }

    /// The binding that this very scope gives the identifier, if any.
    pub fn own_binding(self, identifier: Value) -> Option<Binding> {
        let rib = self.innermost?;
        rib.position(identifier)
            .map(|index| rib.bindings.borrow()[index].1.clone())
    }

    fn place(mut self, mut identifier: Value) -> Place {
        loop {
            for rib in std::iter::successors(self.innermost, |rib| rib.parent) {
                if let Some(index) = rib.position(identifier) {
                    return Place::Lexical(rib, index);
                }
            }
            let Some((renaming, original)) = Renaming::of(identifier) else {
                return Place::TopLevel(self.environment, identifier);
            };
            if let Some(binding) = renaming.definition(original) {
                return Place::Alias(identifier, binding);
            }
            (identifier, self) = (original, renaming.scope);
        }
    }

    pub fn lookup(self, identifier: Value) -> Result<Binding> {
        match self.place(identifier) {
            Place::Lexical(rib, index) => Ok(rib.bindings.borrow()[index].1.clone()),
            Place::Alias(_, binding) => Ok(binding),
            Place::TopLevel(environment, symbol) => environment.lookup(symbol),
        }
    }

    /// The variable to come, if the identifier is a keyword that gives way to one.
    pub fn awaited_variable(self, identifier: Value) -> Result<Option<Handle<Global>>> {
        match self.place(identifier) {
            Place::TopLevel(environment, symbol)
                if environment.gives_way(&symbol.expect_symbol()?) =>
            {
                environment.mention(symbol).map(Some)
            }
            _ => Ok(None),
        }
    }

    /// Whether `identifier` here means what `other` means in `other_scope`.
    pub fn same_meaning(self, identifier: Value, other_scope: Self, other: Value) -> bool {
        match (self.place(identifier), other_scope.place(other)) {
            (Place::Lexical(a, i), Place::Lexical(b, j)) => Gc::ptr_eq(&a, &b) && i == j,
            (Place::Alias(a, _), Place::Alias(b, _)) => a == b,
            (Place::TopLevel(here, a), Place::TopLevel(there, b)) => {
                let ((a, here), (b, there)) = (origin(here, a), origin(there, b));
                a == b && here.zip(there).is_none_or(|(here, there)| here == there)
            }
            _ => false,
        }
    }

    /// Whether `datum` is a word such as `else`, with its standard meaning.
    pub fn is_word(self, datum: Value, word: &str) -> bool {
        let Some(Place::TopLevel(environment, symbol)) =
            is_identifier(datum).then(|| self.place(datum))
        else {
            return false;
        };
        symbol
            .symbol_name()
            .is_some_and(|name| *environment.original_name(name) == *word)
    }
}

/// The name that a top-level symbol had at first, and the program or library that defined it, if
/// one did. A name that neither defines matches by its spelling alone.
fn origin(
    environment: Handle<Environment>,
    symbol: Value,
) -> (Rc<str>, Option<Handle<Environment>>) {
    let name = symbol.symbol_name().unwrap_or_default();
    match Environment::origin(environment, &name) {
        Some(export) if export.is_builtin() => (export.name, None),
        Some(export) => (export.name, Some(export.environment)),
        None => (name, None),
    }
}

impl Rib {
    const SEARCHED: usize = 16;

    fn push(&self, identifier: Value, binding: Binding) -> Result<()> {
        let mut bindings = self.bindings.borrow_mut();
        if bindings.len() >= Self::SEARCHED {
            self.index
                .borrow_mut()
                .try_push((identifier, bindings.len()))?;
        }
        bindings.try_push((identifier, binding))
    }

    fn position(&self, identifier: Value) -> Option<usize> {
        let bindings = self.bindings.borrow();
        let mut first = bindings.iter().take(Self::SEARCHED);
        let indexed = self.index.borrow().get(&identifier).copied();
        indexed.or_else(|| first.rposition(|(bound, _)| *bound == identifier))
    }
}
