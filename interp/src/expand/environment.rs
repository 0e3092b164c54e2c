//! Top-level environments: what the names of a program or a library mean.

use std::cell::{Cell, RefCell};
use std::rc::{Rc, Weak};

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Binding, builtin, lookahead};
use crate::value::error::Result;
use crate::value::memory::{Grow, Push};
use crate::value::source::Source;

use crate::value::{Global, Handle, Value, WeakValue, object};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Owner {
    /// It sees every built-in name.
    Program,
    /// It sees what it imports.
    Library,
    /// The home of the built-in names.
    Builtin,
}

/// A name in the environment that defines it.
#[derive(Clone, PartialEq)]
pub struct Export {
    pub environment: Handle<Environment>,
    pub name: Rc<str>,
}

/// Each environment has variables of its own, so redefining a name disturbs nobody else.
pub struct Environment {
    pub owner: Owner,
    /// The names that have been defined or looked up.
    bindings: RefCell<FxHashMap<Value, Binding>>,
    defined: RefCell<FxHashSet<Value>>,
    imports: RefCell<FxHashMap<Rc<str>, Export>>,
    /// The variables that code mentions but nothing has defined. They go when that code does.
    mentioned: RefCell<FxHashMap<Rc<str>, WeakValue>>,
    /// The sources that have begun to run here.
    sources: RefCell<Vec<Weak<Source>>>,
}

object!(Environment: Environment);

thread_local! {
    static INTERACTION: Cell<Option<Handle<Environment>>> = const { Cell::new(None) };
    static BUILTIN: Cell<Option<Handle<Environment>>> = const { Cell::new(None) };
}

impl Export {
    pub fn is_builtin(&self) -> bool {
        self.environment.owner == Owner::Builtin
    }

    fn binding(&self) -> Result<Binding> {
        self.environment.lookup(Value::symbol(&self.name)?)
    }

    /// Its meaning for an importer that calls it `symbol`. A built-in variable is only copied.
    fn adopt(&self, symbol: Value) -> Result<Binding> {
        Ok(match self.binding()? {
            Binding::Global(exporter) if self.is_builtin() => {
                Binding::Global(Global::with_default(symbol, exporter.get())?)
            }
            Binding::Global(exporter) => {
                let importer = Global::new(symbol, Value::UNBOUND)?;
                Global::link(importer, exporter)?;
                Binding::Global(importer)
            }
            syntax => syntax,
        })
    }
}

impl Environment {
    pub fn new(owner: Owner) -> Result<Handle<Self>> {
        Handle::new(Self {
            owner,
            bindings: RefCell::default(),
            defined: RefCell::default(),
            imports: RefCell::default(),
            mentioned: RefCell::default(),
            sources: RefCell::default(),
        })
    }

    /// The environment of the program or the REPL.
    pub fn interaction() -> Result<Handle<Self>> {
        let environment = INTERACTION
            .get()
            .map_or_else(|| Self::new(Owner::Program), Ok)?;
        INTERACTION.set(Some(environment));
        Ok(environment)
    }

    pub fn builtin() -> Result<Handle<Self>> {
        let environment = BUILTIN
            .get()
            .map_or_else(|| Self::new(Owner::Builtin), Ok)?;
        BUILTIN.set(Some(environment));
        Ok(environment)
    }

    pub fn define(&self, symbol: Value, binding: Binding) -> Result<()> {
        self.imports.borrow_mut().remove(&symbol.expect_symbol()?);
        self.defined.borrow_mut().try_push(symbol)?;
        self.bindings.borrow_mut().try_push((symbol, binding))
    }

    /// The variable that a definition of `symbol` sets. It replaces a keyword of that name.
    pub fn variable(&self, symbol: Value) -> Result<Handle<Global>> {
        let global = match self.lookup(symbol)? {
            Binding::Global(global) => global,
            _ => self.mention(symbol)?,
        };
        self.mentioned.borrow_mut().remove(&symbol.expect_symbol()?);
        self.define(symbol, Binding::Global(global))?;
        Ok(global)
    }

    /// Expands the definition of a procedure. Nothing can read `symbol` before that has run, so a
    /// built-in value for it need not be loaded.
    pub fn replacing_builtin<T>(
        &self,
        symbol: Value,
        expand: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let name = symbol.expect_symbol()?;
        let is_untouched = !self.bindings.borrow().contains_key(&symbol)
            && !self.imports.borrow().contains_key(&name);
        if !(self.owner == Owner::Program && is_untouched && (builtin::table().is_public)(&name)) {
            return expand();
        }
        self.define(symbol, Binding::Global(self.mention(symbol)?))?;
        expand().inspect_err(|_| {
            self.bindings.borrow_mut().remove(&symbol);
            self.defined.borrow_mut().remove(&symbol);
        })
    }

    /// The later of two imports wins, except that a built-in name gives way to a library's own.
    pub fn import(&self, name: Rc<str>, export: Export) -> Result<()> {
        let stays = |old: &Export| *old == export || (export.is_builtin() && !old.is_builtin());
        if self.imports.borrow().get(&name).is_some_and(stays) {
            return Ok(());
        }
        if let Some(symbol) = Value::existing_symbol(&name) {
            self.defined.borrow_mut().remove(&symbol);
            let old = self.bindings.borrow_mut().remove(&symbol);
            // Code that has used the name already gets the new meaning too.
            if let Some(Binding::Global(importer)) =
                old.or_else(|| self.mentioned(&name).map(Binding::Global))
                && !export.is_builtin()
                && let Binding::Global(exporter) = export.binding()?
            {
                Global::link(importer, exporter)?;
                self.mentioned.borrow_mut().remove(&name);
                self.bindings
                    .borrow_mut()
                    .insert(symbol, Binding::Global(importer));
            }
        }
        self.imports.borrow_mut().try_push((name, export))
    }

    pub fn defines(&self, name: &str) -> bool {
        Value::existing_symbol(name).is_some_and(|symbol| self.defined.borrow().contains(&symbol))
    }

    /// Where `name` comes from, if it is imported or defined in `this`.
    pub fn origin(this: Handle<Self>, name: &Rc<str>) -> Option<Export> {
        let own = || Export {
            environment: this,
            name: name.clone(),
        };
        let imported = this.imports.borrow().get(name).cloned();
        imported.or_else(|| this.defines(name).then(own))
    }

    /// What `name` was called before any import renamed it.
    pub fn original_name(&self, name: Rc<str>) -> Rc<str> {
        self.imports
            .borrow()
            .get(&name)
            .map_or(name, |export| export.name.clone())
    }

    /// What the symbol means. A name that is new gets a variable with no value.
    pub fn lookup(&self, symbol: Value) -> Result<Binding> {
        if let Some(binding) = self.bindings.borrow().get(&symbol) {
            return Ok(binding.clone());
        }
        let Some(binding) = self.resolve(symbol)? else {
            return self.mention(symbol).map(Binding::Global);
        };
        self.bindings.borrow_mut().insert(symbol, binding.clone());
        Ok(binding)
    }

    fn resolve(&self, symbol: Value) -> Result<Option<Binding>> {
        let name = symbol.expect_symbol()?;
        if let Some(export) = self.imports.borrow().get(&name) {
            return export.adopt(symbol).map(Some);
        }
        match self.owner {
            Owner::Builtin => (builtin::table().load)(symbol, &name),
            Owner::Program if self.gives_way(&name) && self.will_define(&name) => {
                Ok(Some(Binding::Global(self.mention(symbol)?)))
            }
            Owner::Program if (builtin::table().is_public)(&name) => {
                let environment = Self::builtin()?;
                Export { environment, name }.adopt(symbol).map(Some)
            }
            Owner::Program | Owner::Library => Ok(None),
        }
    }

    /// Whether `name` is a keyword only for as long as the program has no use of its own for it.
    pub fn gives_way(&self, name: &str) -> bool {
        self.owner == Owner::Program
            && builtin::table().extra_keywords.contains(&name)
            && !self.defines(name)
            && !self.imports.borrow().contains_key(name)
    }

    pub fn begin_source(&self, source: &Rc<Source>) {
        let mut sources = self.sources.borrow_mut();
        sources.retain(|source| source.strong_count() > 0);
        sources.push(Rc::downgrade(source));
    }

    /// Whether the text of the program has a definition of a variable `name`.
    pub fn will_define(&self, name: &str) -> bool {
        let sources = self
            .sources
            .borrow()
            .iter()
            .filter_map(Weak::upgrade)
            .collect();
        lookahead::finds_definition(sources, name)
    }

    fn mentioned(&self, name: &str) -> Option<Handle<Global>> {
        self.mentioned.borrow().get(name)?.get()?.downcast()
    }

    /// Whether code here uses `name`, which nothing has defined or imported.
    pub fn lacks(&self, name: &str) -> bool {
        self.mentioned(name).is_some()
    }

    /// The variable that a later definition of `symbol` will set.
    pub fn mention(&self, symbol: Value) -> Result<Handle<Global>> {
        let name = symbol.expect_symbol()?;
        if let Some(global) = self.mentioned(&name) {
            return Ok(global);
        }
        let global = Global::new(symbol, Value::UNBOUND)?;
        let entry = WeakValue::new(global.into())?;
        let mut mentioned = self.mentioned.borrow_mut();
        if mentioned.len() == mentioned.capacity() {
            mentioned.retain(|_, entry| entry.get().is_some());
            let survivors = mentioned.len();
            mentioned.make_room(survivors)?;
        }
        mentioned.insert(name, entry);
        Ok(global)
    }

    /// The variables, in no particular order.
    pub fn globals(&self) -> Vec<Handle<Global>> {
        let variable = |binding: &Binding| match binding {
            Binding::Global(global) => Some(*global),
            _ => None,
        };
        self.bindings
            .borrow()
            .values()
            .filter_map(variable)
            .collect()
    }

    /// Every name that has a meaning, in order.
    pub fn names(&self) -> Vec<String> {
        let bindings = self.bindings.borrow();
        let own = bindings
            .iter()
            .filter_map(|(symbol, binding)| match binding {
                Binding::Global(global) if global.get() == Value::UNBOUND => None,
                _ => symbol.symbol_name().filter(|name| !name.starts_with('%')),
            });
        let mut names: Vec<_> = own.map(|name| name.to_string()).collect();
        names.extend(self.imports.borrow().keys().map(|name| name.to_string()));
        if self.owner == Owner::Program {
            names.extend(
                (builtin::table().public_names)()
                    .into_iter()
                    .map(str::to_owned),
            );
        }
        names.sort_unstable();
        names.dedup();
        names
    }
}
