//! The standard library: keywords, primitives, and definitions that are written in Scheme.
//!
//! Start-up only makes an index of the names. Each is read and expanded when it is first used.

use std::cell::RefCell;
use std::sync::LazyLock;

use rustc_hash::FxHashMap;

use crate::ast::Expr;
use crate::environment::{Environment, Global};
use crate::error::{Error, Result};
use crate::expand::{Binding, Expander, Form, KEYWORDS, Keyword, Scope};
use crate::heap_limit::without_heap_limit;
use crate::native_stack::on_clean_stack;
use crate::port::Input;
use crate::primitives::{self, Primitive};
use crate::procedure::{Body, Code};
use crate::read::{Spans, read};
use crate::value::{Handle, Value};

/// Each definition starts a line. Its value must be a constant, a procedure or another name,
/// since nothing can be run while code is being expanded.
const SOURCES: [&str; 5] = [
    include_str!("control.scm"),
    include_str!("hash-tables.scm"),
    include_str!("iteration.scm"),
    include_str!("ports.scm"),
    include_str!("syntax.scm"),
];

enum Entry {
    Keyword(&'static Keyword),
    Primitive(&'static Primitive),
    /// The text of a definition.
    Scheme(&'static str),
}

static INDEX: LazyLock<FxHashMap<&str, Entry>> = LazyLock::new(|| {
    let keywords = KEYWORDS
        .iter()
        .map(|keyword| (keyword.name, Entry::Keyword(keyword)));
    let primitives =
        primitives::all().map(|primitive| (primitive.name, Entry::Primitive(primitive)));
    let definitions = SOURCES
        .into_iter()
        .flat_map(|source| source.split("\n(").skip(1));
    let definitions = definitions.filter_map(|text| {
        let name = text
            .split([' ', '\n', '(', ')'])
            .filter(|word| !word.is_empty())
            .nth(1)?;
        Some((name, Entry::Scheme(text)))
    });
    keywords.chain(primitives).chain(definitions).collect()
});

thread_local! {
    static GLOBALS: RefCell<FxHashMap<&'static str, Handle<Global>>> = RefCell::default();
}

pub fn exports(name: &str) -> bool {
    !name.starts_with('%') && INDEX.contains_key(name)
}

pub fn exported_names() -> impl Iterator<Item = &'static str> {
    INDEX.keys().copied().filter(|name| exports(name))
}

pub fn is_for_complex_numbers(name: &str) -> bool {
    matches!(
        name,
        "angle" | "imag-part" | "magnitude" | "make-polar" | "make-rectangular" | "real-part"
    )
}

/// A variable of the library, for the interpreter's own use.
pub fn global(name: &'static str) -> Result<Handle<Global>> {
    if let Some(global) = GLOBALS.with_borrow(|globals| globals.get(name).copied()) {
        return Ok(global);
    }
    let global = without_heap_limit(|| Environment::library()?.variable(Value::symbol(name)?))?;
    GLOBALS.with_borrow_mut(|globals| globals.insert(name, global));
    Ok(global)
}

/// Creates what `name` stands for in the library, if anything.
pub fn load(symbol: Value, name: &str) -> Result<Option<Binding>> {
    let create = |entry: &Entry| match entry {
        Entry::Keyword(keyword) => Ok(Binding::Keyword(keyword)),
        Entry::Primitive(primitive) => {
            Global::new(symbol, Code::procedure(Body::Primitive(primitive))?).map(Binding::Global)
        }
        Entry::Scheme(text) => without_heap_limit(|| define(symbol, text)),
    };
    INDEX
        .get(name)
        .map(|entry| on_clean_stack(|| create(entry)))
        .transpose()
}

fn define(symbol: Value, text: &str) -> Result<Binding> {
    let library = Environment::library()?;
    // The definition may refer to itself.
    library.bind(
        symbol,
        Binding::Global(Global::new(symbol, Value::UNBOUND)?),
    );
    let datum = read(&mut Input::from_bytes(format!("({text}").into()))?.unwrap_or(Value::EOF);
    let form = Form { datum, span: None };
    if let Expr::Define(global, value) =
        Expander::new(Spans::default()).top_level(&form, Scope::top_level(library))?
    {
        global.define(constant_value(&value)?);
    }
    library.lookup(symbol)
}

fn constant_value(expression: &Expr) -> Result<Value> {
    match expression {
        Expr::Constant(value) => Ok(*value),
        Expr::Global(global, _) => Ok(global.get()),
        Expr::Lambda(lambda) => Code::procedure(Body::Lambda(lambda.clone())),
        // This is what `case-lambda` becomes.
        Expr::Call(call) if matches!(call.operator, Expr::Constant(_)) => Code::cases(
            &call
                .operands
                .iter()
                .map(constant_value)
                .collect::<Result<Vec<_>>>()?,
        ),
        _ => Err(Error::new("a definition in the library needs evaluating")),
    }
}
