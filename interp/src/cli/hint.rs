//! What to suggest for a name that has no definition.

use crate::expand::environment::Environment;
use crate::expand::libraries::{self, Library};
use crate::library;

pub fn for_unbound(name: &str) -> Option<String> {
    let (program, known) = (Environment::interaction().ok()?, libraries::known());
    let user = known
        .iter()
        .rfind(|library| library.environment.lacks(name));
    let exports = |library: &&Library| library.exports.iter().any(|(known, _)| **known == *name);
    let mut others = known.iter().map(|library| &**library);

    // A variable that is used before its definition has run is declared, so nobody lacks it.
    if user.is_none()
        && (program.defines(name)
            || known
                .iter()
                .any(|library| library.environment.defines(name)))
        && !program.lacks(name)
    {
        return Some("its definition has not run yet".to_owned());
    }
    let in_library = user.is_some() || !program.lacks(name);
    let exporter = others.clone().find(exports).map(|library| &*library.name);
    if let Some(exporter) = exporter.or_else(|| library::exporter(name).filter(|_| in_library)) {
        let user = user.map_or(
            if in_library {
                "this library"
            } else {
                "the program"
            },
            |user| &user.name,
        );
        return Some(format!(
            "{exporter} exports it, but {user} does not import it"
        ));
    }
    if let Some(owner) = others.find(|library| library.environment.defines(name)) {
        return Some(format!("{} defines it, but does not export it", owner.name));
    }
    let names = user.map_or(program, |library| library.environment).names();
    nearest(name, &names).map(|nearest| format!("did you mean {nearest}?"))
}

fn nearest<'a>(name: &str, names: &'a [String]) -> Option<&'a String> {
    let tolerance = (name.chars().count() / 3).min(3);
    let near = names
        .iter()
        .filter(|known| *known != name && known.len().abs_diff(name.len()) <= 8);
    let distances = near.map(|known| {
        (
            strsim::osa_distance(&known.to_lowercase(), &name.to_lowercase()),
            known,
        )
    });
    let (_, nearest) = distances
        .filter(|(distance, _)| *distance <= tolerance)
        .min()?;
    Some(nearest)
}
