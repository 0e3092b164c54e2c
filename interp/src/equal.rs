//! `eqv?`, `equal?` and the hashes that agree with them. Nothing here recurses without a bound.

use std::hash::{Hash, Hasher};

use rustc_hash::{FxHashMap, FxHasher};

use crate::number::Number;
use crate::value::error::Result;
use crate::value::memory::Push;
use crate::value::{Slots, Tag, Value, tree};

#[inline(always)]
pub fn eqv(a: Value, b: Value) -> bool {
    a == b || (a.has(Tag::Object) && a.kind() == b.kind() && same_number(a, b))
}

#[inline(never)]
fn same_number(a: Value, b: Value) -> bool {
    match (a.as_number(), b.as_number()) {
        (Some(Number::Float(a)), Some(Number::Float(b))) => a.to_bits() == b.to_bits(),
        (Some(Number::Big(a)), Some(Number::Big(b))) => a == b,
        (Some(Number::Ratio(a)), Some(Number::Ratio(b))) => {
            eqv(a.numerator, b.numerator) && eqv(a.denominator, b.denominator)
        }
        _ => false,
    }
}

#[inline]
fn equal_atoms(a: Value, b: Value) -> bool {
    if let (Some(a), Some(b)) = (a.as_string(), b.as_string()) {
        return a == b;
    }
    if let (Some(a), Some(b)) = (a.as_bytevector(), b.as_bytevector()) {
        return a == b;
    }
    eqv(a, b)
}

pub fn equal(a: Value, b: Value) -> Result<bool> {
    /// Bounds the depth of recursion too.
    const QUICK_STEPS: u32 = 1000;
    quickly_equal(a, b, &mut { QUICK_STEPS }).map_or_else(|| graphs_equal(a, b), Ok)
}

/// Compares small data, and gives up on anything else.
fn quickly_equal(mut a: Value, mut b: Value, steps: &mut u32) -> Option<bool> {
    while a != b {
        *steps = steps.checked_sub(1)?;
        let (Some(x), Some(y)) = (a.split(), b.split()) else {
            return if a.has(Tag::Vector) {
                None
            } else {
                Some(equal_atoms(a, b))
            };
        };
        if x.0 != y.0 && !quickly_equal(x.0, y.0, steps)? {
            return Some(false);
        }
        (a, b) = (x.1, y.1);
    }
    Some(true)
}

/// What is left to compare.
enum Pending {
    Values(Value, Value),
    Items(Slots, Slots),
}

fn graphs_equal(a: Value, b: Value) -> Result<bool> {
    let mut assumed = Assumptions::default();
    let mut pending = vec![Pending::Values(a, b)];
    while let Some(next) = pending.pop() {
        let (a, b) = match next {
            Pending::Values(a, b) => (a, b),
            Pending::Items([a, x @ ..], [b, y @ ..]) => {
                pending.push(Pending::Items(x, y));
                (a.get(), b.get())
            }
            Pending::Items(..) => continue,
        };
        if a == b {
            continue;
        }
        if let (Some(x), Some(y)) = (a.split(), b.split()) {
            if assumed.is_new(a, b, 1)? {
                pending.try_push(Pending::Values(x.1, y.1))?;
                pending.try_push(Pending::Values(x.0, y.0))?;
            }
        } else if let (Some(x), Some(y)) = (a.as_vector(), b.as_vector()) {
            if x.len() != y.len() {
                return Ok(false);
            }
            if assumed.is_new(a, b, x.len())? {
                let same = x.iter().zip(y).take_while(|(a, b)| a == b).count();
                pending.try_push(Pending::Items(&x[same..], &y[same..]))?;
            }
        } else if !equal_atoms(a, b) {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Classes of objects that are taken to be equal while their parts are compared: a union-find.
#[derive(Default)]
struct Assumptions {
    parents: FxHashMap<Value, Value>,
    /// How many parts may be compared before the table is consulted again.
    credit: usize,
}

impl Assumptions {
    /// Each union earns credit. Unions are finite, so the comparison ends; and plain trees pay for
    /// the table only now and then.
    fn is_new(&mut self, a: Value, b: Value, parts: usize) -> Result<bool> {
        const CREDIT_PER_UNION: usize = 32;
        if let Some(left) = self.credit.checked_sub(parts) {
            self.credit = left;
            return Ok(true);
        }
        let (a, b) = (self.root(a), self.root(b));
        if a != b {
            self.parents.try_push((a, b))?;
            self.credit = CREDIT_PER_UNION;
        }
        Ok(a != b)
    }

    fn root(&mut self, mut value: Value) -> Value {
        while let Some(&parent) = self.parents.get(&value) {
            if let Some(&grandparent) = self.parents.get(&parent) {
                self.parents.insert(value, grandparent);
            }
            value = parent;
        }
        value
    }
}

pub fn hash_with(feed: impl FnOnce(&mut FxHasher)) -> u64 {
    let mut hasher = FxHasher::default();
    feed(&mut hasher);
    hasher.finish()
}

/// Objects never move, so an address serves as a hash.
pub fn feed_eqv(value: Value, hasher: &mut FxHasher) {
    match value.as_number() {
        Some(Number::Float(x)) => x.to_bits().hash(hasher),
        Some(Number::Big(n)) => n.hash(hasher),
        Some(Number::Ratio(ratio)) => {
            feed_eqv(ratio.numerator, hasher);
            feed_eqv(ratio.denominator, hasher);
        }
        Some(Number::Small(_)) | None => value.hash(hasher),
    }
}

/// A hash of the whole value, unless it has a cycle: then of its first parts, which are the same
/// however the cycle is unrolled.
pub fn hash_equal(value: Value) -> Result<u64> {
    const FIRST_PARTS: usize = 256;
    let mut parts = FIRST_PARTS;
    let of_start = hash_with(|hasher| feed_start(value, hasher, &mut parts));
    if parts > 0 {
        return Ok(of_start);
    }
    Ok(tree::digest(value, Value::as_vector, feed_atom)?.unwrap_or(of_start))
}

fn feed_start(value: Value, hasher: &mut FxHasher, parts: &mut usize) {
    let Some(left) = parts.checked_sub(1) else {
        return;
    };
    *parts = left;
    if let Some((car, cdr)) = value.split() {
        hasher.write_u8(Tag::Pair as u8);
        feed_start(car, hasher, parts);
        feed_start(cdr, hasher, parts);
    } else if let Some(items) = value.as_vector() {
        items
            .iter()
            .take(left)
            .for_each(|item| feed_start(item.get(), hasher, parts));
    } else {
        feed_atom(value, hasher);
    }
}

#[inline]
fn feed_atom(value: Value, hasher: &mut FxHasher) {
    if let Some(text) = value.as_string() {
        text.iter().for_each(|c| c.get().hash(hasher));
    } else if let Some(bytes) = value.as_bytevector() {
        bytes.iter().for_each(|byte| byte.get().hash(hasher));
    } else {
        feed_eqv(value, hasher);
    }
}
