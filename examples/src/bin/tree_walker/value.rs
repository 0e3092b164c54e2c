//! What a running program handles.

use std::cell::RefCell;
use std::collections::HashMap;
use std::{fmt, iter};

use besom::Gc;

use crate::syntax::{Function, Name};

/// Each handle in it is one word. Beside a wide one, the others would leave a word unused; and whatever
/// the stack last held there would be copied along, and could chain each object to earlier garbage.
#[derive(Clone, Copy)]
pub enum Value {
    Nil,
    Bool(bool),
    Number(f64),
    Text(Gc<Gc<str>>),
    Closure(Gc<Closure>),
    /// A Rust closure. It may capture handles like any other value.
    Native(Gc<Gc<Native>>),
    Class(Gc<Class>),
    Instance(Gc<Instance>),
}

pub type Native = dyn Fn(&[Value]) -> Value;
pub type Table = RefCell<HashMap<Name, Value>>;

/// A function that is stored in the scope which it closes over makes a cycle. So nearly all do.
pub struct Closure {
    pub function: Gc<Function>,
    pub scope: Gc<Scope>,
}

pub struct Class {
    pub name: Name,
    pub parent: Option<Gc<Class>>,
    pub methods: HashMap<Name, Closure>,
}

pub struct Instance {
    pub class: Gc<Class>,
    pub fields: Table,
}

pub struct Scope {
    pub variables: Table,
    outer: Option<Gc<Scope>>,
}

impl Scope {
    pub fn new(
        outer: Option<Gc<Self>>,
        variables: impl IntoIterator<Item = (Name, Value)>,
    ) -> Gc<Self> {
        let variables = RefCell::new(variables.into_iter().collect());
        Gc::new(Self { variables, outer })
    }

    /// The nearest scope, from `inner` outwards, that has the variable.
    pub fn holding(inner: Gc<Self>, name: &str) -> Option<Gc<Self>> {
        iter::successors(Some(inner), |scope| scope.outer)
            .find(|scope| scope.variables.borrow().contains_key(name))
    }
}

impl Instance {
    /// The method of this name, with `this` bound to the variable `self`.
    pub fn method(this: Gc<Self>, name: &str) -> Option<Value> {
        thread_local!(static SELF: Name = Gc::<str>::from("self").into());
        iter::successors(Some(this.class), |class| class.parent).find_map(|class| {
            let &Closure { function, scope } = class.methods.get(name)?;
            let receiver = (SELF.with(|&name| name), Value::Instance(this));
            let scope = Scope::new(Some(scope), [receiver]);
            Some(Value::Closure(Gc::new(Closure { function, scope })))
        })
    }
}

impl Value {
    pub fn is_true(self) -> bool {
        !matches!(self, Self::Nil | Self::Bool(false))
    }
}

/// Text is equal by its contents, and other objects by their identity.
impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Nil, Self::Nil) => true,
            (Self::Bool(a), Self::Bool(b)) => a == b,
            (Self::Number(a), Self::Number(b)) => a == b,
            (Self::Text(a), Self::Text(b)) => a == b,
            (Self::Closure(a), Self::Closure(b)) => Gc::ptr_eq(a, b),
            (Self::Native(a), Self::Native(b)) => Gc::ptr_eq(a, b),
            (Self::Class(a), Self::Class(b)) => Gc::ptr_eq(a, b),
            (Self::Instance(a), Self::Instance(b)) => Gc::ptr_eq(a, b),
            _ => false,
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Nil => formatter.write_str("nil"),
            Self::Bool(value) => value.fmt(formatter),
            Self::Number(value) => value.fmt(formatter),
            Self::Text(text) => text.fmt(formatter),
            Self::Closure(_) | Self::Native(_) => formatter.write_str("<function>"),
            Self::Class(class) => write!(formatter, "<class {}>", class.name),
            Self::Instance(instance) => write!(formatter, "<{}>", instance.class.name),
        }
    }
}
