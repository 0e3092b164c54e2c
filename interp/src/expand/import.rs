//! The forms that look outside the program: `import`, `include` and `cond-expand`.

use std::path::PathBuf;

use super::environment::Environment;
use super::program::Program;
use super::{Expander, Form, Use, base_symbol};
use crate::print::{Style, brief};
use crate::value::Value;
use crate::value::error::{Error, Result};
use crate::value::source::Source;

pub const FEATURES: [&str; 13] = [
    "r7rs",
    "exact-closed",
    "ratios",
    "ieee-float",
    "full-unicode",
    "srfi-69",
    "besom",
    "posix",
    "unix",
    "linux",
    "gnu-linux",
    "x86-64",
    "little-endian",
];

const SCHEME_LIBRARIES: [&str; 15] = [
    "base",
    "case-lambda",
    "char",
    "cxr",
    "eval",
    "file",
    "inexact",
    "lazy",
    "load",
    "process-context",
    "r5rs",
    "read",
    "repl",
    "time",
    "write",
];

/// Hash tables, and the SRFIs that R7RS took in whole.
const SRFIS: [i64; 10] = [0, 6, 9, 11, 16, 23, 34, 39, 69, 87];

fn is_library(name: Value) -> bool {
    match name.to_vec().as_deref() {
        Ok(&[group, name]) if group.is_symbol_named("scheme") => SCHEME_LIBRARIES
            .iter()
            .any(|known| name.is_symbol_named(known)),
        Ok(&[group, number]) if group.is_symbol_named("srfi") => number
            .as_fixnum()
            .is_some_and(|number| SRFIS.contains(&number)),
        _ => false,
    }
}

/// Every library is visible from the start, so an import only checks the name and adds renamings.
pub fn import(environment: &Environment, mut set: Value) -> Result<()> {
    const MAX_MODIFIERS: usize = 100;
    let mut modifiers = Vec::new();
    while let [modifier, inner, operands @ ..] = &set.to_vec()?[..]
        && inner.as_pair().is_some()
        && modifiers.len() < MAX_MODIFIERS
    {
        modifiers.push((modifier.expect_symbol()?, operands.to_vec()));
        set = *inner;
    }
    if brief(set, Style::Write) == "(scheme complex)" {
        return Err(Error::unsupported_complex());
    }
    if !is_library(set) {
        let known = SCHEME_LIBRARIES.join(", ");
        return Err(Error::about("unknown library", set).help(format!(
            "there are (srfi 69) and (scheme NAME), where NAME is one of {known}"
        )));
    }
    for (modifier, operands) in modifiers.into_iter().rev() {
        match (&*modifier, &operands[..]) {
            ("only" | "except", _) => {}
            ("prefix", [prefix]) => environment.add_prefix(prefix.expect_symbol()?),
            ("rename", renamings) => rename(environment, renamings)?,
            _ => {
                return Err(Error::new(format!(
                    "malformed import set: ({modifier} ...)"
                )));
            }
        }
    }
    Ok(())
}

fn rename(environment: &Environment, renamings: &[Value]) -> Result<()> {
    let mut bindings = Vec::new();
    for renaming in renamings {
        let [old, new] = renaming.to_vec()?[..] else {
            return Err(Error::expected("(old-name new-name)", *renaming));
        };
        new.expect_symbol()?;
        bindings.push((new, environment.lookup(old)?.imported_as(new)?));
    }
    bindings
        .into_iter()
        .for_each(|(name, binding)| environment.bind(name, binding));
    Ok(())
}

impl Expander {
    pub(super) fn import_form(&mut self, this: &Use) -> Result<Vec<Form>> {
        for set in this.operands {
            let imported = import(&this.scope.environment, self.strip(set.datum)?);
            imported.map_err(|error| error.at(set.span.clone()))?;
        }
        Ok(Vec::new())
    }

    pub(super) fn include(&mut self, this: &Use, fold_case: bool) -> Result<Vec<Form>> {
        /// Makes a file that includes itself run into the limit on expansion soon.
        const COST_OF_FILE: usize = 1000;
        let folder = this
            .form
            .span
            .as_ref()
            .map_or_else(PathBuf::new, |span| span.source.folder.clone());
        let mut forms = Vec::new();
        for name in this.operands {
            self.spend(COST_OF_FILE)?;
            let program = Program::new(Source::open(&folder.join(name.datum.text()?))?, fold_case);
            while let Some(form) = program.read(&mut self.spans)? {
                forms.push(form);
            }
        }
        Ok(forms)
    }

    pub(super) fn cond_expand(&mut self, this: &Use) -> Result<Vec<Form>> {
        for clause in this.operands {
            let parts = self.parts(clause)?;
            let [requirement, body @ ..] = &parts[..] else {
                return Err(this.malformed());
            };
            if this.scope.is_word(requirement.datum, "else") || self.is_met(requirement)? {
                return Ok(body.to_vec());
            }
        }
        Ok(Vec::new())
    }

    fn is_met(&mut self, requirement: &Form) -> Result<bool> {
        if let Some(feature) = base_symbol(requirement.datum).symbol_name() {
            return Ok(FEATURES.contains(&&*feature));
        }
        let parts = self.parts(requirement)?;
        let operator = parts
            .first()
            .and_then(|head| base_symbol(head.datum).symbol_name());
        self.nested(|this| match (operator.as_deref(), &parts[..]) {
            (Some("library"), [_, name]) => Ok(is_library(this.strip(name.datum)?)),
            (Some("not"), [_, inner]) => Ok(!this.is_met(inner)?),
            (Some("and"), [_, all @ ..]) => all
                .iter()
                .try_fold(true, |met, r| Ok(met && this.is_met(r)?)),
            (Some("or"), [_, any @ ..]) => any
                .iter()
                .try_fold(false, |met, r| Ok(met || this.is_met(r)?)),
            _ => Err(requirement.error("expected a feature requirement, got")),
        })
    }
}
