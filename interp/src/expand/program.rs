//! From source text or a datum to a procedure that evaluates it.

use std::cell::RefCell;
use std::rc::Rc;

use super::ast::{Expr, Lambda, Variable};
use super::environment::Environment;
use super::{Expander, Form, Scope};
use crate::port::Input;
use crate::read::{Spans, read_source};
use crate::value::error::Result;
use crate::value::native_stack::on_clean_stack;
use crate::value::procedure::Code;
use crate::value::source::Source;
use crate::value::{Handle, Value, object};

/// A source that is being read, form by form.
pub struct Program {
    source: Rc<Source>,
    input: RefCell<Input>,
}

object!(Program: Program);

impl Program {
    pub fn new(source: impl Into<Rc<Source>>, fold_case: bool) -> Self {
        let source: Rc<Source> = source.into();
        let mut input = Input::from_source(source.clone());
        input.fold_case = fold_case;
        Self {
            source,
            input: input.into(),
        }
    }

    pub fn read(&self, spans: &mut Spans) -> Result<Option<Form>> {
        let datum = read_source(&mut self.input.borrow_mut(), &self.source, spans)?;
        Ok(datum.map(|(datum, span)| Form { datum, span }))
    }

    /// A thunk that evaluates the next form, if there is one.
    pub fn next_thunk(&self, environment: Handle<Environment>) -> Result<Option<Value>> {
        on_clean_stack(|| {
            if self.input.borrow().offset() == 0 {
                environment.begin_source(&self.source);
            }
            let mut spans = Spans::default();
            let Some(form) = self.read(&mut spans)? else {
                return Ok(None);
            };
            let value = Expander::new(spans).top_level(&form, Scope::top_level(environment))?;
            form_thunk(value).map(Some)
        })
    }
}

/// A thunk that evaluates `datum`.
pub fn eval_thunk(datum: Value, environment: Handle<Environment>) -> Result<Value> {
    let form = Form { datum, span: None };
    on_clean_stack(|| {
        thunk(Expander::new(Spans::default()).top_level(&form, Scope::top_level(environment))?)
    })
}

/// A thunk that evaluates a top-level form of a source.
pub(super) fn form_thunk(value: Expr) -> Result<Value> {
    // Out of tail position, the form stays in every backtrace.
    let result = Variable::temporary();
    thunk(Expr::bind(&result, value, Expr::local(&result)))
}

fn thunk(body: Expr) -> Result<Value> {
    Code::procedure(Lambda::new(Some(TOP_LEVEL.into()), Vec::new(), false, body).to_body())
}

/// What a backtrace calls the code outside any procedure.
const TOP_LEVEL: &str = "the top level";
