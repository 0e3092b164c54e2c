//! The numeric tower: integers of any size, exact ratios and doubles.
//!
//! An exact number always has its simplest form. A ratio is never whole, and an integer that fits
//! in a fixnum is one.

pub mod integer;
pub mod real;
pub mod text;

use std::borrow::Cow;
use std::cmp::Ordering;

use num_bigint::BigInt;
use num_rational::BigRational;
use num_traits::{ToPrimitive, Zero};

use crate::error::{Error, Result};
use crate::value::{Handle, Value};

/// The size of the largest integer: about twenty million digits.
pub const MAX_BITS: u64 = 1 << 26;

#[derive(Clone, Copy)]
pub enum Number {
    Small(i64),
    Big(Handle<BigInt>),
    Ratio(Handle<BigRational>),
    Float(f64),
}

pub fn too_large() -> Error {
    Error::new(format!(
        "the number would be too large: the limit is {MAX_BITS} bits"
    ))
}

pub fn division_by_zero() -> Error {
    Error::new("division by zero")
}

impl Value {
    #[inline]
    pub fn as_number(self) -> Option<Number> {
        (self.as_fixnum().map(Number::Small))
            .or_else(|| self.as_float().map(Number::Float))
            .or_else(|| self.downcast().map(Number::Big))
            .or_else(|| self.downcast().map(Number::Ratio))
    }

    #[inline]
    pub fn number(self) -> Result<Number> {
        self.as_number()
            .ok_or_else(|| Error::expected("a number", self))
    }

    pub fn integer(n: impl Into<i128>) -> Result<Self> {
        let n = n.into();
        let fixnum = i64::try_from(n).ok().and_then(Self::fixnum);
        fixnum.map_or_else(|| Self::object(BigInt::from(n)), Ok)
    }

    pub fn big_integer(n: BigInt) -> Result<Self> {
        match n.to_i64().and_then(Self::fixnum) {
            Some(fixnum) => Ok(fixnum),
            None if n.bits() > MAX_BITS => Err(too_large()),
            None => Self::object(n),
        }
    }

    pub fn ratio(ratio: BigRational) -> Result<Self> {
        if ratio.is_integer() {
            Self::big_integer(ratio.into_raw().0)
        } else if ratio.numer().bits().max(ratio.denom().bits()) > MAX_BITS {
            Err(too_large())
        } else {
            Self::object(ratio)
        }
    }
}

impl Number {
    pub fn is_exact(self) -> bool {
        !matches!(self, Self::Float(_))
    }

    pub fn is_integer(self) -> bool {
        match self {
            Self::Small(_) | Self::Big(_) => true,
            Self::Ratio(_) => false,
            Self::Float(x) => x.fract() == 0.0,
        }
    }

    #[inline]
    pub fn to_f64(self) -> f64 {
        match self {
            Self::Small(n) => n as f64,
            Self::Big(n) => n.to_f64().unwrap_or(f64::NAN),
            Self::Ratio(ratio) => ratio.to_f64().unwrap_or(f64::NAN),
            Self::Float(x) => x,
        }
    }

    pub fn exact_integer(&self) -> Option<Cow<'_, BigInt>> {
        match self {
            Self::Small(n) => Some(Cow::Owned((*n).into())),
            Self::Big(n) => Some(Cow::Borrowed(n)),
            Self::Ratio(_) | Self::Float(_) => None,
        }
    }

    /// The exact value of any finite number.
    pub fn to_ratio(self) -> Result<BigRational> {
        match self {
            Self::Small(n) => Ok(BigInt::from(n).into()),
            Self::Big(n) => Ok((*n).clone().into()),
            Self::Ratio(ratio) => Ok((*ratio).clone()),
            Self::Float(x) => match BigRational::from_float(x) {
                Some(ratio) => Ok(ratio),
                None => Err(Error::expected("a finite number", Value::float(x)?)),
            },
        }
    }

    /// How the number compares with zero.
    pub fn sign(self) -> Option<Ordering> {
        match self {
            Self::Small(n) => Some(n.cmp(&0)),
            Self::Big(n) => Some((*n).cmp(&BigInt::zero())),
            Self::Ratio(ratio) => Some(ratio.numer().cmp(&BigInt::zero())),
            Self::Float(x) => x.partial_cmp(&0.0),
        }
    }
}

/// Defines an operation that works alike at each level of the tower.
macro_rules! ring_operation {
    ($name:ident, $operator:tt) => {
        #[inline(never)]
        pub fn $name(a: Value, b: Value) -> Result<Value> {
            match (a.number()?, b.number()?) {
                (Number::Small(a), Number::Small(b)) => {
                    Value::integer(i128::from(a) $operator i128::from(b))
                }
                (Number::Float(a), b) => Value::float(a $operator b.to_f64()),
                (a, Number::Float(b)) => Value::float(a.to_f64() $operator b),
                (a, b) => match (a.exact_integer(), b.exact_integer()) {
                    (Some(a), Some(b)) => Value::big_integer(&*a $operator &*b),
                    _ => Value::ratio(a.to_ratio()? $operator b.to_ratio()?),
                },
            }
        }
    };
}

ring_operation!(add, +);
ring_operation!(subtract, -);
ring_operation!(multiply, *);

#[inline(never)]
pub fn divide(a: Value, b: Value) -> Result<Value> {
    match (a.number()?, b.number()?) {
        (_, Number::Small(0)) => Err(division_by_zero()),
        (Number::Small(a), Number::Small(b)) if a % b == 0 => Value::integer(a / b),
        (Number::Float(a), b) => Value::float(a / b.to_f64()),
        (a, Number::Float(b)) => Value::float(a.to_f64() / b),
        (a, b) => Value::ratio(a.to_ratio()? / b.to_ratio()?),
    }
}

pub fn negate(a: Value) -> Result<Value> {
    match a.as_float() {
        Some(x) => Value::float(-x),
        None => subtract(Value::ZERO, a),
    }
}

/// Compares exactly, even a float with an exact number. Nothing is ordered with a NaN.
#[inline(never)]
pub fn compare(a: Value, b: Value) -> Result<Option<Ordering>> {
    let fits_float = |n: i64| n.unsigned_abs() <= 1 << f64::MANTISSA_DIGITS;
    Ok(match (a.number()?, b.number()?) {
        (Number::Small(a), Number::Small(b)) => Some(a.cmp(&b)),
        (Number::Float(a), Number::Float(b)) => a.partial_cmp(&b),
        (Number::Float(a), Number::Small(b)) if fits_float(b) => a.partial_cmp(&(b as f64)),
        (Number::Small(a), Number::Float(b)) if fits_float(a) => (a as f64).partial_cmp(&b),
        (Number::Float(a), _) if !a.is_finite() => a.partial_cmp(&0.0),
        (_, Number::Float(b)) if !b.is_finite() => 0.0.partial_cmp(&b),
        (a, b) => Some(match (a.exact_integer(), b.exact_integer()) {
            (Some(a), Some(b)) => a.cmp(&b),
            _ => {
                // `Ratio::cmp` recurses once for each term of the continued fractions.
                let (a, b) = (a.to_ratio()?, b.to_ratio()?);
                (a.numer() * b.denom()).cmp(&(b.numer() * a.denom()))
            }
        }),
    })
}

pub fn exact(value: Value) -> Result<Value> {
    match value.number()? {
        Number::Float(x) if x.fract() == 0.0 && x.abs() < 1e18 => Value::integer(x as i64),
        float @ Number::Float(_) => Value::ratio(float.to_ratio()?),
        _ => Ok(value),
    }
}

pub fn inexact(value: Value) -> Result<Value> {
    Value::float(value.number()?.to_f64())
}
