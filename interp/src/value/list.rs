//! Building and walking lists. No walk is caught in a cycle.

use super::error::{Error, Result};
use super::memory::Grow;
use super::{Pair, Value};

/// Builds a list from front to back.
pub struct ListBuilder {
    head: Value,
    last: Option<&'static Pair>,
}

impl ListBuilder {
    pub fn new() -> Self {
        Self {
            head: Value::NIL,
            last: None,
        }
    }

    /// Adds an item, and returns the pair that holds it.
    #[inline]
    pub fn push(&mut self, item: Value) -> Result<Value> {
        let pair = Value::cons(item, Value::NIL)?;
        self.attach(pair);
        self.last = pair.as_pair();
        Ok(pair)
    }

    #[inline]
    fn attach(&mut self, rest: Value) {
        match self.last {
            Some(last) => last.cdr.set(rest),
            None => self.head = rest,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.last.is_none()
    }

    #[inline]
    pub fn finish(mut self, tail: Value) -> Value {
        self.attach(tail);
        self.head
    }
}

/// The pairs of a list, as values. Ends soon after it has gone round a cycle.
pub struct Pairs {
    rest: Value,
    /// Brent's method: a pair that was passed, renewed whenever `steps` is a power of two.
    landmark: Value,
    steps: usize,
}

impl Pairs {
    /// What is left: once the walk has ended, the last cdr, or a pair if the list is circular.
    pub fn rest(&self) -> Value {
        self.rest
    }

    /// After the walk over `list`, fails unless it was a proper list.
    #[inline]
    pub fn expect_end(&self, list: Value) -> Result<()> {
        if self.rest == Value::NIL {
            Ok(())
        } else {
            Err(Error::expected("a list", list))
        }
    }
}

impl Iterator for Pairs {
    /// A pair and its car.
    type Item = (Value, Value);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        let pair = self.rest;
        let (car, cdr) = pair.split().filter(|_| pair != self.landmark)?;
        self.steps += 1;
        if self.steps & (self.steps - 1) == 0 {
            self.landmark = pair;
        }
        self.rest = cdr;
        Some((pair, car))
    }
}

impl Value {
    #[inline]
    pub fn list(items: &[Self]) -> Result<Self> {
        Self::list_with_tail(items, Self::NIL)
    }

    #[inline]
    pub fn list_with_tail(items: &[Self], tail: Self) -> Result<Self> {
        items
            .iter()
            .rev()
            .try_fold(tail, |rest, item| Self::cons(*item, rest))
    }

    pub fn try_list(items: impl IntoIterator<Item = Result<Self>>) -> Result<Self> {
        let mut list = ListBuilder::new();
        for item in items {
            list.push(item?)?;
        }
        Ok(list.finish(Self::NIL))
    }

    #[inline]
    pub fn pairs(self) -> Pairs {
        Pairs {
            rest: self,
            landmark: Self::NIL,
            steps: 0,
        }
    }

    /// The cars, whatever the list ends in.
    pub fn cars(self) -> impl Iterator<Item = Self> {
        self.pairs().map(|(_, car)| car)
    }

    /// The length of a proper list.
    pub fn length(self) -> Result<usize> {
        let mut pairs = self.pairs();
        let length = pairs.by_ref().count();
        pairs.expect_end(self).map(|()| length)
    }

    /// The items of a proper list.
    pub fn to_vec(self) -> Result<Vec<Self>> {
        let mut items = Vec::new();
        items.make_room(self.length()?)?;
        items.extend(self.cars());
        Ok(items)
    }
}
