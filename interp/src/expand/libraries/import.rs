//! `import`, and its import sets.

use std::rc::Rc;

use super::{Exports, Found, Library, Name};
use crate::expand::environment::{Environment, Export, Owner};
use crate::expand::{Expander, Form, Use, builtin};
use crate::print::{Style, brief};
use crate::value::error::{Error, Result};
use crate::value::{Handle, Value};

const USAGE: &str = "write (only set name ...), (except set name ...), (prefix set name) \
                     or (rename set (old new) ...)";

enum Modifier {
    Only(Vec<Rc<str>>),
    Except(Vec<Rc<str>>),
    Prefix(Rc<str>),
    /// Old and new names.
    Rename(Vec<[Rc<str>; 2]>),
}

impl Modifier {
    fn parse(set: Value, word: Value, operands: &[Value]) -> Result<Self> {
        let names = || {
            operands
                .iter()
                .map(|name| name.expect_symbol())
                .collect::<Result<_>>()
        };
        let renaming = |pair: &Value| match pair.to_vec().as_deref() {
            Ok([old, new]) => Ok([old.expect_symbol()?, new.expect_symbol()?]),
            _ => Err(Error::expected("(old-name new-name)", *pair)),
        };
        match (word.symbol_name().as_deref(), operands) {
            (Some("only"), _) => names().map(Self::Only),
            (Some("except"), _) => names().map(Self::Except),
            (Some("prefix"), [prefix]) => prefix.expect_symbol().map(Self::Prefix),
            (Some("rename"), _) => {
                let pairs: Result<_> = operands.iter().map(renaming).collect();
                pairs.map(Self::Rename)
            }
            _ => Err(Error::about("malformed import set:", set).help(USAGE)),
        }
    }

    /// A name that this mentions and `exports` lacks.
    fn stranger(&self, exports: &Exports) -> Option<&Rc<str>> {
        let is_missing = |name: &&Rc<str>| exports.iter().all(|(known, _)| known != *name);
        match self {
            Self::Only(names) | Self::Except(names) => names.iter().find(is_missing),
            Self::Prefix(_) => None,
            Self::Rename(pairs) => pairs.iter().map(|[old, _]| old).find(is_missing),
        }
    }

    fn apply(&self, exports: &mut Exports) {
        match self {
            Self::Only(names) => exports.retain(|(name, _)| names.contains(name)),
            Self::Except(names) => exports.retain(|(name, _)| !names.contains(name)),
            Self::Prefix(prefix) => {
                exports
                    .iter_mut()
                    .for_each(|(name, _)| *name = format!("{prefix}{name}").into());
            }
            Self::Rename(pairs) => {
                let renamed = renamed(pairs, exports);
                exports.retain(|(name, _)| pairs.iter().all(|[old, _]| old != name));
                exports.extend(renamed);
            }
        }
    }
}

fn renamed(pairs: &[[Rc<str>; 2]], exports: &Exports) -> Exports {
    let find = |old: &Rc<str>| exports.iter().rfind(|(name, _)| name == old);
    pairs
        .iter()
        .filter_map(|[old, new]| Some((new.clone(), find(old)?.1.clone())))
        .collect()
}

/// The name of the library in an import set, and each modifier with the set that it applies to,
/// innermost first.
fn parse_set(mut set: Value) -> Result<(Name, Vec<(Modifier, Value)>)> {
    const MAX_MODIFIERS: usize = 100;
    let mut modifiers = Vec::new();
    while let Ok([word, inner, operands @ ..]) = set.to_vec().as_deref()
        && inner.as_pair().is_some()
        && modifiers.len() < MAX_MODIFIERS
    {
        modifiers.insert(0, (Modifier::parse(set, *word, operands)?, *inner));
        set = *inner;
    }
    Ok((Name::parse(set)?, modifiers))
}

fn builtin_exports(groups: &[&str]) -> Result<Exports> {
    let environment = Environment::builtin()?;
    let export = |name: Rc<str>| (name.clone(), Export { environment, name });
    let names = groups
        .iter()
        .flat_map(|group| group.split_ascii_whitespace());
    Ok(names.map(Rc::from).map(export).collect())
}

/// A program sees every built-in name anyway, so importing some can only add names for them.
fn add_builtin_names(program: &Environment, modifiers: &[(Modifier, Value)]) -> Result<()> {
    let only_hides =
        |(modifier, _): &(Modifier, _)| matches!(modifier, Modifier::Only(_) | Modifier::Except(_));
    if modifiers.iter().all(only_hides) {
        return Ok(());
    }
    let mut exports = builtin_exports(&(builtin::table().public_names)())?;
    for (modifier, _) in modifiers {
        match modifier {
            Modifier::Only(_) | Modifier::Except(_) => {}
            Modifier::Prefix(_) => {
                modifier.apply(&mut exports);
                exports.retain(|(name, _)| !program.defines(name));
            }
            Modifier::Rename(pairs) => exports.extend(renamed(pairs, &exports)),
        }
    }
    exports.retain(|(name, export)| *name != export.name);
    exports
        .into_iter()
        .try_for_each(|(name, export)| program.import(name, export))
}

impl Expander {
    /// Stands for the calls that run the libraries.
    pub(in crate::expand) fn import_form(&mut self, this: &Use) -> Result<Vec<Form>> {
        let mut calls = Vec::new();
        for set in this.operands {
            if let Some(library) = self.import(set, this.scope.environment)?
                && !library.has_run()
            {
                let call = [builtin::global("%instantiate")?.get(), library.progress];
                calls.push(Form {
                    datum: Value::list(&call)?,
                    span: set.span.clone(),
                });
            }
        }
        Ok(calls)
    }

    /// Gives the library, unless it is built in.
    pub(super) fn import(
        &mut self,
        set: &Form,
        importer: Handle<Environment>,
    ) -> Result<Option<Rc<Library>>> {
        let imported = self
            .strip(set.datum)
            .and_then(|set| self.import_set(set, &importer));
        imported.map_err(|error| error.at(set.span.clone()))
    }

    fn import_set(&mut self, set: Value, importer: &Environment) -> Result<Option<Rc<Library>>> {
        let (name, modifiers) = parse_set(set)?;
        let (mut exports, library) = match self.find_library(&name)? {
            Found::Builtin(_) if importer.owner == Owner::Program => {
                return add_builtin_names(importer, &modifiers).map(|()| None);
            }
            Found::Builtin(groups) => (builtin_exports(groups)?, None),
            Found::Defined(library) => (library.exports.clone(), Some(library)),
        };
        for (modifier, inner) in &modifiers {
            if let Some(name) = modifier.stranger(&exports) {
                let message = format!("{} does not export", brief(*inner, Style::Write));
                return Err(Error::about(message, Value::symbol(name)?));
            }
            modifier.apply(&mut exports);
        }
        for (name, export) in exports {
            importer.import(name, export)?;
        }
        Ok(library)
    }
}
