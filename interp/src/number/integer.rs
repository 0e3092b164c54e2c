//! Operations on integers, which may be inexact ones.

use num_bigint::BigInt;
use num_integer::Integer;
use num_traits::{Signed, Zero};

use super::{Number, division_by_zero, exact, inexact};
use crate::error::{Error, Result};
use crate::value::Value;

fn to_big(value: Value) -> Result<BigInt> {
    match value.as_number() {
        Some(number) if number.is_integer() => Ok(number.to_ratio()?.into_raw().0),
        _ => Err(Error::expected("an integer", value)),
    }
}

/// Applies whichever form of an operation suits the operands.
#[inline]
fn operate(
    a: Value,
    b: Value,
    small: impl FnOnce(&i128, &i128) -> i128,
    big: fn(&BigInt, &BigInt) -> BigInt,
) -> Result<Value> {
    if let (Some(a), Some(b)) = (a.as_fixnum(), b.as_fixnum()) {
        return Value::integer(small(&a.into(), &b.into()));
    }
    let result = Value::big_integer(big(&to_big(a)?, &to_big(b)?))?;
    if a.as_float().or(b.as_float()).is_some() {
        inexact(result)
    } else {
        Ok(result)
    }
}

fn divisor(value: Value) -> Result<Value> {
    let is_zero = value == Value::ZERO || value.as_float() == Some(0.0);
    if is_zero {
        Err(division_by_zero())
    } else {
        Ok(value)
    }
}

#[inline(never)]
pub fn quotient(a: Value, b: Value) -> Result<Value> {
    operate(a, divisor(b)?, |a, b| a / b, |a, b| a / b)
}

#[inline(never)]
pub fn remainder(a: Value, b: Value) -> Result<Value> {
    operate(a, divisor(b)?, |a, b| a % b, |a, b| a % b)
}

pub fn floor_quotient(a: Value, b: Value) -> Result<Value> {
    operate(a, divisor(b)?, Integer::div_floor, Integer::div_floor)
}

#[inline(never)]
pub fn modulo(a: Value, b: Value) -> Result<Value> {
    operate(a, divisor(b)?, Integer::mod_floor, Integer::mod_floor)
}

pub fn gcd(a: Value, b: Value) -> Result<Value> {
    operate(a, b, Integer::gcd, Integer::gcd)
}

pub fn lcm(a: Value, b: Value) -> Result<Value> {
    operate(a, b, Integer::lcm, |a, b| {
        if a.is_zero() {
            BigInt::zero()
        } else {
            a.lcm(b)
        }
    })
}

pub fn is_odd(value: Value) -> Result<bool> {
    match value.as_fixnum() {
        Some(n) => Ok(n & 1 == 1),
        None => Ok(to_big(value)?.is_odd()),
    }
}

/// The whole root and what is left over.
pub fn exact_sqrt(value: Value) -> Result<Value> {
    let number = value.as_number();
    let Some(n) = number
        .as_ref()
        .and_then(Number::exact_integer)
        .filter(|n| !n.is_negative())
    else {
        return Err(Error::expected(
            "an exact integer that is not negative",
            value,
        ));
    };
    let root = n.sqrt();
    let rest = &*n - &root * &root;
    Value::multiple(&[Value::big_integer(root)?, Value::big_integer(rest)?])
}

/// The numerator or the denominator, as exact as the number is.
pub fn fraction_part(value: Value, pick: fn((BigInt, BigInt)) -> BigInt) -> Result<Value> {
    let part = Value::big_integer(pick(exact(value)?.number()?.to_ratio()?.into_raw()))?;
    if value.number()?.is_exact() {
        Ok(part)
    } else {
        inexact(part)
    }
}
