//! Rounding, powers, roots and logarithms.

use std::cmp::Ordering;
use std::f64::consts::LN_2;

use num_bigint::BigInt;
use num_integer::Integer;
use num_rational::BigRational;
use num_traits::{One, Signed, ToPrimitive, Zero};

use super::{MAX_BITS, Number, division_by_zero, room_for_bits, too_large};
use crate::value::Value;
use crate::value::error::{Error, Result};

pub fn round_with(
    value: Value,
    float: fn(f64) -> f64,
    ratio: fn(&BigRational) -> BigRational,
) -> Result<Value> {
    match value.number()? {
        Number::Float(x) => Value::float(float(x)),
        Number::Ratio(exact) => Value::ratio(ratio(&exact.to_big_rational()?)),
        Number::Small(_) | Number::Big(_) => Ok(value),
    }
}

pub fn round_half_even(ratio: &BigRational) -> BigRational {
    let floor = ratio.floor();
    match (*ratio.denom() == BigInt::from(2), floor.numer().is_even()) {
        (true, true) => floor,
        (true, false) => ratio.ceil(),
        (false, _) => ratio.round(),
    }
}

pub fn expt(base: Value, exponent: Value) -> Result<Value> {
    let (base, exponent) = (base.number()?, exponent.number()?);
    if let (Number::Small(base), Number::Small(power)) = (base, exponent)
        && let Some(result) = u32::try_from(power)
            .ok()
            .and_then(|power| base.checked_pow(power))
    {
        return Value::integer(result);
    }
    if let Some(power) = exponent.exact_integer().filter(|_| base.is_exact()) {
        return exact_power(base.to_ratio()?, &power);
    }
    let (x, y) = (base.to_f64(), exponent.to_f64());
    if x < 0.0 && y.is_finite() && !exponent.is_integer() {
        return Err(Error::unsupported_complex());
    }
    if x == f64::INFINITY && base.is_exact() {
        return Value::float((ln(base)? * y).exp());
    }
    Value::float(x.powf(y))
}

fn exact_power(base: BigRational, power: &BigInt) -> Result<Value> {
    if base.is_zero() && power.is_negative() {
        return Err(division_by_zero());
    }
    let bits = base.numer().bits().max(base.denom().bits());
    let times = if bits > 1 {
        let growth = ln_integer(base.numer()).max(ln_integer(base.denom())) / LN_2;
        let fits = |times: &u32| f64::from(*times) * growth <= MAX_BITS as f64;
        power
            .magnitude()
            .to_u32()
            .filter(fits)
            .ok_or_else(too_large)?
    } else if power.is_zero() {
        0
    } else {
        // The powers of 0, 1 and -1 repeat.
        2 - u32::from(power.is_odd())
    };
    room_for_bits(bits.saturating_sub(1) * u64::from(times))?;
    let result = BigRational::new_raw(base.numer().pow(times), base.denom().pow(times));
    Value::ratio(if power.is_negative() {
        result.recip()
    } else {
        result
    })
}

/// Fails for a number whose root or logarithm would be complex.
fn not_negative(number: Number) -> Result<Number> {
    match number.sign() {
        Some(Ordering::Less) => Err(Error::unsupported_complex()),
        _ => Ok(number),
    }
}

pub fn sqrt(value: Value) -> Result<Value> {
    let number = not_negative(value.number()?)?;
    match number {
        Number::Small(n) if n.isqrt().pow(2) == n => return Value::integer(n.isqrt()),
        Number::Small(_) | Number::Float(_) => return Value::float(number.to_f64().sqrt()),
        Number::Big(_) | Number::Ratio(_) => {}
    }
    let (numerator, denominator) = number.to_ratio()?.into_raw();
    let (top, bottom) = (numerator.sqrt(), denominator.sqrt());
    if &top * &top == numerator && &bottom * &bottom == denominator {
        return Value::ratio(BigRational::new_raw(top, bottom));
    }
    if number.to_f64().is_normal() {
        return Value::float(number.to_f64().sqrt());
    }
    // The number is beyond the range of floats, but its root may not be.
    let root = BigRational::new_raw((numerator * &denominator).sqrt(), denominator);
    Value::float(root.to_f64().unwrap_or(f64::NAN))
}

pub fn ln(number: Number) -> Result<f64> {
    let x = not_negative(number)?.to_f64();
    if x.is_normal() || !number.is_exact() {
        return Ok(x.ln());
    }
    let ratio = number.to_ratio()?;
    Ok(ln_integer(ratio.numer()) - ln_integer(ratio.denom()))
}

/// The logarithm of the magnitude, for integers too large for a float.
fn ln_integer(n: &BigInt) -> f64 {
    let excess = n.bits().saturating_sub(64);
    (n.magnitude() >> excess).to_f64().unwrap_or(f64::NAN).ln() + excess as f64 * LN_2
}

/// The simplest ratio that is within `tolerance` of `value`.
pub fn rationalize(value: Value, tolerance: Value) -> Result<Value> {
    let (x, y) = (value.number()?, tolerance.number()?);
    let unbounded = |n: Number| matches!(n, Number::Float(x) if !x.is_finite());
    match (unbounded(x), unbounded(y)) {
        (true, false) => return Ok(value),
        (false, true) if !y.to_f64().is_nan() => return Value::float(0.0),
        (_, true) => return Value::float(f64::NAN),
        (false, false) => {}
    }
    let (centre, radius) = (x.to_ratio()?, y.to_ratio()?.abs());
    let low = centre.abs() - &radius;
    let magnitude = if low.is_positive() {
        simplest_between(low, centre.abs() + radius)
    } else {
        BigRational::zero()
    };
    let result = Value::ratio(magnitude * centre.signum())?;
    if x.is_exact() && y.is_exact() {
        Ok(result)
    } else {
        super::inexact(result)
    }
}

/// Follows the continued fractions of two positive bounds for as long as they agree.
fn simplest_between(mut low: BigRational, mut high: BigRational) -> BigRational {
    let mut terms = Vec::new();
    while !low.is_integer() && low.floor() == high.floor() {
        terms.push(low.floor());
        (low, high) = (high.fract().recip(), low.fract().recip());
    }
    let one = BigRational::one();
    terms
        .into_iter()
        .rev()
        .fold(low.ceil(), |rest, term| term + &one / rest)
}
