//! Running the syntax tree.

use besom::{Gc, unsize};

use crate::syntax::{Block, Expression, Form, Name, Statement};
use crate::value::{Class, Closure, Instance, Native, Scope, Table, Value};
use crate::{Result, fail};

/// How many blocks and expressions may be under way, so that no program overflows the stack.
const MAX_DEPTH: usize = 1000;

pub fn run(program: Block) -> Result<()> {
    let print = |values: &[Value]| {
        let words: Vec<_> = values.iter().map(Value::to_string).collect();
        println!("{}", words.join(" "));
        Value::Nil
    };
    let collect = |_: &[Value]| {
        besom::collect();
        Value::Nil
    };
    let natives = [
        ("print", unsize!(Gc::new(print) => Native)),
        ("collect", unsize!(Gc::new(collect) => Native)),
    ];
    let define = |(name, native)| (Gc::<str>::from(name).into(), Value::Native(Gc::new(native)));
    let scope = Scope::new(None, natives.map(define));
    Context { scope, depth: 0 }.block(program, []).map(drop)
}

#[derive(Clone, Copy)]
struct Context {
    scope: Gc<Scope>,
    depth: usize,
}

impl Context {
    /// Runs `block` in a new scope, and gives the value of a `return` if it meets one.
    fn block(
        self,
        block: Block,
        variables: impl IntoIterator<Item = (Name, Value)>,
    ) -> Result<Option<Value>> {
        let inner = Self {
            scope: Scope::new(Some(self.scope), variables),
            depth: self.depth + 1,
        };
        let mut outcomes = block.iter().map(|&statement| inner.execute(statement));
        outcomes.find_map(Result::transpose).transpose()
    }

    fn execute(self, statement: Statement) -> Result<Option<Value>> {
        match statement {
            Statement::Expression(expression) => _ = self.evaluate(expression)?,
            Statement::Let(name, value) => {
                let value = self.evaluate(value)?;
                self.scope.variables.borrow_mut().insert(name, value);
            }
            Statement::If(condition, then, otherwise) => {
                let is_met = self.evaluate(condition)?.is_true();
                if let Some(branch) = if is_met { Some(then) } else { otherwise } {
                    return self.block(branch, []);
                }
            }
            Statement::While(condition, body) => {
                while self.evaluate(condition)?.is_true() {
                    if let Some(returned) = self.block(body, [])? {
                        return Ok(Some(returned));
                    }
                }
            }
            Statement::Return(value) => return self.evaluate(value).map(Some),
        }
        Ok(None)
    }

    fn evaluate(mut self, Expression { form, line }: Expression) -> Result<Value> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return fail(line, "the recursion is too deep");
        }
        let scope = self.scope;
        let holding = |name: Name| match Scope::holding(scope, &name) {
            Some(scope) => Ok(scope),
            None => fail(line, format!("there is no variable `{name}`")),
        };
        Ok(match *form {
            Form::Constant(value) => value,
            Form::Variable(name) => holding(name)?.variables.borrow()[&name],
            Form::Assign(name, value) => self.store(&holding(name)?.variables, name, value)?,
            Form::Field(object, name) => self.field(object, name)?,
            Form::SetField(object, name, value) => {
                self.store(&self.instance(object)?.fields, name, value)?
            }
            Form::Binary(left, operator, right) => match (self.evaluate(left)?, &*operator) {
                (left, "and" | "or") if left.is_true() == (&*operator == "or") => left,
                (_, "and" | "or") => self.evaluate(right)?,
                (left, operator) => apply(left, operator, self.evaluate(right)?, line)?,
            },
            Form::Call(callee, arguments) => {
                let callee = self.evaluate(callee)?;
                // The arguments so far are held by nothing but this `Vec`, which is enough.
                let arguments = arguments.iter().map(|&argument| self.evaluate(argument));
                self.call(callee, &arguments.collect::<Result<Vec<_>>>()?, line)?
            }
            Form::Function(function) => Value::Closure(Gc::new(Closure { function, scope })),
            Form::Class {
                name,
                parent,
                methods,
            } => {
                let close = |&(name, function)| (name, Closure { function, scope });
                Value::Class(Gc::new(Class {
                    name,
                    parent: parent.map(|parent| self.class(parent)).transpose()?,
                    methods: methods.iter().map(close).collect(),
                }))
            }
        })
    }

    fn store(self, table: &Table, name: Name, value: Expression) -> Result<Value> {
        let value = self.evaluate(value)?;
        table.borrow_mut().insert(name, value);
        Ok(value)
    }

    fn field(self, object: Expression, name: Name) -> Result<Value> {
        let instance = self.instance(object)?;
        let field = instance.fields.borrow().get(&name).copied();
        match field.or_else(|| Instance::method(instance, &name)) {
            Some(value) => Ok(value),
            None => fail(
                object.line,
                format!("this {} has no `{name}`", instance.class.name),
            ),
        }
    }

    fn instance(self, expression: Expression) -> Result<Gc<Instance>> {
        match self.evaluate(expression)? {
            Value::Instance(instance) => Ok(instance),
            other => fail(expression.line, format!("{other} has no fields")),
        }
    }

    fn class(self, expression: Expression) -> Result<Gc<Class>> {
        match self.evaluate(expression)? {
            Value::Class(class) => Ok(class),
            other => fail(expression.line, format!("{other} is not a class")),
        }
    }

    fn call(self, callee: Value, arguments: &[Value], line: u32) -> Result<Value> {
        let takes = |wanted: usize| match arguments.len() {
            given if given == wanted => Ok(()),
            given => fail(
                line,
                format!("{callee} takes {wanted} arguments, not {given}"),
            ),
        };
        match callee {
            Value::Native(native) => Ok(native(arguments)),
            Value::Closure(closure) => {
                let Closure { function, scope } = *closure;
                takes(function.parameters.len())?;
                let names = function.parameters.iter().copied();
                let variables = names.zip(arguments.iter().copied());
                let returned = Self { scope, ..self }.block(function.body, variables)?;
                Ok(returned.unwrap_or(Value::Nil))
            }
            Value::Class(class) => {
                let fields = Table::default();
                let instance = Gc::new(Instance { class, fields });
                match Instance::method(instance, "init") {
                    Some(init) => _ = self.call(init, arguments, line)?,
                    None => takes(0)?,
                }
                Ok(Value::Instance(instance))
            }
            other => fail(line, format!("{other} cannot be called")),
        }
    }
}

fn apply(left: Value, operator: &str, right: Value, line: u32) -> Result<Value> {
    use Value::{Bool, Number, Text};
    Ok(match (left, operator, right) {
        (_, "==", _) => Bool(left == right),
        (_, "!=", _) => Bool(left != right),
        (Text(_), "+", _) => Text(Gc::new(format!("{left}{right}").into())),
        (Number(a), "+", Number(b)) => Number(a + b),
        (Number(a), "-", Number(b)) => Number(a - b),
        (Number(a), "*", Number(b)) => Number(a * b),
        (Number(a), "/", Number(b)) => Number(a / b),
        (Number(a), "%", Number(b)) => Number(a % b),
        (Number(a), "<", Number(b)) => Bool(a < b),
        (Number(a), "<=", Number(b)) => Bool(a <= b),
        (Number(a), ">", Number(b)) => Bool(a > b),
        (Number(a), ">=", Number(b)) => Bool(a >= b),
        _ => return fail(line, format!("`{operator}` cannot take {left} and {right}")),
    })
}
