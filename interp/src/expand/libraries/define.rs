//! `define-library`, and its declarations.

use std::path::Path;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::{Exports, Library, Name, register};
use crate::expand::ast::Expr;
use crate::expand::environment::{Environment, Owner};
use crate::expand::program::form_thunk;
use crate::expand::{Expander, Form, Scope, Use};
use crate::value::Value;
use crate::value::error::{Error, Result};
use crate::value::symbol::base_symbol;

/// What the declarations of a library add up to.
#[derive(Default)]
struct Declared {
    exports: Vec<Form>,
    /// The progress of each library that must run first.
    needs: Vec<Value>,
    body: Vec<Form>,
}

fn name_of(form: &Form) -> Result<Rc<str>> {
    base_symbol(form.identifier()?).expect_symbol()
}

impl Expander {
    pub(in crate::expand) fn define_library_form(&mut self, this: &Use) -> Result<Vec<Form>> {
        if !this.scope.is_top_level() {
            return Err(this
                .form
                .error("a library must be defined at the top level:"));
        }
        let [name, declarations @ ..] = this.operands else {
            return Err(this.malformed());
        };
        self.define_library(name, declarations, false)
            .map(|_| Vec::new())
    }

    /// Gives their names.
    pub(super) fn define_libraries_in(&mut self, path: &Path) -> Result<Vec<String>> {
        let (mut pending, mut names) = (self.read_file(path, false)?, Vec::new());
        pending.reverse();
        while let Some(form) = pending.pop() {
            let (word, operands) = self.declaration(&form)?;
            match (&*word, &operands[..]) {
                ("define-library", [name, declarations @ ..]) => {
                    names.push(self.define_library(name, declarations, true)?);
                }
                ("cond-expand", clauses) => {
                    let scope = Scope::top_level(Environment::builtin()?);
                    pending.extend(self.cond_expand(clauses, scope)?.into_iter().rev());
                }
                _ => return Err(form.error("expected (define-library name declaration ...), got")),
            }
        }
        Ok(names)
    }

    /// The word that a form starts with, which no binding can change, and the rest of it.
    fn declaration(&mut self, form: &Form) -> Result<(Rc<str>, Vec<Form>)> {
        let mut parts = self.parts(form)?.into_iter();
        let word = parts
            .next()
            .and_then(|head| base_symbol(head.datum).symbol_name());
        Ok((word.unwrap_or_default(), parts.collect()))
    }

    fn define_library(
        &mut self,
        name: &Form,
        declarations: &[Form],
        is_from_file: bool,
    ) -> Result<String> {
        let parsed = Name::parse(self.strip(name.datum)?);
        let name = parsed.map_err(|error| error.at(name.span.clone()))?;
        self.refuse_circle(&name)?;
        let scope = Scope::top_level(Environment::new(Owner::Library)?);

        self.importers.push(name.text.clone());
        let declared = self.declare(declarations, scope);
        self.importers.pop();
        let Declared {
            exports,
            needs: mut steps,
            body,
        } = declared?;

        for expression in self.library_body(&body, scope)? {
            if !matches!(expression, Expr::Constant(_)) {
                steps.push(form_thunk(expression)?);
            }
        }
        register(Library {
            name: name.text.clone(),
            environment: scope.environment,
            exports: self.exports(&exports, &name, scope)?,
            progress: Value::vector_of(&[name.datum, Value::list(&steps)?])?,
            is_from_file,
        });
        Ok(name.text)
    }

    /// Carries out the imports, and collects the rest.
    fn declare(&mut self, declarations: &[Form], scope: Scope) -> Result<Declared> {
        let mut pending: Vec<_> = declarations.iter().rev().cloned().collect();
        let mut declared = Declared::default();
        while let Some(form) = pending.pop() {
            let more = self.take_declaration(&form, &mut declared, scope);
            pending.extend(
                more.map_err(|error| error.at(form.span.clone()))?
                    .into_iter()
                    .rev(),
            );
        }
        Ok(declared)
    }

    /// Gives the declarations that this one stands for, if it is of that kind.
    fn take_declaration(
        &mut self,
        form: &Form,
        declared: &mut Declared,
        scope: Scope,
    ) -> Result<Vec<Form>> {
        let (word, operands) = self.declaration(form)?;
        match &*word {
            "cond-expand" => return self.cond_expand(&operands, scope),
            "include-library-declarations" => return self.include(form, &operands, false),
            "export" => declared.exports.extend(operands),
            "import" => {
                for set in &operands {
                    let library = self.import(set, scope.environment)?;
                    declared
                        .needs
                        .extend(library.map(|library| library.progress));
                }
            }
            "begin" => declared.body.extend(operands),
            "include" => declared.body.extend(self.include(form, &operands, false)?),
            "include-ci" => declared.body.extend(self.include(form, &operands, true)?),
            _ => {
                return Err(form.error("expected a library declaration, got").help(
                    "there are export, import, begin, include, include-ci, \
                     include-library-declarations and cond-expand; code goes inside (begin ...)",
                ));
            }
        }
        Ok(Vec::new())
    }

    fn exports(
        &mut self,
        specifications: &[Form],
        library: &Name,
        scope: Scope,
    ) -> Result<Exports> {
        let (mut exports, mut taken) = (Exports::new(), FxHashMap::default());
        for specification in specifications {
            let (inside, outside) = self.export_names(specification)?;
            let name = name_of(&inside)?;
            let Some(export) = Environment::origin(scope.environment, &name) else {
                let error = inside.error(format!(
                    "{} exports a name that it neither defines nor imports:",
                    library.text
                ));
                return Err(
                    match scope.environment.lacks("define")
                        || scope.environment.lacks("define-syntax")
                    {
                        true => {
                            error.help("a library needs (import (scheme base)) to define anything")
                        }
                        false => error,
                    },
                );
            };
            match taken.insert(outside.clone(), export.clone()) {
                None => exports.push((outside, export)),
                Some(earlier) if earlier == export => {}
                Some(_) => {
                    let error = Error::new(format!("two things are exported as {outside}"));
                    return Err(error.at(specification.span.clone()));
                }
            }
        }
        Ok(exports)
    }

    /// What an export is called inside the library, and outside.
    fn export_names(&mut self, specification: &Form) -> Result<(Form, Rc<str>)> {
        if specification.datum.as_pair().is_none() {
            return Ok((specification.clone(), name_of(specification)?));
        }
        let (word, operands) = self.declaration(specification)?;
        match (&*word, &operands[..]) {
            ("rename", [inside, outside]) => Ok((inside.clone(), name_of(outside)?)),
            _ => Err(specification.error("expected a name or (rename inside outside), got")),
        }
    }
}
