//! Calls: the forms that start with no keyword.

use super::ast::{Expr, Lambda};
use super::{Expander, Form, Scope, binding, builtin};
use crate::value::error::{Category, Error, Result};

/// Whether this is the library's `time`, whose operand is delayed.
fn is_time(operator: &Expr) -> Result<bool> {
    match operator {
        Expr::Global(global, _) if global.name.is_symbol_named("time") => {
            Ok(global.get() == builtin::global("time")?.get())
        }
        _ => Ok(false),
    }
}

/// If the operands of a name that nothing defines are no expressions, it was meant as a keyword.
fn blame(operator: &Expr, error: Error, scope: Scope) -> Error {
    match (operator, error.kind()) {
        (Expr::Global(global, span), Some(Category::Misplaced | Category::Unbound))
            if global.is_undeclared()
                && !scope
                    .environment
                    .will_define(&global.name.symbol_name().unwrap_or_default()) =>
        {
            global.unbound_error().at(span.clone())
        }
        _ => error,
    }
}

impl Expander {
    pub(super) fn call(&mut self, form: &Form, scope: Scope) -> Result<Expr> {
        let parts = self.parts(form)?;
        let operator = self.expression(&parts[0], scope)?;
        let operands = self.expressions(&parts[1..], scope);
        let mut operands = operands.map_err(|error| blame(&operator, error, scope))?;
        if operands.len() == 1 && is_time(&operator)? {
            let thunk = Expr::Lambda(Lambda::new(None, Vec::new(), false, operands.remove(0)));
            return Expr::call_library("%time", vec![operator, thunk], form.span.clone());
        }
        Ok(binding::call(operator, operands, form.span.clone()))
    }
}
