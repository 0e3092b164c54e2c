//! A reference to a value that does not keep it alive.

use besom::{Gc, Weak};

use super::error::Result;
use super::{Value, object};

#[derive(Clone, Copy)]
pub struct WeakValue {
    /// Absent for an immediate value, which never dies.
    object: Option<Weak<u8>>,
    /// What the value has besides an address: its tag, or all of it.
    rest: u64,
}

object!(WeakBox: WeakValue);

impl WeakValue {
    pub fn new(value: Value) -> Result<Self> {
        let Some(address) = value.address() else {
            return Ok(Self {
                object: None,
                rest: value.0,
            });
        };
        // SAFETY: the address is that of a live collected object, which is never read as a `u8`.
        let object = unsafe { Gc::from_ptr(address as *const u8) };
        Ok(Self {
            object: Some(Gc::try_downgrade(&object)?),
            rest: value.0 - address as u64,
        })
    }

    pub fn get(&self) -> Option<Value> {
        let address = match &self.object {
            Some(weak) => Gc::as_ptr(&weak.upgrade()?) as u64,
            None => 0,
        };
        Some(Value(address + self.rest))
    }
}
