//! A walk over a whole datum, as a tree, that takes little memory and notices a cycle.

use std::hash::Hasher;

use rustc_hash::{FxHashMap, FxHasher};

use super::error::Result;
use super::memory::Push;
use super::{Pairs, Slots, Tag, Value};

/// A part that took this many steps is remembered, in case it is shared.
const WORTH_REMEMBERING: usize = 256;

/// The parts of a list or another container that are still to come.
enum Rest {
    List(Pairs),
    Slots(Slots),
}

/// A container that the walk is inside.
struct Open {
    container: Value,
    rest: Rest,
    hasher: FxHasher,
    steps: usize,
}

/// A hash of all of `root`, or nothing if it has a cycle. Sharing makes no difference to it.
///
/// Pairs have parts, and so does whatever `slots_of` gives slots for. The rest goes to `feed_atom`.
pub fn digest(
    root: Value,
    slots_of: impl Fn(Value) -> Option<Slots>,
    feed_atom: impl Fn(Value, &mut FxHasher),
) -> Result<Option<u64>> {
    let open = |container: Value| {
        let rest = match container.has(Tag::Pair) {
            true => Rest::List(container.pairs()),
            false => Rest::Slots(slots_of(container)?),
        };
        let mut hasher = FxHasher::default();
        hasher.write_u8(container.tag_bits());
        Some(Open {
            container,
            rest,
            hasher,
            steps: 0,
        })
    };
    let Some(mut inner) = open(root) else {
        let mut hasher = FxHasher::default();
        feed_atom(root, &mut hasher);
        return Ok(Some(hasher.finish()));
    };
    let (mut outer, mut known) = (Vec::<Open>::new(), FxHashMap::default());
    loop {
        inner.steps += 1;
        let part = match &mut inner.rest {
            Rest::Slots(slots) => slots.split_off_first().map(|slot| slot.get()),
            Rest::List(pairs) => match pairs.next() {
                Some((_, item)) => Some(item),
                None if pairs.rest().has(Tag::Pair) => return Ok(None),
                None => {
                    let end = pairs.rest();
                    inner.rest = Rest::Slots(&[]);
                    Some(end)
                }
            },
        };
        let Some(part) = part else {
            let hash = inner.hasher.finish();
            let Some(mut around) = outer.pop() else {
                return Ok(Some(hash));
            };
            if inner.steps < WORTH_REMEMBERING {
                around.steps += inner.steps;
            } else {
                known.try_push((inner.container, hash))?;
            }
            around.hasher.write_u64(hash);
            inner = around;
            continue;
        };
        let Some(deeper) = open(part) else {
            feed_atom(part, &mut inner.hasher);
            continue;
        };
        if let Some(&hash) = known.get(&part) {
            inner.hasher.write_u64(hash);
            continue;
        }
        outer.try_push(std::mem::replace(&mut inner, deeper))?;
        // Brent's method: a walk that is caught in a cycle keeps taking the same way in.
        if outer[(1 << outer.len().ilog2()) - 1].container == part {
            return Ok(None);
        }
    }
}
