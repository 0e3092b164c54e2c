//! The syntax tree. None of it has a destructor.

use besom::{Gc, Part};

use crate::lexer::Token;
use crate::value::{NIL, Value};

/// It compares and hashes by its text.
pub type Name = Part<str>;

/// An expression, which gives one value, or a statement, which gives none.
///
/// Every form has the same fields. An enum with fields would leave stale words in its short variants, and those
/// would last as long as the program.
pub struct Node {
    pub form: Form,
    /// The name or the operator, if it has one.
    pub name: Name,
    pub line: u32,
    pub constant: Value,
    /// What has to be run first, in order.
    pub operands: Gc<[Gc<Node>]>,
    /// Its other parts.
    pub branches: Gc<[Gc<Node>]>,
}

impl Node {
    pub fn new(form: Form, token: Token, operands: &[Gc<Node>], branches: &[Gc<Node>]) -> Self {
        Self {
            form,
            name: token.text,
            line: token.line,
            constant: NIL,
            operands: operands.into(),
            branches: branches.into(),
        }
    }
}

/// Each comment names the operands, and after a semicolon the branches.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Constant,
    Variable,
    /// None; the body, and a variable for each parameter.
    Function,
    /// The parent, if there is one; a function for each method.
    Class,
    /// The value.
    Assign,
    /// The object.
    Field,
    /// The object and the value.
    SetField,
    /// The elements.
    List,
    /// The list and the index.
    Element,
    /// The list, the index and the value.
    SetElement,
    /// Both sides.
    Binary,
    /// The left side of `and` or `or`; the right side.
    Shortcut,
    /// What is called, and the arguments.
    Call,
    /// The statements of a function. It gives `nil`, unless one of them returns.
    Body,

    // The rest are statements.
    /// Any number of others.
    Block,
    /// An expression.
    Discard,
    /// The value.
    Let,
    /// The value.
    Return,
    /// The condition; a block, and perhaps another.
    If,
    /// The condition; a block.
    While,
}
