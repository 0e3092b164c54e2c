//! Exact fractions. Common factors are cancelled early, while the numbers are small.

use std::cmp::Ordering;

use num_rational::BigRational;

use super::integer::{gcd, quotient, to_big};
use super::{ONE, add, compare, division_by_zero, multiply, negate};
use crate::value::error::Result;
use crate::value::{Value, object};

/// Two exact integers in lowest terms, of which the second is positive.
#[derive(Clone, Copy)]
pub struct Ratio {
    pub numerator: Value,
    pub denominator: Value,
}

object!(Ratio: Ratio);

impl Ratio {
    /// The value must be an exact number.
    pub fn of(value: Value) -> Self {
        value.downcast::<Self>().map_or(
            Self {
                numerator: value,
                denominator: ONE,
            },
            |ratio| *ratio,
        )
    }

    pub fn to_value(self) -> Result<Value> {
        if self.denominator == ONE {
            Ok(self.numerator)
        } else {
            Value::object(self)
        }
    }

    pub fn to_big_rational(self) -> Result<BigRational> {
        Ok(BigRational::new_raw(
            to_big(self.numerator)?,
            to_big(self.denominator)?,
        ))
    }

    pub fn sum(self, other: Self) -> Result<Value> {
        let shared = gcd(self.denominator, other.denominator)?;
        let (own, others) = (
            quotient(self.denominator, shared)?,
            quotient(other.denominator, shared)?,
        );
        let total = add(
            multiply(self.numerator, others)?,
            multiply(other.numerator, own)?,
        )?;
        let factor = gcd(total, shared)?;
        let denominator = multiply(own, quotient(other.denominator, factor)?)?;
        Self {
            numerator: quotient(total, factor)?,
            denominator,
        }
        .to_value()
    }

    pub fn difference(self, other: Self) -> Result<Value> {
        self.sum(Self {
            numerator: negate(other.numerator)?,
            ..other
        })
    }

    pub fn product(self, other: Self) -> Result<Value> {
        let (a, b) = (
            gcd(self.numerator, other.denominator)?,
            gcd(other.numerator, self.denominator)?,
        );
        let numerator = multiply(quotient(self.numerator, a)?, quotient(other.numerator, b)?)?;
        let denominator = multiply(
            quotient(self.denominator, b)?,
            quotient(other.denominator, a)?,
        )?;
        Self {
            numerator,
            denominator,
        }
        .to_value()
    }

    pub fn reciprocal(self) -> Result<Self> {
        let Self {
            numerator,
            denominator,
        } = self;
        match compare(numerator, Value::ZERO)? {
            Some(Ordering::Greater) => Ok(Self {
                numerator: denominator,
                denominator: numerator,
            }),
            Some(Ordering::Less) => Ok(Self {
                numerator: negate(denominator)?,
                denominator: negate(numerator)?,
            }),
            _ => Err(division_by_zero()),
        }
    }

    pub fn compare(self, other: Self) -> Result<Option<Ordering>> {
        compare(
            multiply(self.numerator, other.denominator)?,
            multiply(other.numerator, self.denominator)?,
        )
    }
}
