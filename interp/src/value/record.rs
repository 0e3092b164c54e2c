//! Record types and their procedures.
//!
//! A record's type is a [`RecordType`] if the program defined it. The library's own types, such
//! as promises, go by a symbol instead and have one field.

use std::rc::Rc;

use super::error::{Error, Result};
use super::{Value, object};

pub struct RecordType {
    pub name: Rc<str>,
    /// Identifiers, so that fields which a macro introduced stay apart.
    pub fields: Vec<Value>,
}

object!(RecordType: RecordType);

pub fn field_count(record_type: Value) -> usize {
    record_type
        .downcast::<RecordType>()
        .map_or(1, |record_type| record_type.fields.len())
}

pub fn type_name(record_type: Value) -> Rc<str> {
    let defined = record_type
        .downcast::<RecordType>()
        .map(|defined| defined.name.clone());
    defined
        .or_else(|| record_type.symbol_name())
        .unwrap_or_default()
}

#[cold]
pub fn wrong_type(record_type: Value, got: Value) -> Error {
    let name = type_name(record_type);
    match record_type.is::<RecordType>() {
        true => Error::expected(&format!("a record of type {name}"), got),
        false => Error::expected(&format!("a {name}"), got),
    }
}

pub struct RecordProcedure {
    pub name: Rc<str>,
    pub record_type: Value,
    pub role: Role,
}

pub enum Role {
    /// With the index of the field that each argument goes to.
    Constructor(Vec<usize>),
    Predicate,
    Accessor(usize),
    Modifier(usize),
}

impl RecordProcedure {
    pub fn parameter_count(&self) -> usize {
        match &self.role {
            Role::Constructor(fields) => fields.len(),
            Role::Predicate | Role::Accessor(_) => 1,
            Role::Modifier(_) => 2,
        }
    }

    pub fn call(&self, arguments: &[Value]) -> Result<Value> {
        let field = |index: usize| match arguments[0].as_record_of(self.record_type) {
            Some(record) => Ok(&record.fields()[index]),
            None => Err(wrong_type(self.record_type, arguments[0])),
        };
        match &self.role {
            Role::Constructor(fields) => {
                let (record, slots) = Value::new_record(self.record_type)?;
                slots.iter().for_each(|slot| slot.set(Value::FALSE));
                fields
                    .iter()
                    .zip(arguments)
                    .for_each(|(&index, value)| slots[index].set(*value));
                Ok(record)
            }
            Role::Predicate => Ok(arguments[0].as_record_of(self.record_type).is_some().into()),
            Role::Accessor(index) => Ok(field(*index)?.get()),
            Role::Modifier(index) => Ok(field(*index)?.replace(arguments[1])).map(|_| ().into()),
        }
    }
}
