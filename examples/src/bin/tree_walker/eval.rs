//! Running the syntax tree.
//!
//! What is under way is kept in two `Vec`s, and not in Rust's frames. Recursion would be as safe, but the frames
//! above a script's loop would hold stale words for as long as it ran, and one of those can keep all of a queue.

use besom::Gc;
use besom::collections::{Vec, format};

use crate::lexer::Token;
use crate::natives::NATIVES;
use crate::syntax::{Form, Name, Node};
use crate::value::{Class, Closure, Instance, NIL, Native, Scope, Table, Value};
use crate::{Result, fail};

/// How many nodes may be under way, so that a runaway recursion is an error.
const MAX_DEPTH: usize = 10_000;
/// How many steps are taken at a time.
const STEPS: usize = 10_000;

/// A node that is under way.
struct Task {
    node: Gc<Node>,
    scope: Gc<Scope>,
    /// How many of its operands have been begun.
    begun: usize,
}

pub struct Machine {
    tasks: Vec<Task>,
    /// The values of the operands that have been run.
    values: Vec<Value>,
}

impl Machine {
    pub fn new(program: Gc<Node>) -> Self {
        let define =
            |native: &'static Native| (Gc::<str>::from(native.name).into(), Value::Native(native));
        let (tasks, values) = (Vec::new(), Vec::new());
        let mut machine = Self { tasks, values };
        machine.begin(program, Scope::new(None, NATIVES.iter().map(define)));
        machine
    }

    /// Returns whether there are more to take.
    #[inline(never)]
    pub fn take_steps(&mut self) -> Result<bool> {
        for _ in 0..STEPS {
            let Some(Task { node, scope, begun }) = self.tasks.pop() else {
                return Ok(false);
            };
            match node.operands.get(begun) {
                _ if self.tasks.len() >= MAX_DEPTH => {
                    return fail(node.line, "the recursion is too deep");
                }
                Some(&operand) => {
                    let begun = begun + 1;
                    self.tasks.push(Task { node, scope, begun });
                    self.begin(operand, scope);
                }
                None => {
                    let value = self.finish(node, scope)?;
                    self.values.extend(value);
                }
            }
        }
        Ok(true)
    }

    fn begin(&mut self, node: Gc<Node>, scope: Gc<Scope>) {
        let begun = 0;
        self.tasks.push(Task { node, scope, begun });
    }

    fn pop(&mut self) -> Value {
        self.values.pop().expect("each operand has left a value")
    }

    /// Takes the values of all the operands of `node`.
    fn pop_all(&mut self, node: &Node) -> Vec<Value> {
        (self.values).split_off(self.values.len() - node.operands.len())
    }

    /// Does the work of a node whose operands have been run. Gives its value, unless it is a statement or has
    /// begun a task for that.
    fn finish(&mut self, node: Gc<Node>, scope: Gc<Scope>) -> Result<Option<Value>> {
        let Node { name, line, .. } = *node;
        let holder = || match Scope::holding(scope, &name) {
            Some(scope) => Ok(scope),
            None => fail(line, format!("there is no variable `{name}`")),
        };
        let close = |function| Closure { function, scope };
        Ok(Some(match node.form {
            Form::Constant => node.constant,
            Form::Variable => holder()?.variables.borrow()[&name],
            Form::Function => Value::Closure(Gc::new(close(node))),
            Form::Class => {
                let parent = self.pop_all(&node).pop();
                let methods = node.branches.iter().map(|&it| (it.name, close(it)));
                Value::Class(Gc::new(Class {
                    name,
                    parent: parent.map(|parent| parent.class(line)).transpose()?,
                    methods: methods.collect(),
                }))
            }
            Form::Assign => store(&holder()?.variables, name, self.pop()),
            Form::Field => field(self.pop().instance(line)?, name, line)?,
            Form::SetField => {
                let value = self.pop();
                store(&self.pop().instance(line)?.fields, name, value)
            }
            Form::List => Value::List(Gc::new(self.pop_all(&node).into())),
            Form::Element => self.element(None, line)?,
            Form::SetElement => {
                let value = self.pop();
                self.element(Some(value), line)?
            }
            Form::Binary => {
                let right = self.pop();
                apply(self.pop(), &name, right, line)?
            }
            Form::Shortcut => match self.pop() {
                left if left.is_true() == (&*name == "or") => left,
                _ => {
                    self.begin(node.branches[0], scope);
                    return Ok(None);
                }
            },
            Form::Call => {
                let operands = self.pop_all(&node);
                return self.call(operands[0], &operands[1..], scope, line);
            }
            Form::Body => NIL,
            _ => {
                self.execute(node, scope);
                return Ok(None);
            }
        }))
    }

    /// The same for a statement.
    fn execute(&mut self, node: Gc<Node>, scope: Gc<Scope>) {
        let inner = || Scope::new(Some(scope), []);
        match node.form {
            Form::If => {
                if let Some(&block) = node.branches.get(usize::from(!self.pop().is_true())) {
                    self.begin(block, inner());
                }
            }
            Form::While => {
                let goes_on = self.pop().is_true();
                if goes_on {
                    self.begin(node, scope);
                    self.begin(node.branches[0], inner());
                }
            }
            Form::Let => _ = store(&scope.variables, node.name, self.pop()),
            Form::Discard => _ = self.pop(),
            // Its value stays, as that of the call.
            Form::Return => {
                let is_body = |task: &Task| task.node.form == Form::Body;
                let body = self.tasks.iter().rposition(is_body);
                self.tasks
                    .truncate(body.expect("the program is a body too"));
            }
            _ => {}
        }
    }

    /// Reads an element of a list, after setting it if there is a `new` value.
    fn element(&mut self, new: Option<Value>, line: u32) -> Result<Value> {
        let (index, list) = (self.pop(), self.pop().list(line)?);
        let mut list = list.borrow_mut();
        match index {
            Value::Number(n) if n.fract() == 0.0 && (0.0..list.len() as f64).contains(&n) => {
                let element = &mut list[n as usize];
                *element = new.unwrap_or(*element);
                Ok(*element)
            }
            _ => fail(
                line,
                format!("a list of {} has no element {index}", list.len()),
            ),
        }
    }

    fn call(
        &mut self,
        callee: Value,
        arguments: &[Value],
        scope: Gc<Scope>,
        line: u32,
    ) -> Result<Option<Value>> {
        let takes = |wanted: usize| match arguments.len() {
            given if given == wanted => Ok(None),
            given => fail(
                line,
                format!("{callee} takes {wanted} arguments, not {given}"),
            ),
        };
        match callee {
            Value::Native(Native { name, takes, run }) => match run(arguments) {
                None => fail(line, format!("`{name}` takes {takes}")),
                value => Ok(value),
            },
            Value::Closure(closure) => {
                let branches = closure.function.branches;
                let (body, parameters) = (branches[0], &branches[1..]);
                let names = parameters.iter().map(|parameter| parameter.name);
                let variables = names.zip(arguments.iter().copied());
                self.begin(body, Scope::new(Some(closure.scope), variables));
                takes(parameters.len())
            }
            Value::Class(class) => {
                let fields = Table::default();
                let instance = Gc::new(Instance { class, fields });
                self.values.push(Value::Instance(instance));
                let Some(init) = Instance::method(instance, "init") else {
                    return takes(0);
                };
                // What `init` returns is discarded, which leaves the instance as the value of the call.
                let text = class.name;
                let discard = Node::new(Form::Discard, Token { text, line }, &[], &[]);
                self.begin(Gc::new(discard), scope);
                self.call(init, arguments, scope, line)
            }
            other => fail(line, format!("{other} cannot be called")),
        }
    }
}

fn store(table: &Table, name: Name, value: Value) -> Value {
    table.borrow_mut().insert(name, value);
    value
}

fn field(instance: Gc<Instance>, name: Name, line: u32) -> Result<Value> {
    let field = instance.fields.borrow().get(&name).copied();
    match field.or_else(|| Instance::method(instance, &name)) {
        Some(value) => Ok(value),
        None => fail(
            line,
            format!("this {} has no `{name}`", instance.class.name),
        ),
    }
}

fn apply(left: Value, operator: &str, right: Value, line: u32) -> Result<Value> {
    use Value::{Number, Text};
    Ok(match (left, operator, right) {
        (_, "==", _) => Value::from(left == right),
        (_, "!=", _) => Value::from(left != right),
        (Text(_), "+", _) => Text(Gc::new(format!("{left}{right}"))),
        (Number(a), "+", Number(b)) => Number(a + b),
        (Number(a), "-", Number(b)) => Number(a - b),
        (Number(a), "*", Number(b)) => Number(a * b),
        (Number(a), "/", Number(b)) => Number(a / b),
        (Number(a), "%", Number(b)) => Number(a % b),
        (Number(a), "<", Number(b)) => Value::from(a < b),
        (Number(a), "<=", Number(b)) => Value::from(a <= b),
        (Number(a), ">", Number(b)) => Value::from(a > b),
        (Number(a), ">=", Number(b)) => Value::from(a >= b),
        _ => return fail(line, format!("`{operator}` cannot take {left} and {right}")),
    })
}
