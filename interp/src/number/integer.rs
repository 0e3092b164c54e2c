//! Operations on integers, which may be inexact ones.

use num_bigint::BigInt;
use num_integer::Integer;
use num_traits::{Signed, Zero};

use super::{Number, Ratio, abs, division_by_zero, exact, inexact, multiply};
use crate::value::Value;
use crate::value::error::{Error, Result};

pub fn to_big(value: Value) -> Result<BigInt> {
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
    small: impl FnOnce(&i64, &i64) -> i64,
    wide: impl FnOnce(&i128, &i128) -> i128,
    big: fn(&BigInt, &BigInt) -> BigInt,
) -> Result<Value> {
    if let (Some(a), Some(b)) = (a.as_fixnum(), b.as_fixnum()) {
        return Value::integer(small(&a, &b));
    }
    if let (Some(a), Some(b)) = (a.as_i128(), b.as_i128()) {
        return Value::integer(wide(&a, &b));
    }
    let result = Value::big_integer(big(&to_big(a)?, &to_big(b)?))?;
    if a.as_float().or(b.as_float()).is_some() {
        inexact(result)
    } else {
        Ok(result)
    }
}

fn is_zero(value: Value) -> bool {
    value == Value::ZERO || value.as_float() == Some(0.0)
}

macro_rules! division {
    ($name:ident, $divide:expr) => {
        #[inline(never)]
        pub fn $name(a: Value, b: Value) -> Result<Value> {
            if is_zero(b) {
                return Err(division_by_zero());
            }
            operate(a, b, $divide, $divide, $divide)
        }
    };
}

division!(quotient, |a, b| a / b);
division!(remainder, |a, b| a % b);
division!(floor_quotient, Integer::div_floor);
division!(modulo, Integer::mod_floor);

pub fn gcd(a: Value, b: Value) -> Result<Value> {
    // The binary method alone takes a step for each bit by which the sizes differ.
    let big = |a: &BigInt, b: &BigInt| {
        let (mut a, mut b) = (a.clone(), b.clone());
        while !b.is_zero() && a.bits().abs_diff(b.bits()) > 64 {
            (b, a) = (a % &b, b);
        }
        a.gcd(&b)
    };
    operate(a, b, Integer::gcd, Integer::gcd, big)
}

pub fn lcm(a: Value, b: Value) -> Result<Value> {
    let divisor = gcd(a, b)?;
    if is_zero(divisor) {
        Ok(divisor)
    } else {
        abs(multiply(quotient(a, divisor)?, b)?)
    }
}

pub fn is_odd(value: Value) -> Result<bool> {
    match value.as_i128() {
        Some(n) => Ok(n & 1 == 1),
        None => Ok(to_big(value)?.is_odd()),
    }
}

/// The whole root and what is left over.
pub fn exact_sqrt(value: Value) -> Result<Value> {
    let Some(n) = value
        .as_number()
        .and_then(Number::exact_integer)
        .filter(|n| !n.is_negative())
    else {
        return Err(Error::expected(
            "an exact integer that is not negative",
            value,
        ));
    };
    let root = n.sqrt();
    let rest = n - &root * &root;
    Value::multiple(&[Value::big_integer(root)?, Value::big_integer(rest)?])
}

/// The numerator or the denominator, as exact as the number is.
pub fn fraction_part(value: Value, pick: fn(Ratio) -> Value) -> Result<Value> {
    let part = pick(Ratio::of(exact(value)?));
    if value.number()?.is_exact() {
        Ok(part)
    } else {
        inexact(part)
    }
}
