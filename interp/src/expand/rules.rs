//! `syntax-rules`: defining a macro, and choosing the rule for a use of it.

use std::rc::Rc;

use super::pattern::{Matcher, Pattern};
use super::scope::Renaming;
use super::template::{Template, Transcriber};
use super::{Binding, Expander, Form, Scope, base_symbol, is_identifier};
use crate::print::{Style, brief};
use crate::value::Value;
use crate::value::error::Result;

pub struct Macro {
    rules: Vec<Rule>,
    scope: Scope,
}

struct Rule {
    /// As it was written, for messages.
    source: Value,
    pattern: Pattern,
    variable_count: usize,
    template: Template,
}

/// What the identifiers in one rule stand for.
pub(super) struct Vocabulary<'a> {
    ellipsis: Option<Value>,
    /// Where the macro is being defined.
    scope: Scope,
    pub literals: &'a [Value],
    /// The pattern variables, each with the number of ellipses that follow it.
    pub variables: Vec<(Value, usize)>,
}

impl Vocabulary<'_> {
    pub fn is_ellipsis(&self, datum: Value) -> bool {
        let is_standard = || self.scope.is_word(datum, "...");
        self.ellipsis
            .map_or_else(is_standard, |custom| custom == datum)
            && !self.literals.contains(&datum)
    }

    pub fn is_wildcard(&self, datum: Value) -> bool {
        base_symbol(datum).is_symbol_named("_") || self.scope.is_word(datum, "_")
    }

    pub fn variable(&self, identifier: Value) -> Option<usize> {
        self.variables
            .iter()
            .position(|(name, _)| *name == identifier)
    }
}

impl Expander {
    /// The meaning that a syntax definition gives to its name.
    pub(super) fn transformer(&mut self, form: &Form, scope: Scope) -> Result<Binding> {
        let (form, keyword) = self.expand_head(form, scope)?;
        if is_identifier(form.datum)
            && let syntax @ (Binding::Macro(_) | Binding::Keyword(_)) = scope.lookup(form.datum)?
        {
            return Ok(syntax);
        }
        // Portable code chooses a transformer with `cond-expand`.
        if let Some(keyword) = keyword.filter(|keyword| keyword.name == "cond-expand") {
            let clauses = self.operands(keyword, &form)?;
            if let [chosen] = &self.cond_expand(&clauses, scope)?[..] {
                return self.nested(|this| this.transformer(chosen, scope));
            }
        }
        let Some(keyword) = keyword.filter(|keyword| keyword.name == "syntax-rules") else {
            return Err(form.error("a macro is defined with syntax-rules, not with"));
        };
        let operands = self.operands(keyword, &form)?;
        let (ellipsis, literals, rules) = match &operands[..] {
            [name, literals, rules @ ..] if is_identifier(name.datum) => {
                (Some(name.datum), literals, rules)
            }
            [literals, rules @ ..] => (None, literals, rules),
            [] => return Err(keyword.malformed(&form)),
        };
        let literals = self
            .parts(literals)?
            .iter()
            .map(Form::identifier)
            .collect::<Result<Vec<_>>>()?;
        let rules = rules.iter().map(|rule| {
            let vocabulary = Vocabulary {
                ellipsis,
                scope,
                literals: &literals,
                variables: Vec::new(),
            };
            self.rule(rule, vocabulary)
                .map_err(|error| error.at(rule.span.clone()))
        });
        Ok(Binding::Macro(Rc::new(Macro {
            rules: rules.collect::<Result<_>>()?,
            scope,
        })))
    }

    fn rule(&mut self, rule: &Form, mut vocabulary: Vocabulary) -> Result<Rule> {
        let malformed = || rule.error("expected a rule ((keyword pattern ...) template), got");
        let [source, template] = self.parts(rule)?.try_into().map_err(|_| malformed())?;
        let (_keyword, operands) = source.datum.split().ok_or_else(malformed)?;
        let pattern = self.pattern(&self.part(operands, &source), &mut vocabulary, 0)?;
        let template = self.template(&template, &vocabulary)?;
        Ok(Rule {
            source: source.datum,
            pattern,
            variable_count: vocabulary.variables.len(),
            template,
        })
    }

    pub(super) fn transcribe(&mut self, rules: &Macro, form: &Form, scope: Scope) -> Result<Value> {
        /// A step costs about as much time as this many pairs.
        const STEP: usize = 4;
        self.spend(STEP)?;
        let operands = form.datum.pair()?.cdr.get();
        for rule in &rules.rules {
            let mut matcher = Matcher::new(rule.variable_count, rules.scope, scope);
            if matcher.matches(&rule.pattern, operands)? {
                return Transcriber::new(self, &matcher.captures, Renaming::create(rules.scope)?)
                    .build(&rule.template);
            }
        }
        let patterns: Vec<_> = rules
            .rules
            .iter()
            .map(|rule| brief(rule.source, Style::Write))
            .collect();
        let error = form.error("no rule of this macro matches");
        Err(if patterns.is_empty() {
            error
        } else {
            error.help(format!("it takes {}", patterns.join("\n      or ")))
        })
    }
}
