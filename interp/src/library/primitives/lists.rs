//! Pairs and lists.

use super::{Primitive, fixed, natural, ok, optional, variadic};
use crate::equal::{equal, eqv};
use crate::value::error::{Error, Result};
use crate::value::{ListBuilder, Pair, Tag, Value, check_length};

macro_rules! accessors {
    ($($name:literal)*) => { &[$(fixed($name, 1, |a| follow($name, a[0]))),*] };
}

pub static ACCESSORS: &[Primitive] = accessors! {
        "car" "cdr" "caar" "cadr" "cdar" "cddr" "caaar" "caadr" "cadar" "caddr"
        "cdaar" "cdadr" "cddar" "cdddr" "caaaar" "caaadr" "caadar" "caaddr" "cadaar" "cadadr"
        "caddar" "cadddr" "cdaaar" "cdaadr" "cdadar" "cdaddr" "cddaar" "cddadr" "cdddar" "cddddr"
};

pub static TABLE: &[Primitive] = &[
    fixed("pair?", 1, |a| ok(a[0].has(Tag::Pair))),
    fixed("null?", 1, |a| ok(a[0] == Value::NIL)),
    fixed("list?", 1, |a| {
        let mut pairs = a[0].pairs();
        pairs.by_ref().for_each(drop);
        ok(pairs.rest() == Value::NIL)
    }),
    fixed("cons", 2, |a| Value::cons(a[0], a[1])),
    fixed("set-car!", 2, |a| {
        a[0].pair().map(|pair| pair.car.set(a[1])).and_then(ok)
    }),
    fixed("set-cdr!", 2, |a| {
        a[0].pair().map(|pair| pair.cdr.set(a[1])).and_then(ok)
    }),
    variadic("list", 0, Value::list),
    variadic("%list*", 1, |a| {
        Value::list_with_tail(&a[..a.len() - 1], a[a.len() - 1])
    }),
    optional("make-list", 1..=2, |a| {
        make_list(
            natural(a[0])?,
            a.get(1).copied().unwrap_or(Value::UNSPECIFIED),
        )
    }),
    fixed("length", 1, |a| a[0].length().map(Value::count)),
    variadic("append", 0, append),
    fixed("reverse", 1, |a| {
        let mut pairs = a[0].pairs();
        let reversed = pairs.try_fold(Value::NIL, |rest, (_, item)| Value::cons(item, rest))?;
        pairs.expect_end(a[0]).map(|()| reversed)
    }),
    fixed("list-tail", 2, |a| tail(a[0], a[1], Some)),
    fixed("list-ref", 2, |a| {
        Ok(tail(a[0], a[1], Value::as_pair)?.car.get())
    }),
    fixed("list-set!", 3, |a| {
        tail(a[0], a[1], Value::as_pair)
            .map(|pair| pair.car.set(a[2]))
            .and_then(ok)
    }),
    fixed("list-copy", 1, |a| {
        let mut copy = ListBuilder::new();
        match copy_onto(&mut copy, a[0])? {
            rest if rest.has(Tag::Pair) => Err(Error::expected("a list", a[0])),
            rest => Ok(copy.finish(rest)),
        }
    }),
    fixed("memq", 2, |a| member(a[0], a[1], |x, y| Ok(x == y))),
    fixed("memv", 2, |a| member(a[0], a[1], |x, y| Ok(eqv(x, y)))),
    fixed("%member", 2, |a| {
        member(a[0], a[1], equal).map_err(|error| error.within("member"))
    }),
    fixed("assq", 2, |a| association(a[0], a[1], |x, y| Ok(x == y))),
    fixed("assv", 2, |a| association(a[0], a[1], |x, y| Ok(eqv(x, y)))),
    fixed("%assoc", 2, |a| {
        association(a[0], a[1], equal).map_err(|error| error.within("assoc"))
    }),
];

/// Does what a name such as `cadr` says.
#[inline(always)]
fn follow(name: &str, start: Value) -> Result<Value> {
    name.as_bytes()[1..name.len() - 1]
        .iter()
        .rev()
        .try_fold(start, |value, letter| {
            let pair = value.pair()?;
            Ok(if *letter == b'a' {
                pair.car.get()
            } else {
                pair.cdr.get()
            })
        })
}

fn make_list(length: usize, fill: Value) -> Result<Value> {
    check_length::<Pair>(length)?;
    (0..length).try_fold(Value::NIL, |rest, _| Value::cons(fill, rest))
}

/// Gives what is left of `list` after its pairs.
fn copy_onto(copy: &mut ListBuilder, list: Value) -> Result<Value> {
    let mut pairs = list.pairs();
    pairs.try_for_each(|(_, item)| copy.push(item).map(drop))?;
    Ok(pairs.rest())
}

fn append(lists: &[Value]) -> Result<Value> {
    let Some((last, others)) = lists.split_last() else {
        return Ok(Value::NIL);
    };
    let mut joined = ListBuilder::new();
    for list in others {
        if copy_onto(&mut joined, *list)? != Value::NIL {
            return Err(Error::expected("a list", *list));
        }
    }
    Ok(joined.finish(*last))
}

/// What `view` makes of the list after `count` cdrs.
fn tail<T>(list: Value, count: Value, view: fn(Value) -> Option<T>) -> Result<T> {
    let cdr = |rest: Value| rest.split().map(|(_, cdr)| cdr);
    let (mut pairs, count) = (list.pairs(), natural(count)?);
    let mut left = count - pairs.by_ref().take(count).count();
    let start = pairs.rest();
    if left > 0 && start.has(Tag::Pair) {
        // The list is circular, and whole laps lead nowhere.
        left %= 1 + std::iter::successors(cdr(start), |&rest| cdr(rest))
            .take_while(|&rest| rest != start)
            .count();
    }
    let rest = (0..left)
        .try_fold(start, |rest, _| cdr(rest))
        .and_then(view);
    rest.ok_or_else(|| Error::about(format!("the index {count} is past the end of"), list))
}

#[inline]
fn member(
    wanted: Value,
    list: Value,
    same: impl Fn(Value, Value) -> Result<bool>,
) -> Result<Value> {
    let mut pairs = list.pairs();
    for (pair, item) in &mut pairs {
        if same(wanted, item)? {
            return Ok(pair);
        }
    }
    pairs.expect_end(list).map(|()| Value::FALSE)
}

#[inline]
fn association(
    key: Value,
    list: Value,
    same: impl Fn(Value, Value) -> Result<bool>,
) -> Result<Value> {
    let mut pairs = list.pairs();
    for (_, entry) in &mut pairs {
        if same(key, entry.pair()?.car.get())? {
            return Ok(entry);
        }
    }
    pairs.expect_end(list).map(|()| Value::FALSE)
}
