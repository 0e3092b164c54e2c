//! Reading a graph. The input is not trusted: each number is checked against its type and its state.

use std::any::{Any, type_name};
use std::cell::RefCell;
use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::fmt;
use std::mem::ManuallyDrop;

use serde::de::{DeserializeOwned, DeserializeSeed, Error, SeqAccess, Unexpected, Visitor};
use serde::{Deserialize, Deserializer};

use super::format::{Handle, LocalSlot, Nest, Number, Session, TEXT_FOLLOWS};
use super::read_contents;
use crate::handle::unfinished::Unfinished;
use crate::handle::{Gc, Weak};

thread_local!(static READER: LocalSlot<Reader> = const { RefCell::new(ManuallyDrop::new(None)) });

/// Reads the value of the object with this number, knowing its type.
type ReadValue = fn(Number, &mut dyn erased_serde::Deserializer<'_>) -> erased_serde::Result<()>;

#[derive(Default)]
struct Reader {
    /// Each is a `Gc<T>`.
    finished: HashMap<Number, Box<dyn Any>>,
    /// Each is an `Unfinished<T>`.
    awaited: HashMap<Number, (Box<dyn Any>, ReadValue)>,
    nest: Nest,
}

fn reader<R, E: Error>(body: impl FnOnce(&mut Reader) -> Result<R, ObjectFault>) -> Result<R, E> {
    READER
        .with_borrow_mut(|reader| body(reader.as_mut().expect("a graph is being read")))
        .map_err(E::custom)
}

/// Whether this thread is reading a graph.
pub(super) fn is_under_way() -> bool {
    READER.with_borrow(|reader| reader.is_some())
}

/// What is wrong with an object, or that memory is out.
type ObjectFault = Box<dyn std::error::Error>;

fn wrong_type<T: ?Sized>(number: Number) -> ObjectFault {
    format!("object {number} is not a {}", type_name::<T>()).into()
}

fn too_early(number: Number) -> ObjectFault {
    format!("object {number} is used before it is given").into()
}

impl Reader {
    fn finished<T: ?Sized + 'static>(&self, number: Number) -> Result<Option<Gc<T>>, ObjectFault> {
        let Some(object) = self.finished.get(&number) else {
            return Ok(None);
        };
        let object = object.downcast_ref().copied();
        object.map(Some).ok_or_else(|| wrong_type::<T>(number))
    }

    fn awaited<T>(&mut self, number: Number) -> Result<&mut Unfinished<T>, ObjectFault>
    where
        T: DeserializeOwned + 'static,
    {
        let (object, _) = match self.awaited.entry(number) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                entry.insert((Box::new(Unfinished::<T>::new()?), read_listed::<T>))
            }
        };
        object.downcast_mut().ok_or_else(|| wrong_type::<T>(number))
    }

    /// Where the value of an object goes: the place that its handles point to, if it has any yet.
    fn place<T: 'static>(&mut self, number: Number) -> Result<Unfinished<T>, ObjectFault> {
        match self.awaited.remove(&number) {
            Some((object, _)) => Ok(*object.downcast().map_err(|_| wrong_type::<T>(number))?),
            None => Ok(Unfinished::new()?),
        }
    }

    fn record<T: ?Sized + 'static>(
        &mut self,
        number: Number,
        object: Gc<T>,
    ) -> Result<Gc<T>, ObjectFault> {
        if self.awaited.contains_key(&number) {
            return Err(wrong_type::<T>(number));
        }
        match self.finished.insert(number, Box::new(object)) {
            Some(_) => Err(format!("object {number} is given twice").into()),
            None => Ok(object),
        }
    }
}

/// Reads a `V` as part of an object of type `T`.
fn inside<'de, T, V, D>(deserializer: D) -> Result<V, D::Error>
where
    T: ?Sized + 'static,
    V: Deserialize<'de>,
    D: Deserializer<'de>,
{
    let step = |step: fn(&mut Nest)| {
        READER.with_borrow_mut(|reader| reader.as_mut().map(|reader| step(&mut reader.nest)))
    };
    step(Nest::enter::<T>);
    let value = read_contents(deserializer);
    step(Nest::leave::<T>);
    value
}

fn finish<T: 'static, E: Error>(number: Number, value: T) -> Result<Gc<T>, E> {
    // The reader is not borrowed here, in case the value is dropped.
    let object = reader::<_, E>(|reader| reader.place(number))?.finish(value);
    reader(|reader| reader.record(number, object))
}

fn read_listed<T: DeserializeOwned + 'static>(
    number: Number,
    deserializer: &mut dyn erased_serde::Deserializer<'_>,
) -> erased_serde::Result<()> {
    finish(number, inside::<T, T, _>(deserializer)?).map(drop)
}

/// Reads a handle of the graph that is under way.
pub(super) fn handle<'de, T, D>(deserializer: D) -> Result<Gc<T>, D::Error>
where
    T: DeserializeOwned + 'static,
    D: Deserializer<'de>,
{
    match inside::<T, _, _>(deserializer)? {
        Handle::New(number, value) => finish(number, value),
        Handle::Ref(number) => reader(|reader| match reader.finished(number)? {
            Some(object) => Ok(object),
            // Anywhere else, the code that asked for the handle can count on its value.
            None if reader.nest.puts_off::<T>() => {
                let handle = reader.awaited(number)?.handle();
                handle.ok_or_else(|| too_early(number))
            }
            None => Err(too_early(number)),
        }),
    }
}

/// A weak handle of the graph that is under way.
pub(super) struct WeakHandle<T>(pub(super) Weak<T>);

impl<'de, T: DeserializeOwned + 'static> Deserialize<'de> for WeakHandle<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let number = match inside::<T, Handle<T>, _>(deserializer)? {
            Handle::New(number, value) => finish::<_, D::Error>(number, value).map(|_| number)?,
            Handle::Ref(number) => number,
        };
        reader(|reader| match reader.finished(number)? {
            Some(object) => Ok(Self(Gc::try_downgrade(&object)?)),
            None => Ok(Self(reader.awaited(number)?.weak()?)),
        })
    }
}

/// The object of a handle that cannot be made before its value.
fn resolve<T, V, E>(handle: Handle<V>) -> Result<Gc<T>, E>
where
    T: ?Sized + 'static,
    V: Into<Gc<T>>,
    E: Error,
{
    match handle {
        Handle::New(number, value) => {
            let object = value.into();
            reader(|reader| reader.record(number, object))
        }
        Handle::Ref(number) => {
            reader(|reader| reader.finished(number)?.ok_or_else(|| too_early(number)))
        }
    }
}

/// As [`handle`], for a type without a size, which is read as a `V`.
pub(super) fn unsized_handle<'de, T, V, D>(deserializer: D) -> Result<Gc<T>, D::Error>
where
    T: ?Sized + 'static,
    V: Deserialize<'de> + Into<Gc<T>>,
    D: Deserializer<'de>,
{
    resolve(inside::<T, Handle<V>, _>(deserializer)?)
}

/// As [`handle`], for a `str`.
pub(super) fn text_handle<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Gc<str>, D::Error> {
    let written = String::deserialize(deserializer)?;
    let handle = match written.split_once(TEXT_FOLLOWS) {
        Some((number, text)) => number.parse().map(|number| Handle::New(number, text)),
        None => written.parse().map(Handle::Ref),
    };
    let unnumbered = |_| D::Error::invalid_value(Unexpected::Str(&written), &"a numbered string");
    resolve(handle.map_err(unnumbered)?)
}

/// Reads a root and all that it leads to.
pub(super) fn graph<'de, T: Deserialize<'de>, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<T, D::Error> {
    let _session = Session::begin(&READER);
    let (root, _) = <(T, Vec<DeferredReader>)>::deserialize(deserializer)?;
    reader::<_, D::Error>(|reader| match reader.awaited.keys().min() {
        Some(number) => Err(format!("object {number} is used but never given").into()),
        None => Ok(()),
    })?;
    Ok(root)
}

/// An object that was put off. Reading it gives it its value.
struct DeferredReader;

impl<'de> Deserialize<'de> for DeferredReader {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_tuple(2, Self)
    }
}

impl<'de> Visitor<'de> for DeferredReader {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an object's number and its value")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut pair: A) -> Result<Self, A::Error> {
        let too_short = |length| A::Error::invalid_length(length, &self);
        let number = pair.next_element()?.ok_or_else(|| too_short(0))?;
        let value = pair.next_element_seed(ValueOf(number))?;
        value.ok_or_else(|| too_short(1))
    }
}

/// Reads the value of the listed object with this number.
struct ValueOf(Number);

impl<'de> DeserializeSeed<'de> for ValueOf {
    type Value = DeferredReader;

    fn deserialize<D: Deserializer<'de>>(
        self,
        deserializer: D,
    ) -> Result<DeferredReader, D::Error> {
        let read = reader::<_, D::Error>(|reader| match reader.awaited.get(&self.0) {
            Some(&(_, read)) => Ok(read),
            None => Err(format!("object {} is listed, but no handle awaits it", self.0).into()),
        })?;
        let mut erased = <dyn erased_serde::Deserializer>::erase(deserializer);
        read(self.0, &mut erased).map_err(D::Error::custom)?;
        Ok(DeferredReader)
    }
}
