//! What vectors, strings and bytevectors have in common, written once for their items.

use std::cell::Cell;

use super::{Primitive, byte, fixed, natural, ok, optional, part, range, variadic};
use crate::value::error::{Error, Result};
use crate::value::{Tag, Value, element};

pub static TABLE: &[Primitive] = &[
    fixed("vector?", 1, |a| ok(a[0].has(Tag::Vector))),
    variadic("vector", 0, Value::vector_of),
    optional("make-vector", 1..=2, make::<Value>),
    fixed("vector-length", 1, length::<Value>),
    fixed("vector-ref", 2, get::<Value>),
    fixed("vector-set!", 3, set::<Value>),
    optional("vector-copy", 1..=3, convert::<Value, Value>),
    optional("vector-copy!", 3..=5, copy_into::<Value>),
    optional("vector-fill!", 2..=4, fill::<Value>),
    variadic("vector-append", 0, append::<Value>),
    optional("vector->list", 1..=3, to_list::<Value>),
    optional("vector->string", 1..=3, convert::<Value, char>),
    fixed("list->vector", 1, from_list::<Value>),
    fixed("string?", 1, |a| ok(a[0].has(Tag::String))),
    variadic("string", 0, |a| collect::<char>(a.len(), a.iter().copied())),
    optional("make-string", 1..=2, make::<char>),
    fixed("string-length", 1, length::<char>),
    fixed("string-ref", 2, get::<char>),
    fixed("string-set!", 3, set::<char>),
    optional("substring", 2..=3, convert::<char, char>),
    optional("string-copy", 1..=3, convert::<char, char>),
    optional("string-copy!", 3..=5, copy_into::<char>),
    optional("string-fill!", 2..=4, fill::<char>),
    variadic("string-append", 0, append::<char>),
    optional("string->list", 1..=3, to_list::<char>),
    optional("string->vector", 1..=3, convert::<char, Value>),
    fixed("list->string", 1, from_list::<char>),
    fixed("bytevector?", 1, |a| ok(a[0].has(Tag::Bytevector))),
    variadic("bytevector", 0, |a| {
        collect::<u8>(a.len(), a.iter().copied())
    }),
    optional("make-bytevector", 1..=2, make::<u8>),
    fixed("bytevector-length", 1, length::<u8>),
    fixed("bytevector-u8-ref", 2, get::<u8>),
    fixed("bytevector-u8-set!", 3, set::<u8>),
    optional("bytevector-copy", 1..=3, convert::<u8, u8>),
    optional("bytevector-copy!", 3..=5, copy_into::<u8>),
    variadic("bytevector-append", 0, append::<u8>),
];

type Items<T> = &'static [Cell<T>];

trait Item: Copy + Into<Value> + 'static {
    /// What a new sequence holds if the program does not say.
    const BLANK: Self;
    fn check(value: Value) -> Result<Self>;
    fn view(sequence: Value) -> Result<Items<Self>>;
    fn create(length: usize) -> Result<(Value, Items<Self>)>;
}

macro_rules! item {
    ($type:ty, $blank:expr, $check:expr, $view:ident, $create:ident) => {
        impl Item for $type {
            const BLANK: Self = $blank;

            fn check(value: Value) -> Result<Self> {
                $check(value)
            }

            fn view(sequence: Value) -> Result<Items<Self>> {
                sequence.$view()
            }

            fn create(length: usize) -> Result<(Value, Items<Self>)> {
                Value::$create(length)
            }
        }
    };
}

item!(Value, Value::ZERO, Ok, vector, new_vector);
item!(char, ' ', Value::char, string, new_string);
item!(u8, 0, byte, bytevector, new_bytevector);

fn collect<T: Item>(length: usize, values: impl Iterator<Item = Value>) -> Result<Value> {
    let (sequence, slots) = T::create(length)?;
    for (slot, value) in slots.iter().zip(values) {
        slot.set(T::check(value)?);
    }
    Ok(sequence)
}

fn make<T: Item>(a: &[Value]) -> Result<Value> {
    let item = a.get(1).map_or(Ok(T::BLANK), |fill| T::check(*fill))?;
    let (sequence, slots) = T::create(natural(a[0])?)?;
    slots.iter().for_each(|slot| slot.set(item));
    Ok(sequence)
}

fn length<T: Item>(a: &[Value]) -> Result<Value> {
    Ok(Value::count(T::view(a[0])?.len()))
}

fn get<T: Item>(a: &[Value]) -> Result<Value> {
    ok(element(T::view(a[0])?, a[1])?.get())
}

fn set<T: Item>(a: &[Value]) -> Result<Value> {
    element(T::view(a[0])?, a[1])?.set(T::check(a[2])?);
    ok(())
}

fn convert<From: Item, To: Item>(a: &[Value]) -> Result<Value> {
    let items = part(From::view(a[0])?, a, 1)?;
    collect::<To>(items.len(), items.iter().map(|item| item.get().into()))
}

fn copy_into<T: Item>(a: &[Value]) -> Result<Value> {
    let (whole, from) = (T::view(a[0])?, part(T::view(a[2])?, a, 3)?);
    let room = &whole[range(&a[1..2], whole.len())?];
    let Some(to) = room.get(..from.len()) else {
        return Err(Error::new(format!(
            "there is room for {} items, not {}",
            room.len(),
            from.len()
        )));
    };
    // The two may overlap.
    let (pairs, copy) = (to.iter().zip(from), |(to, from): (&Cell<T>, &Cell<T>)| {
        to.set(from.get())
    });
    if to.as_ptr() <= from.as_ptr() {
        pairs.for_each(copy)
    } else {
        pairs.rev().for_each(copy)
    }
    ok(())
}

fn fill<T: Item>(a: &[Value]) -> Result<Value> {
    let item = T::check(a[1])?;
    part(T::view(a[0])?, a, 2)?
        .iter()
        .for_each(|slot| slot.set(item));
    ok(())
}

fn append<T: Item>(parts: &[Value]) -> Result<Value> {
    let length = parts
        .iter()
        .map(|part| T::view(*part).map(<[_]>::len))
        .sum::<Result<_>>()?;
    let (sequence, mut room) = T::create(length)?;
    for part in parts {
        let items = T::view(*part)?;
        room.iter()
            .zip(items)
            .for_each(|(slot, item)| slot.set(item.get()));
        room = &room[items.len()..];
    }
    Ok(sequence)
}

fn to_list<T: Item>(a: &[Value]) -> Result<Value> {
    let items = part(T::view(a[0])?, a, 1)?;
    items.iter().rev().try_fold(Value::NIL, |rest, item| {
        Value::cons(item.get().into(), rest)
    })
}

fn from_list<T: Item>(a: &[Value]) -> Result<Value> {
    collect::<T>(a[0].length()?, a[0].cars())
}
