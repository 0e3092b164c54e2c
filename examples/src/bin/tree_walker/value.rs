//! What a running program handles.

use std::cell::RefCell;
use std::{fmt, iter};

use besom::collections::{HashMap, String, Vec};
use besom::{Filled, Gc};

use crate::syntax::{Name, Node};
use crate::{Result, fail};

/// A bare `Nil` or `Bool(bool)` would leave its word as it was, perhaps with an old handle in it.
#[derive(Clone, Copy)]
pub enum Value {
    Nil(#[expect(dead_code, reason = "it is only there to be written")] Filled<()>),
    Bool(Filled<bool>),
    Number(f64),
    Text(Gc<String>),
    List(Gc<List>),
    Closure(Gc<Closure>),
    Native(&'static Native),
    Class(Gc<Class>),
    Instance(Gc<Instance>),
}

pub const NIL: Value = Value::Nil(Filled::new(()));

pub type List = RefCell<Vec<Value>>;
pub type Table = RefCell<HashMap<Name, Value>>;

/// A function that is written in Rust.
pub struct Native {
    pub name: &'static str,
    /// What it takes, for the message if it is given something else.
    pub takes: &'static str,
    pub run: fn(&[Value]) -> Option<Value>,
}

/// A function that is stored in the scope which it closes over makes a cycle. So nearly all do.
pub struct Closure {
    pub function: Gc<Node>,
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
        match self {
            Self::Nil(_) => false,
            Self::Bool(truth) => *truth,
            _ => true,
        }
    }

    pub fn instance(self, line: u32) -> Result<Gc<Instance>> {
        match self {
            Self::Instance(instance) => Ok(instance),
            other => fail(line, format!("{other} has no fields")),
        }
    }

    pub fn list(self, line: u32) -> Result<Gc<List>> {
        match self {
            Self::List(list) => Ok(list),
            other => fail(line, format!("{other} is not a list")),
        }
    }

    pub fn class(self, line: u32) -> Result<Gc<Class>> {
        match self {
            Self::Class(class) => Ok(class),
            other => fail(line, format!("{other} is not a class")),
        }
    }
}

impl From<bool> for Value {
    fn from(truth: bool) -> Self {
        Self::Bool(truth.into())
    }
}

/// Text is equal by its contents, and other objects by their identity.
impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Nil(_), Self::Nil(_)) => true,
            (Self::Bool(a), Self::Bool(b)) => a == b,
            (Self::Number(a), Self::Number(b)) => a == b,
            (Self::Text(a), Self::Text(b)) => a == b,
            (Self::List(a), Self::List(b)) => Gc::ptr_eq(a, b),
            (Self::Closure(a), Self::Closure(b)) => Gc::ptr_eq(a, b),
            (Self::Native(a), Self::Native(b)) => a.name == b.name,
            (Self::Class(a), Self::Class(b)) => Gc::ptr_eq(a, b),
            (Self::Instance(a), Self::Instance(b)) => Gc::ptr_eq(a, b),
            _ => false,
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Nil(_) => formatter.write_str("nil"),
            Self::Bool(value) => value.fmt(formatter),
            Self::Number(value) => value.fmt(formatter),
            Self::Text(text) => text.fmt(formatter),
            Self::List(list) => write!(formatter, "<list of {}>", list.borrow().len()),
            Self::Closure(_) | Self::Native(_) => formatter.write_str("<function>"),
            Self::Class(class) => write!(formatter, "<class {}>", class.name),
            Self::Instance(instance) => write!(formatter, "<{}>", instance.class.name),
        }
    }
}
