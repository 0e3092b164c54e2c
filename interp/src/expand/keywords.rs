//! The keywords that are built in. The library defines the others as macros.

use super::ast::Expr;
use super::{Expander, Form, Use};
use crate::print::{Style, brief};
use crate::value::error::{Error, Result};

pub struct Keyword {
    pub name: &'static str,
    /// What follows the name in a well-formed use.
    usage: &'static str,
    pub(super) role: Role,
}

type Expand<T> = fn(&mut Expander, &Use) -> Result<T>;

pub(super) enum Role {
    Expression(Expand<Expr>),
    /// Stands for a sequence of forms, which may be definitions.
    Splice(Expand<Vec<Form>>),
    Define,
    DefineSyntax,
}

impl Keyword {
    pub(super) fn malformed(&self, form: &Form) -> Error {
        let Self { name, usage, .. } = self;
        form.error(format!("malformed {name}:"))
            .help(format!("write ({name} {usage})"))
    }
}

const fn expression(name: &'static str, usage: &'static str, expand: Expand<Expr>) -> Keyword {
    Keyword {
        name,
        usage,
        role: Role::Expression(expand),
    }
}

const fn splice(name: &'static str, usage: &'static str, expand: Expand<Vec<Form>>) -> Keyword {
    Keyword {
        name,
        usage,
        role: Role::Splice(expand),
    }
}

const BINDINGS: &str = "((name value) ...) body ...";
const SYNTAX_BINDINGS: &str = "((name (syntax-rules ...)) ...) body ...";

pub static KEYWORDS: &[Keyword] = &[
    Keyword {
        name: "define",
        usage: "name value) or (define (name parameter ...) body ...",
        role: Role::Define,
    },
    Keyword {
        name: "define-syntax",
        usage: "name (syntax-rules ...)",
        role: Role::DefineSyntax,
    },
    expression("quote", "datum", Expander::quote),
    expression("quasiquote", "template", Expander::quasiquote),
    expression("set!", "name value", Expander::assignment),
    expression("lambda", "(parameter ...) body ...", Expander::lambda_form),
    expression(
        "case-lambda",
        "((parameter ...) body ...) ...",
        Expander::case_lambda,
    ),
    expression("let", BINDINGS, Expander::let_form),
    expression("let*", BINDINGS, Expander::let_star),
    expression("letrec", BINDINGS, |expander, this| {
        expander.letrec(this, false)
    }),
    expression("letrec*", BINDINGS, |expander, this| {
        expander.letrec(this, true)
    }),
    expression("let-syntax", SYNTAX_BINDINGS, |expander, this| {
        expander.let_syntax(this, false)
    }),
    expression("letrec-syntax", SYNTAX_BINDINGS, |expander, this| {
        expander.let_syntax(this, true)
    }),
    expression(
        "do",
        "((name start step) ...) (test result ...) command ...",
        Expander::do_form,
    ),
    expression("if", "test consequent alternative", Expander::if_form),
    expression("when", "test body ...", |expander, this| {
        expander.one_armed(this, true)
    }),
    expression("unless", "test body ...", |expander, this| {
        expander.one_armed(this, false)
    }),
    expression("and", "test ...", Expander::and),
    expression("or", "test ...", Expander::or),
    expression(
        "cond",
        "(test body ...) ... (else body ...)",
        Expander::cond,
    ),
    expression(
        "case",
        "key ((datum ...) body ...) ... (else body ...)",
        Expander::case,
    ),
    expression(
        "syntax-rules",
        "(literal ...) (pattern template) ...",
        misplaced,
    ),
    expression("unquote", "expression", misplaced),
    expression("unquote-splicing", "expression", misplaced),
    expression("syntax-error", "message irritant ...", syntax_error),
    // Keeps aliases, for `define-record-type` to tell the names of fields apart.
    expression("%quote-syntax", "datum", |_, this| match this.operands {
        [quoted] => Ok(Expr::Constant(quoted.datum)),
        _ => Err(this.malformed()),
    }),
    splice("begin", "form ...", |_, this| Ok(this.operands.to_vec())),
    splice(
        "cond-expand",
        "(requirement form ...) ... (else form ...)",
        Expander::cond_expand_form,
    ),
    splice("include", "\"file\" ...", |expander, this| {
        expander.include(this.form, this.operands, false)
    }),
    splice("include-ci", "\"file\" ...", |expander, this| {
        expander.include(this.form, this.operands, true)
    }),
    splice(
        "define-library",
        "(library name) declaration ...",
        Expander::define_library_form,
    ),
    splice("import", "(library name) ...", Expander::import_form),
];

fn misplaced(_: &mut Expander, this: &Use) -> Result<Expr> {
    Err(this
        .form
        .misplaced(format!("{} is out of place here:", this.keyword.name)))
}

fn syntax_error(_: &mut Expander, this: &Use) -> Result<Expr> {
    let [message, irritants @ ..] = this.operands else {
        return Err(this.malformed());
    };
    let mut words = vec![brief(message.datum, Style::Display)];
    words.extend(
        irritants
            .iter()
            .map(|irritant| brief(irritant.datum, Style::Write)),
    );
    Err(Error::new(words.join(" ")))
}
