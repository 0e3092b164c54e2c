//! The wrapper that keeps sharing and cycles.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{read, write};

/// Wraps a value so that it is written, and read back, with the sharing and the cycles of the
/// [`Gc`](crate::Gc) and [`Weak`](crate::Weak) handles in it. It needs the feature `serde`.
///
/// ```
/// use besom::{Gc, Graph};
/// use serde::{Deserialize, Serialize};
/// use std::cell::RefCell;
///
/// #[derive(Serialize, Deserialize)]
/// struct Person { name: String, friends: RefCell<Vec<Gc<Person>>> }
///
/// let person = |name: &str| Gc::new(Person { name: name.into(), friends: RefCell::default() });
/// let (ann, bob) = (person("Ann"), person("Bob"));
/// ann.friends.borrow_mut().push(bob);
/// bob.friends.borrow_mut().push(ann);
///
/// let text = serde_json::to_string(&Graph(ann))?;
/// let Graph(ann): Graph<Gc<Person>> = serde_json::from_str(&text)?;
/// let bob = ann.friends.borrow()[0];
/// assert!(bob.name == "Bob" && Gc::ptr_eq(&bob.friends.borrow()[0], &ann));
/// # Ok::<(), serde_json::Error>(())
/// ```
///
/// # The format
///
/// A pair: the value, and a list of the objects that were *put off*, each after its number. A handle
/// is `New(number, value)` or `Ref(number)`; a `Gc<str>` is the string `"number=text"` or `"number"`.
/// The example gives:
///
/// ```json
/// [{"New": [0, {"name": "Ann", "friends": [{"Ref": 1}]}]},
///  [[1, {"name": "Bob", "friends": [{"Ref": 0}]}]]]
/// ```
///
/// An object whose type is sized and has drop glue is put off if it is met inside another of its
/// type, or inside one whose type is not such. So the nesting does not grow with the graph. Any
/// format will do that is read in the order in which it was written. The value is walked twice, the
/// first time to learn the length of the list.
///
/// # Limits
///
/// - Every cycle of `Gc`s must pass through an object whose type is sized and has drop glue, or
///   writing fails: only a handle to such an object can exist before its value does. An empty
///   `impl Drop` gives a type drop glue. It also lets a long chain of that type be written flat.
/// - While it is being read, an object that was put off is dead. So a set or map cannot have those
///   for keys, unless it goes by their addresses; like any code that dereferences one, it panics.
/// - Handles of different types to one object are read back as different objects, and so is each
///   [`Part`](crate::Part).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Graph<T>(pub T);

impl<T: Serialize> Serialize for Graph<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        write::graph(&self.0, serializer)
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Graph<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        read::graph(deserializer).map(Self)
    }
}
