//! The fast paths of arithmetic: fixnums, and floats that need no memory.

use std::cmp::Ordering;
use std::hint::cold_path;

use crate::number::{self, integer};
use crate::value::Value;
use crate::value::error::Result;

#[inline(always)]
fn floats(a: Value, b: Value) -> Option<(f64, f64)> {
    a.as_immediate_float().zip(b.as_immediate_float())
}

#[inline(always)]
fn or_else(
    fast: Option<Value>,
    slow: fn(Value, Value) -> Result<Value>,
    a: Value,
    b: Value,
) -> Result<Value> {
    match fast {
        Some(value) => Ok(value),
        None => {
            cold_path();
            slow(a, b)
        }
    }
}

macro_rules! ring_operation {
    ($name:ident, $fixnum:ident, $operator:tt) => {
        #[inline(always)]
        pub fn $name(a: Value, b: Value) -> Result<Value> {
            if let Some(value) = a.$fixnum(b) {
                return Ok(value);
            }
            let float = floats(a, b).and_then(|(x, y)| Value::immediate_float(x $operator y));
            or_else(float, number::$name, a, b)
        }
    };
}

ring_operation!(add, fixnum_add, +);
ring_operation!(subtract, fixnum_sub, -);
ring_operation!(multiply, fixnum_mul, *);

#[inline(always)]
pub fn divide(a: Value, b: Value) -> Result<Value> {
    or_else(
        floats(a, b).and_then(|(x, y)| Value::immediate_float(x / y)),
        number::divide,
        a,
        b,
    )
}

macro_rules! division {
    ($name:ident, $method:ident) => {
        #[inline(always)]
        pub fn $name(a: Value, b: Value) -> Result<Value> {
            let operands = a
                .as_fixnum()
                .zip(b.as_fixnum())
                .filter(|&(_, divisor)| divisor > 0);
            or_else(
                operands.and_then(|(x, y)| Value::fixnum(x.$method(y))),
                integer::$name,
                a,
                b,
            )
        }
    };
}

division!(quotient, wrapping_div);
division!(remainder, wrapping_rem);
division!(modulo, wrapping_rem_euclid);

macro_rules! comparison {
    ($name:ident, $operator:tt) => {
        #[inline(always)]
        pub fn $name(a: Value, b: Value) -> Result<bool> {
            if let Some((x, y)) = a.scaled_fixnums(b) {
                return Ok(x $operator y);
            }
            if let Some((x, y)) = floats(a, b) {
                return Ok(x $operator y);
            }
            cold_path();
            Ok(number::compare(a, b)?.is_some_and(|order| order $operator Ordering::Equal))
        }
    };
}

comparison!(equals, ==);
comparison!(less, <);
comparison!(less_or_equal, <=);
comparison!(greater, >);
comparison!(greater_or_equal, >=);
