//! Finds the parts of a datum that need a label.

use rustc_hash::FxHashMap;

use super::{Style, slots_of};
use crate::value::error::Result;
use crate::value::memory::Push;
use crate::value::{Slots, Value};

/// Each with its number, once it has been written.
pub(super) type Labels = FxHashMap<Value, Option<usize>>;

enum Step {
    Enter(Value),
    Items(Slots),
    Leave(Value),
}

/// Looks at no more than `limit` parts, in the order in which they are written.
pub(super) fn find_labels(root: Value, style: Style, mut limit: usize) -> Result<Labels> {
    let (mut labels, mut is_finished) = (Labels::default(), FxHashMap::default());
    let mut steps = vec![Step::Enter(root)];
    while let Some(step) = steps.pop().filter(|_| limit > 0) {
        let value = match step {
            Step::Enter(value) => value,
            Step::Items([]) => continue,
            Step::Items([first, rest @ ..]) => {
                steps.push(Step::Items(rest));
                first.get()
            }
            Step::Leave(value) => {
                is_finished.try_push((value, true))?;
                continue;
            }
        };
        limit -= 1;
        let parts = match (is_finished.get(&value), value.split(), slots_of(value)) {
            (Some(&finished), ..) => {
                if !finished || style == Style::WriteShared {
                    labels.try_push((value, None))?;
                }
                continue;
            }
            (None, Some((car, cdr)), _) => [Step::Enter(cdr), Step::Enter(car)],
            (None, None, Some([first, rest @ ..])) => [Step::Items(rest), Step::Enter(first.get())],
            (None, None, _) => continue,
        };
        is_finished.try_push((value, false))?;
        steps.try_push(Step::Leave(value))?;
        parts
            .into_iter()
            .try_for_each(|part| steps.try_push(part))?;
    }
    Ok(labels)
}
