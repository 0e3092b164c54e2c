//! Recursive descent, from tokens to the syntax tree.

use besom::Gc;

use crate::lexer::{Token, is_word_start};
use crate::syntax::{Form, Node};
use crate::value::{NIL, Value};
use crate::{Result, fail};

/// From those that bind loosest.
const OPERATORS: [&[&str]; 5] = [
    &["or"],
    &["and"],
    &["==", "!=", "<", "<=", ">", ">="],
    &["+", "-"],
    &["*", "/", "%"],
];
const MAX_NESTING: usize = 100;

pub fn parse(mut tokens: Vec<Token>) -> Result<Gc<Node>> {
    tokens.reverse();
    let end = tokens[0];
    let statements = Parser { tokens, nesting: 0 }.until("", Parser::statement)?;
    node(Form::Body, end, &statements, &[])
}

struct Parser {
    /// The next one is the last. The first marks the end, and is never passed.
    tokens: Vec<Token>,
    nesting: usize,
}

impl Parser {
    fn peek(&self) -> Token {
        self.tokens[self.tokens.len() - 1]
    }

    fn next(&mut self) -> Token {
        let token = self.peek();
        self.tokens.truncate((self.tokens.len() - 1).max(1));
        token
    }

    fn accept(&mut self, text: &str) -> bool {
        (*self.peek().text == *text).then(|| self.next()).is_some()
    }

    fn expected<T>(&self, what: &str) -> Result<T> {
        match self.peek() {
            Token { text, line } if text.is_empty() => fail(line, format!("expected {what}")),
            Token { text, line } => fail(line, format!("expected {what}, not `{text}`")),
        }
    }

    fn expect(&mut self, text: &str) -> Result<()> {
        match self.accept(text) {
            true => Ok(()),
            false => self.expected(&format!("`{text}`")),
        }
    }

    fn name(&mut self) -> Result<Token> {
        match self.peek().text.starts_with(is_word_start) {
            true => Ok(self.next()),
            false => self.expected("a name"),
        }
    }

    /// Bounds the recursion, so that no program overflows the stack.
    fn nested<T>(&mut self, rule: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.nesting == MAX_NESTING {
            return fail(self.peek().line, "this is nested too deeply");
        }
        self.nesting += 1;
        let result = rule(self);
        self.nesting -= 1;
        result
    }

    fn until<T: 'static>(
        &mut self,
        end: &str,
        item: impl Fn(&mut Self) -> Result<T>,
    ) -> Result<Gc<[T]>> {
        std::iter::from_fn(|| (!self.accept(end)).then(|| self.nested(&item))).collect()
    }

    /// Items with commas between them, up to the bracket `end`.
    fn list<T: 'static>(&mut self, end: &str, item: fn(&mut Self) -> Result<T>) -> Result<Gc<[T]>> {
        self.until(end, |parser| {
            let item = item(parser)?;
            if &*parser.peek().text != end {
                parser.expect(",")?;
            }
            Ok(item)
        })
    }

    /// Statements in braces, as a [`Form::Block`] or a [`Form::Body`].
    fn block(&mut self, form: Form) -> Result<Gc<Node>> {
        let token = self.peek();
        self.expect("{")?;
        node(form, token, &self.until("}", Self::statement)?, &[])
    }

    fn statement(&mut self) -> Result<Gc<Node>> {
        let mut token = self.peek();
        let form = if self.accept("if") {
            let (condition, mut blocks) = (self.expression()?, vec![self.block(Form::Block)?]);
            if self.accept("else") {
                blocks.push(self.block(Form::Block)?);
            }
            return node(Form::If, token, &[condition], &blocks);
        } else if self.accept("while") {
            let (condition, body) = (self.expression()?, self.block(Form::Block)?);
            return node(Form::While, token, &[condition], &[body]);
        } else if self.accept("class") {
            let name = self.name()?;
            return node(Form::Let, name, &[self.class(name)?], &[]);
        } else if self.accept("let") {
            token = self.name()?;
            self.expect("=")?;
            Form::Let
        } else if self.accept("return") {
            Form::Return
        } else {
            Form::Discard
        };
        let operand = self.expression()?;
        self.expect(";")?;
        node(form, token, &[operand], &[])
    }

    fn class(&mut self, name: Token) -> Result<Gc<Node>> {
        let parent = self.accept(":").then(|| self.expression()).transpose()?;
        self.expect("{")?;
        let methods = self.until("}", |it| it.name().and_then(|name| it.function(name)))?;
        node(Form::Class, name, parent.as_slice(), &methods)
    }

    fn function(&mut self, name: Token) -> Result<Gc<Node>> {
        self.expect("(")?;
        let parameters = self.list(")", |it| node(Form::Variable, it.name()?, &[], &[]))?;
        let branches = [&[self.block(Form::Body)?], &parameters[..]].concat();
        node(Form::Function, name, &[], &branches)
    }

    fn expression(&mut self) -> Result<Gc<Node>> {
        let target = self.binary(0)?;
        if !self.accept("=") {
            return Ok(target);
        }
        let form = match target.form {
            Form::Variable => Form::Assign,
            Form::Field => Form::SetField,
            Form::Element => Form::SetElement,
            _ => {
                let message = "only a variable, a field or an element can be assigned to";
                return fail(target.line, message);
            }
        };
        let value = self.nested(Self::expression)?;
        let operands = target.operands.iter().copied().chain([value]).collect();
        Ok(Gc::new(Node {
            form,
            operands,
            ..*target
        }))
    }

    fn binary(&mut self, level: usize) -> Result<Gc<Node>> {
        let Some(operators) = OPERATORS.get(level) else {
            return self.postfix();
        };
        let mut left = self.binary(level + 1)?;
        while operators.contains(&&*self.peek().text) {
            let (operator, right) = (self.next(), self.binary(level + 1)?);
            left = match &*operator.text {
                "and" | "or" => node(Form::Shortcut, operator, &[left], &[right])?,
                _ => node(Form::Binary, operator, &[left, right], &[])?,
            };
        }
        Ok(left)
    }

    fn postfix(&mut self) -> Result<Gc<Node>> {
        let mut left = self.nested(Self::primary)?;
        loop {
            let token = self.peek();
            if self.accept("(") {
                let arguments = self.list(")", Self::expression)?;
                left = node(Form::Call, token, &[&[left], &arguments[..]].concat(), &[])?;
            } else if self.accept("[") {
                let index = self.nested(Self::expression)?;
                self.expect("]")?;
                left = node(Form::Element, token, &[left, index], &[])?;
            } else if self.accept(".") {
                left = node(Form::Field, self.name()?, &[left], &[])?;
            } else {
                return Ok(left);
            }
        }
    }

    fn primary(&mut self) -> Result<Gc<Node>> {
        let token = self.peek();
        if self.accept("(") {
            let inner = self.expression()?;
            return self.expect(")").map(|()| inner);
        } else if self.accept("[") {
            return node(Form::List, token, &self.list("]", Self::expression)?, &[]);
        } else if self.accept("fn") {
            return self.function(token);
        }
        let constant = match &*token.text {
            "nil" => NIL,
            truth @ ("true" | "false") => (truth == "true").into(),
            word if word.starts_with(is_word_start) => {
                return node(Form::Variable, self.next(), &[], &[]);
            }
            quoted if quoted.starts_with('"') => {
                Value::Text(Gc::new(quoted.trim_matches('"').into()))
            }
            other => match other.parse() {
                Ok(number) => Value::Number(number),
                Err(_) => return self.expected("an expression"),
            },
        };
        let node = Node::new(Form::Constant, self.next(), &[], &[]);
        Ok(Gc::new(Node { constant, ..node }))
    }
}

fn node(
    form: Form,
    token: Token,
    operands: &[Gc<Node>],
    branches: &[Gc<Node>],
) -> Result<Gc<Node>> {
    Ok(Gc::new(Node::new(form, token, operands, branches)))
}
