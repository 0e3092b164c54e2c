//! The answer of [`why_alive`](crate::why_alive), and its wording.

use std::fmt;

use besom_alloc::debug::CallStack;

use super::anchor::Anchor;
use super::checks;
use super::names::{NAMES, SiteId};
use super::symbol::Symbols;
use crate::heap::Kind;

/// Of a longer chain, this many links are shown at each end.
const SHOWN_AT_EACH_END: usize = 8;

/// An address, inverted so that it keeps nothing alive.
#[derive(Clone, Copy)]
pub struct Hidden(usize);

impl Hidden {
    #[inline(always)]
    pub fn new(address: usize) -> Self {
        Self(!address)
    }

    pub fn get(self) -> usize {
        !self.0
    }
}

/// A value in memory that is not scanned, being aligned below a word. The bytes that an enum's variant
/// leaves unused come from the stack, and could be the very addresses that are hidden.
#[derive(Clone, Copy)]
#[repr(Rust, packed)]
struct Unscanned<T: Copy>(T);

/// One cell of a chain.
#[derive(Clone, Copy)]
pub struct ChainLink {
    /// The word that points to it: a root, or a part of the link before.
    pub slot: Hidden,
    pub start: Hidden,
    pub size: usize,
    pub kind: Kind,
    pub site: SiteId,
    /// The key, if it is a weak-map entry.
    pub key: Option<Hidden>,
}

impl ChainLink {
    /// As the program knows it, if it is a checked block.
    fn without_guards(self) -> Self {
        checks::find(self.start.get()).map_or(self, |block| Self {
            start: Hidden::new(block.address),
            size: block.size,
            ..self
        })
    }
}

/// A root, and the objects and blocks that lead from it to an object. See
/// [`why_alive`](crate::why_alive). It keeps none of them alive.
///
/// It displays as one line for the root and one for each step, without the middle of a long chain.
/// The wording is for people, and may change. A global is named if binutils' `nm` is installed and
/// the program has symbols.
#[derive(Clone)]
pub struct Chain {
    /// And where the first link was allocated, if it is a checked orphan.
    anchor: Box<Unscanned<(Anchor, Option<CallStack>)>>,
    /// After a gap, the first link is there only to give the second its offset.
    links: Vec<Unscanned<ChainLink>>,
    omitted: usize,
}

impl Chain {
    pub(super) fn new(anchor: Anchor, links: impl ExactSizeIterator<Item = ChainLink>) -> Self {
        let omitted = Some(links.len().saturating_sub(2 * SHOWN_AT_EACH_END))
            .filter(|&omitted| omitted > 1)
            .unwrap_or(0);
        let gap = SHOWN_AT_EACH_END..SHOWN_AT_EACH_END + omitted - 1;
        let links: Vec<_> = links
            .enumerate()
            .filter(|(number, _)| !gap.contains(number))
            .map(|(_, link)| Unscanned(link.without_guards()))
            .collect();
        let orphan =
            checks::find(links[0].0.start.get()).filter(|_| matches!(anchor, Anchor::Orphan));
        Self {
            anchor: Box::new(Unscanned((anchor, orphan.map(|block| block.allocated_at)))),
            links,
            omitted,
        }
    }

    fn write_anchor(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ((anchor, site), slot) = (self.anchor.0, self.links[0].0.slot.get());
        formatter.write_str(&anchor.name(slot, &mut Symbols::default()))?;
        if anchor.needs_address() {
            write!(formatter, ", at {slot:#x}")?;
        }
        if let Some(site) = site {
            write!(formatter, "\n  allocated at {site}")?;
        }
        Ok(())
    }
}

impl fmt::Display for ChainLink {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (start, size) = (self.start.get(), self.size);
        write!(formatter, "{start:#x}, ")?;
        match (self.kind, self.key) {
            (_, Some(key)) => write!(
                formatter,
                "a weak entry whose key {:#x} is alive",
                key.get()
            ),
            (Kind::Weak, None) => formatter.write_str("a cleared weak entry"),
            (Kind::Droppable, _) => {
                write!(formatter, "an object of {size} bytes with a destructor")
            }
            (Kind::Atomic, _) => write!(formatter, "a pointer-free object of {size} bytes"),
            (Kind::Scanned, _) => write!(formatter, "an object of {size} bytes"),
            (Kind::Counted, _) => write!(formatter, "a counted value of {size} bytes"),
            _ => write!(formatter, "an owned block of {size} bytes"),
        }?;
        let site = NAMES.lock().site(self.site).cloned();
        site.filter(|site| !site.name.is_empty() || site.place.is_some())
            .map_or(Ok(()), |site| {
                write!(formatter, ": {}", site.or_called("made"))
            })
    }
}

impl fmt::Display for Chain {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write_anchor(formatter)?;
        write!(formatter, "\n  -> {}", { self.links[0].0 })?;
        for (number, &[Unscanned(from), Unscanned(to)]) in (1..).zip(self.links.array_windows()) {
            if number == SHOWN_AT_EACH_END && self.omitted > 0 {
                write!(formatter, "\n  ... {} more ...", self.omitted)?;
            } else {
                let offset = to.slot.get().wrapping_sub(from.start.get()).cast_signed();
                write!(formatter, "\n  {offset:+} -> {to}")?;
            }
        }
        Ok(())
    }
}

impl fmt::Debug for Chain {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}
