//! Finding the most telling chain from a root to an object.

use std::io;

use super::chain::{Anchor, Chain, Hidden, Link};
use super::checks;
use super::scratch::{CellSet, List};
use super::search::{
    Obstacle, RootWord, Search, Step, cells_of, entry_in, for_each_root, try_for_each_word,
};
use crate::collector::{Collector, Origin, Roots};
use crate::heap::{Cell, Heap, Kind};
use crate::local::Caches;
use crate::os::text::{self, Lossy, Text};

/// See [`crate::why_alive`].
pub fn why_alive(
    collector: &Collector,
    heap: &Heap,
    caches: &Caches,
    address: Hidden,
) -> Option<Chain> {
    let outcome = collector.inspect(|roots| explain(heap, caches, roots, address.get()));
    match outcome.map_err(Obstacle::World).flatten() {
        Ok(found) => found.map(|(anchor, links)| Chain::new(anchor, links.iter().rev().copied())),
        Err(obstacle) => {
            text::say(format_args!(
                "cannot say why an object is alive: {obstacle}"
            ));
            None
        }
    }
}

/// The roots, in the order in which they are tried.
#[derive(Clone, Copy)]
enum Round {
    /// Globals, thread-locals and added ranges.
    Lasting,
    Stacks,
    Due,
    /// Any root, for the object that it points just past. Most such roots mean the next object.
    PastTheEnd,
    /// Pieces of handles on stacks. Most are integers that only look like one.
    Pieces,
}

impl Round {
    /// The address that `root` keeps in this round.
    fn pick(self, heap: &Heap, root: RootWord<'_>) -> Option<usize> {
        match (self, root.origin) {
            _ if root.is_piece => matches!(self, Self::Pieces).then_some(root.value),
            (Self::Lasting, Origin::Globals(_) | Origin::ThreadLocals(_) | Origin::Added)
            | (Self::Stacks, Origin::Stack(_) | Origin::Parked { .. } | Origin::Coroutine)
            | (Self::Due, Origin::Due) => Some(root.value),
            (Self::PastTheEnd, _) => root.object_before(heap),
            _ => None,
        }
    }
}

/// The root and the links, last first. The world is stopped.
#[inline(never)]
fn explain(
    heap: &Heap,
    caches: &Caches,
    roots: &Roots<'_>,
    address: usize,
) -> Result<Option<(Anchor, List<Link>)>, Obstacle> {
    let is_handed_out = |cell: &Cell| {
        let start = cell.span().start;
        let is_in_quarantine = checks::find(start).is_some_and(|block| block.freed_at.is_some());
        !is_in_quarantine
            && !caches.iter().any(|cache| {
                cache.runs().any(|run| run.remainder().contains(&start))
                    || cache.owned_stock().any(|free| free == start)
            })
    };
    let Some(target) = heap.cell_at(address).filter(is_handed_out) else {
        return Ok(None);
    };
    let goal = target.span();
    let mut search = Search::new(heap, goal.clone())?;
    let mut callers_copy = None;
    for round in [
        Round::Lasting,
        Round::Stacks,
        Round::Due,
        Round::PastTheEnd,
        Round::Pieces,
    ] {
        for_each_root(heap, roots, |root| match round.pick(heap, root) {
            Some(kept) if root.is_callers && goal.contains(&kept) => {
                callers_copy.get_or_insert((kept, root.slot));
                Ok(())
            }
            // Nor does the caller's copy count for the object before.
            Some(_) if root.is_callers && goal.contains(&root.value) => Ok(()),
            Some(kept) => search.begin_at(kept, root.slot),
            None => Ok(()),
        })?;
        search.spread()?;
    }
    if !search.has_arrived() {
        spread_from_orphans(heap, caches, &mut search, callers_copy.map(|_| target))?;
    }
    if let Some((kept, slot)) = callers_copy {
        search.begin_at(kept, slot)?;
    }
    let Some(first) = search.way_back().last() else {
        return Ok(None);
    };
    let mut links = List::new()?;
    for step in search.way_back() {
        links.push(link_for(heap, step))?;
    }
    Ok(Some((anchor_at(heap, roots, first)?, links)))
}

/// Goes on from the owned cells that no root reaches and no dying object claims. What `held` reaches
/// has an owner too: the caller.
fn spread_from_orphans(
    heap: &Heap,
    caches: &Caches,
    search: &mut Search<'_>,
    held: Option<Cell>,
) -> io::Result<()> {
    let (mut claimed, mut pending) = (CellSet::new(heap.tables.grown())?, List::new()?);
    let will_be_dropped = |cell: &Cell| {
        // SAFETY: it is an allocated, droppable cell.
        unsafe { caches.queue_for(cell.span().start) }.is_some()
    };
    let mut claimants = cells_of(heap, Kind::Droppable)
        .filter(will_be_dropped)
        .chain(held);
    while let Some(cell) = pending.pop().or_else(|| claimants.next()) {
        if !search.has_reached(cell) && claimed.insert(cell) {
            owned_targets(heap, cell, |target| pending.push(target).map(drop))?;
        }
    }

    // An orphan that another points to is only a part of what was lost, so it is tried later.
    let orphans = || {
        cells_of(heap, Kind::OwnedScanned)
            .filter(|&cell| !claimed.contains(cell) && !heap.tables.is_spent(cell))
    };
    let mut parts = CellSet::new(heap.tables.grown())?;
    for orphan in orphans().filter(|&cell| !search.has_reached(cell)) {
        owned_targets(heap, orphan, |part| {
            parts.insert(part);
            Ok(())
        })?;
    }
    for are_parts in [false, true] {
        orphans()
            .filter(|&cell| parts.contains(cell) == are_parts)
            .try_for_each(|cell| search.begin_at(cell.span().start, 0))?;
        search.spread()?;
    }
    Ok(())
}

/// Visits the scanned, owned cells that `cell` points to.
fn owned_targets(
    heap: &Heap,
    cell: Cell,
    mut visit: impl FnMut(Cell) -> io::Result<()>,
) -> io::Result<()> {
    if !cell.block.kind.is_scanned() {
        return Ok(());
    }
    try_for_each_word(heap, cell, |_, word| {
        let target = heap
            .cell_at(word)
            .filter(|target| target.block.kind == Kind::OwnedScanned);
        target.map_or(Ok(()), &mut visit)
    })
}

fn link_for(heap: &Heap, step: Step) -> Link {
    let cell = heap.cell_at(step.address);
    let cell = cell.expect("nothing is freed while the world is stopped");
    Link {
        slot: Hidden::new(step.slot),
        start: Hidden::new(cell.span().start),
        size: cell.block.cell_size,
        kind: cell.block.kind,
        key: entry_in(heap, cell).map(|(key, _)| Hidden::new(key.span().start)),
    }
}

/// Whose the root is that `first` began at.
fn anchor_at(heap: &Heap, roots: &Roots<'_>, first: Step) -> Result<Anchor, Obstacle> {
    let (slot, mut anchor) = (first.slot, Anchor::Orphan);
    // One slot may be both a whole pointer and a piece of another.
    let leads_there = |root: RootWord<'_>| {
        root.value == first.address || root.object_before(heap) == Some(first.address)
    };
    for_each_root(heap, roots, |root| {
        // A thread's thread-locals may lie at the top of its stack. They come after it.
        if root.slot == slot && leads_there(root) {
            anchor = match root.origin {
                Origin::Stack(thread)
                | Origin::Summarised(thread)
                | Origin::Parked { thread, .. } => Anchor::Stack {
                    thread: Text::new(format_args!("{thread}")),
                    is_callers: root.is_callers,
                    is_piece: root.is_piece,
                },
                Origin::ThreadLocals(thread) => {
                    Anchor::ThreadLocals(Text::new(format_args!("{thread}")))
                }
                Origin::Globals(module) => Anchor::Global {
                    library: Text::new(format_args!("{}", Lossy(module.path()))),
                    offset: slot - module.base(),
                },
                Origin::Coroutine if root.is_piece => Anchor::PieceOnCoroutine,
                Origin::Coroutine | Origin::BelowCaller => Anchor::Coroutine,
                Origin::Added => Anchor::Added,
                Origin::Due => Anchor::Due,
            };
        }
        Ok(())
    })?;
    Ok(anchor)
}
