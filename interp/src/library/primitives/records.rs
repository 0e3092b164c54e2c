//! What `define-record-type` expands into, and the wrappers that give the library its own types.

use std::cell::Cell;
use std::rc::Rc;

use super::{Primitive, fixed, ok};
use crate::compile::instruction::CAPTURED;
use crate::value::Value;
use crate::value::error::{Error, Result};
use crate::value::procedure::{Body, Code};
use crate::value::record::{RecordProcedure, RecordType, Role, wrong_type};
use crate::value::symbol::base_symbol;

pub static TABLE: &[Primitive] = &[
    fixed("%record-type", 2, record_type),
    fixed("%record-constructor", 3, |a| {
        procedure(a, Role::Constructor(positions(a[0], &distinct(a[2])?)?))
    }),
    fixed("%record-predicate", 2, |a| procedure(a, Role::Predicate)),
    fixed("%record-accessor", 3, |a| {
        procedure(a, Role::Accessor(positions(a[0], &a[2..])?[0]))
    }),
    fixed("%record-modifier", 3, |a| {
        procedure(a, Role::Modifier(positions(a[0], &a[2..])?[0]))
    }),
    fixed("%wrap", 2, |a| Value::record(a[0], &a[1..])),
    fixed("%wrapped?", 2, |a| ok(a[1].as_record_of(a[0]).is_some())),
    fixed("%unwrap", 2, |a| Ok(content(a[0], a[1])?.get())),
    fixed("%rewrap!", 3, |a| {
        content(a[0], a[1])
            .map(|content| content.set(a[2]))
            .and_then(ok)
    }),
];

fn content(wrapper_type: Value, wrapper: Value) -> Result<&'static Cell<Value>> {
    let record = wrapper
        .as_record_of(wrapper_type)
        .ok_or_else(|| wrong_type(wrapper_type, wrapper))?;
    Ok(&record.fields()[0])
}

fn distinct(names: Value) -> Result<Vec<Value>> {
    let names = names.to_vec()?;
    for (position, name) in names.iter().enumerate() {
        base_symbol(*name).expect_symbol()?;
        if names[..position].contains(name) {
            return Err(Error::about(
                "this field is named twice:",
                base_symbol(*name),
            ));
        }
    }
    Ok(names)
}

fn record_type(a: &[Value]) -> Result<Value> {
    if a[1].length()? >= CAPTURED {
        return Err(Error::new(format!(
            "a record cannot have {CAPTURED} fields"
        )));
    }
    let name = a[0].expect_symbol()?;
    let bare = name
        .strip_prefix('<')
        .and_then(|name| name.strip_suffix('>'))
        .map(Rc::from);
    Value::object(RecordType {
        name: bare.unwrap_or(name),
        fields: distinct(a[1])?,
    })
}

fn positions(record_type: Value, names: &[Value]) -> Result<Vec<usize>> {
    let record_type = record_type.expect::<RecordType>()?;
    let position = |name: &Value| {
        let found = record_type.fields.iter().position(|field| field == name);
        found.ok_or_else(|| {
            Error::about(
                format!("{} has no field", record_type.name),
                base_symbol(*name),
            )
        })
    };
    names.iter().map(position).collect()
}

/// The arguments start with the type and the procedure's name.
fn procedure(a: &[Value], role: Role) -> Result<Value> {
    Code::procedure(Body::Record(RecordProcedure {
        name: a[1].expect_symbol()?,
        record_type: a[0],
        role,
    }))
}
