//! Top-level variables, and the compiled code that relies on their values.

use std::cell::{Cell, RefCell};

use super::error::{Category, Error, Result};
use super::procedure::Code;
use super::{Handle, Value, WeakValue, object};

/// A top-level variable.
pub struct Global {
    pub name: Value,
    value: Cell<Value>,
    stability: Cell<Stability>,
}

object!(Global: Global);

/// A whole word, so that no padding can hold part of a stale pointer.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(usize)]
enum Stability {
    /// No definition of it has been expanded, and it has no value.
    Undeclared,
    /// Nothing that has been expanded so far would change its first value.
    Constant,
    /// Constant, and compiled code relies on that.
    Inlined,
    Variable,
}

impl Global {
    pub fn new(name: Value, value: Value) -> Result<Handle<Self>> {
        let stability = if value == Value::UNBOUND {
            Stability::Undeclared
        } else {
            Stability::Constant
        };
        Handle::new(Self {
            name,
            value: value.into(),
            stability: stability.into(),
        })
    }

    /// [`Value::UNBOUND`] until the variable is defined.
    #[inline(always)]
    pub fn get(&self) -> Value {
        self.value.get()
    }

    /// The expander has called [`Global::expect_change`] for any code that gets here.
    #[inline(always)]
    pub fn set(&self, value: Value) {
        self.value.set(value);
    }

    pub fn define(&self, value: Value) {
        if self.get() != Value::UNBOUND {
            self.expect_change();
        }
        self.set(value);
    }

    pub fn expect_definition(&self) {
        match self.stability.get() {
            Stability::Undeclared => self.stability.set(Stability::Constant),
            _ => self.expect_change(),
        }
    }

    pub fn expect_change(&self) {
        if self.stability.replace(Stability::Variable) == Stability::Inlined {
            discard_dependents();
        }
    }

    /// The value, if nothing is known to change it.
    pub fn constant(&self) -> Option<Value> {
        (self.stability.get() != Stability::Variable).then(|| self.get())
    }

    pub fn note_inlined(&self) {
        self.stability.set(Stability::Inlined);
    }

    #[cold]
    pub fn unbound_error(&self) -> Error {
        Error::about("unbound variable:", self.name).category(Category::Unbound)
    }
}

thread_local! {
    static DEPENDENTS: RefCell<Vec<WeakValue>> = RefCell::default();
}

/// Has the code compiled anew once any variable that was inlined is about to change.
pub fn note_dependent(code: Handle<Code>) -> Result<()> {
    let code = WeakValue::new(code.into())?;
    DEPENDENTS.with_borrow_mut(|dependents| push_weak(dependents, code));
    Ok(())
}

/// Calls that are under way go on in the old code.
fn discard_dependents() {
    for code in DEPENDENTS
        .take()
        .iter()
        .filter_map(|code| code.get()?.downcast::<Code>())
    {
        code.direct_arguments.set(Code::INDIRECT);
        code.entry.set(Code::NO_ENTRY);
    }
}

/// Drops the dead entries whenever the list would have to grow.
fn push_weak(list: &mut Vec<WeakValue>, entry: WeakValue) {
    if list.len() == list.capacity() {
        list.retain(|entry| entry.get().is_some());
        list.reserve(list.len());
    }
    list.push(entry);
}
