//! Numbers as text.

use num_bigint::BigInt;
use num_rational::BigRational;

use super::{
    MAX_BITS, Number, divide, exact, inexact, multiply, negate, real, room_for_bits, subtract,
    too_large,
};
use crate::value::Value;
use crate::value::error::{Error, Result};
use crate::value::memory::room_for;

pub fn format(number: Number, radix: u32) -> Result<String> {
    room_for_bits(number.bits())?;
    room_for(2 * (number.bits() / u64::from(radix.ilog2())) as usize)?;
    Ok(match number {
        Number::Small(n) if radix == 10 => n.to_string(),
        Number::Small(n) => BigInt::from(n).to_str_radix(radix),
        Number::Big(n) => n.to_big_int().to_str_radix(radix),
        Number::Ratio(ratio) => format_ratio(&ratio.to_big_rational().unwrap_or_default(), radix),
        Number::Float(x) => match BigRational::from_float(x) {
            None if x.is_nan() => "+nan.0".to_owned(),
            None if x > 0.0 => "+inf.0".to_owned(),
            None => "-inf.0".to_owned(),
            // Only decimal notation has a point, but this reads back as the same number.
            Some(ratio) if radix != 10 => format!("#i{}", format_ratio(&ratio, radix)),
            Some(_) if x != 0.0 && !(1e-7..1e21).contains(&x.abs()) => format!("{x:e}"),
            Some(_) if x.fract() == 0.0 => format!("{x}.0"),
            Some(_) => x.to_string(),
        },
    })
}

fn format_ratio(ratio: &BigRational, radix: u32) -> String {
    let numerator = ratio.numer().to_str_radix(radix);
    if ratio.is_integer() {
        return numerator;
    }
    format!("{numerator}/{}", ratio.denom().to_str_radix(radix))
}

/// The number that `text` spells, if any. Fails if it is one that cannot be represented.
pub fn parse(text: &str, default_radix: u32) -> Result<Option<Value>> {
    room_for(2 * text.len())?;
    let lowered = text.to_ascii_lowercase();
    let (mut rest, mut radix, mut wants_exact) = (lowered.as_str(), None, None);
    while let [b'#', letter, ..] = rest.as_bytes() {
        match letter {
            b'b' if radix.is_none() => radix = Some(2),
            b'o' if radix.is_none() => radix = Some(8),
            b'd' if radix.is_none() => radix = Some(10),
            b'x' if radix.is_none() => radix = Some(16),
            b'e' | b'i' if wants_exact.is_none() => wants_exact = Some(*letter == b'e'),
            _ => return Ok(None),
        }
        rest = &rest[2..];
    }
    let radix = radix.unwrap_or(default_radix);
    let Some((negative, magnitude)) = scan_real(rest, radix) else {
        return if is_complex(rest, radix) {
            Err(Error::unsupported_complex())
        } else {
            Ok(None)
        };
    };
    let integer = |digits: &str| parse_integer(digits, radix);
    let value = match magnitude {
        Magnitude::Special(_) if wants_exact == Some(true) => return Ok(None),
        Magnitude::Special(x) if x.is_nan() => return Value::float(x).map(Some),
        Magnitude::Special(x) => Value::float(x)?,
        Magnitude::Whole(digits) => integer(digits)?,
        Magnitude::Fraction(top, bottom) => match integer(bottom)? {
            Value::ZERO => return Ok(None),
            bottom => divide(integer(top)?, bottom)?,
        },
        Magnitude::Decimal {
            whole,
            fraction,
            exponent,
        } if wants_exact == Some(true) => {
            let power = integer(exponent.trim_start_matches(['+', '-']))?;
            let power = if exponent.starts_with('-') {
                negate(power)?
            } else {
                power
            };
            let scale = real::expt(
                Value::count(10),
                subtract(power, Value::count(fraction.len()))?,
            )?;
            multiply(integer(&format!("{whole}{fraction}"))?, scale)?
        }
        Magnitude::Decimal {
            whole,
            fraction,
            exponent,
        } => Value::float(
            format!("0{whole}.{fraction}e{exponent}")
                .parse()
                .unwrap_or(f64::NAN),
        )?,
    };
    let value = match wants_exact {
        Some(true) => exact(value)?,
        Some(false) => inexact(value)?,
        None => value,
    };
    Ok(Some(if negative { negate(value)? } else { value }))
}

/// Joins short pieces in pairs, level by level. Digit by digit would take quadratic time.
fn parse_integer(digits: &str, radix: u32) -> Result<Value> {
    const PIECE: usize = 2000;
    if let Ok(small) = i64::from_str_radix(digits, radix) {
        return Value::integer(small);
    }
    let digits = digits.trim_start_matches('0').as_bytes();
    let bits = (digits.len().saturating_sub(1) as f64 * f64::from(radix).log2()) as u64;
    if bits > MAX_BITS {
        return Err(too_large());
    }
    room_for_bits(bits)?;
    let whole = |digits: &[u8]| BigInt::parse_bytes(digits, radix).unwrap_or_default();
    if digits.len() <= PIECE || radix.is_power_of_two() {
        return Value::big_integer(whole(digits));
    }
    let mut pieces: Vec<_> = digits.rchunks(PIECE).map(whole).collect();
    let mut scale = BigInt::from(radix).pow(PIECE as u32);
    loop {
        let join = |pair: &[BigInt]| {
            pair.get(1)
                .map_or_else(BigInt::default, |high| high * &scale)
                + &pair[0]
        };
        pieces = pieces.chunks(2).map(join).collect();
        if pieces.len() == 1 {
            return Value::big_integer(pieces.remove(0));
        }
        scale = &scale * &scale;
    }
}

/// Whether the reader would take `text` for a decimal number, be it a complex one.
pub fn looks_numeric(text: &str) -> bool {
    if !text.starts_with(|c: char| c.is_ascii_digit() || matches!(c, '+' | '-' | '.')) {
        return false;
    }
    let text = text.to_ascii_lowercase();
    scan_real(&text, 10).is_some() || is_complex(&text, 10)
}

enum Magnitude<'a> {
    Special(f64),
    Whole(&'a str),
    Fraction(&'a str, &'a str),
    Decimal {
        whole: &'a str,
        fraction: &'a str,
        exponent: &'a str,
    },
}

/// Whether a real number is negative, and the parts of the rest.
fn scan_real(text: &str, radix: u32) -> Option<(bool, Magnitude<'_>)> {
    let only_digits = |text: &str| text.chars().all(|c| c.is_digit(radix));
    let digits = |text: &str| !text.is_empty() && only_digits(text);
    let unsigned = text.strip_prefix(['+', '-']);
    let magnitude = match unsigned.unwrap_or(text) {
        "inf.0" if unsigned.is_some() => Magnitude::Special(f64::INFINITY),
        "nan.0" if unsigned.is_some() => Magnitude::Special(f64::NAN),
        whole if digits(whole) => Magnitude::Whole(whole),
        other => match other.split_once('/') {
            Some((top, bottom)) if digits(top) && digits(bottom) => {
                Magnitude::Fraction(top, bottom)
            }
            None if radix == 10 => {
                let (mantissa, exponent) = other
                    .split_once(['e', 's', 'f', 'd', 'l'])
                    .unwrap_or((other, "0"));
                let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
                let valid = (only_digits(whole) && only_digits(fraction))
                    && whole.len() + fraction.len() > 0
                    && digits(exponent.strip_prefix(['+', '-']).unwrap_or(exponent));
                valid.then_some(Magnitude::Decimal {
                    whole,
                    fraction,
                    exponent,
                })?
            }
            _ => return None,
        },
    };
    Some((text.starts_with('-'), magnitude))
}

fn is_complex(text: &str, radix: u32) -> bool {
    let is_real = |text: &str| scan_real(text, radix).is_some();
    if let Some((magnitude, angle)) = text.split_once('@') {
        return is_real(magnitude) && is_real(angle);
    }
    let Some(parts) = text.strip_suffix('i') else {
        return false;
    };
    // The imaginary part starts at the last sign, or the one before if it has an exponent.
    parts.rmatch_indices(['+', '-']).take(2).any(|(sign, _)| {
        let (real, imaginary) = parts.split_at(sign);
        (real.is_empty() || is_real(real)) && (imaginary.len() == 1 || is_real(imaginary))
    })
}
