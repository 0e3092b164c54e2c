//! Which of the condemned cells lie on cycles.
//!
//! The graph has those cells, and the owned cells that are claimed. An edge is a handle, or any pointer into
//! an owned cell. It does not go on through a `Gc`: a dead one's destructor lets go of its handles anyway.
//!
//! This is Gabow's search for strongly connected components, with its stacks kept apart from the thread's.
//! It reads each cell once. Nothing that the collector can see leads to these cells, so it needs no stop.

use std::io;
use std::sync::atomic::Ordering::Relaxed;

use super::header;
use super::numbering::{Numbering, Selection};
use crate::collector::finalize::claims::{for_each_target, is_handle};
use crate::counts::{CountedHeader, Maker};
use crate::heap::read::for_each_word;
use crate::heap::{Cell, Heap, Kind, Scope};
use crate::platform::arch::{CACHE_LINE, prefetch};
use crate::scratch::List;

/// Stands in for the place of a cell whose component is complete.
const DONE: u32 = u32::MAX;

/// The addresses of the condemned cells that lie on cycles, each after its maker.
pub fn find_members(heap: &Heap, scope: Scope) -> io::Result<List<(Maker, usize)>> {
    let mut selection = Selection::new(heap)?;
    for block in heap.blocks_within(scope, &Kind::OWNED_SCANNED) {
        selection.add(block, |group| {
            let notes = heap.tables.notes(block, group);
            notes.claimed.load(Relaxed) & !notes.spent.load(Relaxed)
        })?;
    }
    let (numbering, count) = selection.number();
    if count >= DONE as usize {
        return Err(io::ErrorKind::OutOfMemory.into());
    }
    let mut search = CycleSearch {
        heap,
        numbering: &numbering,
        places: List::zeroed(count)?,
        open: List::new()?,
        components: List::new()?,
        steps: List::new()?,
        members: List::new()?,
    };
    for (block, group, numbered) in numbering.counted_groups(heap) {
        Cell::among(block, group, numbered.cells).for_each(|cell| fetch_targets(heap, cell));
        for (cell, number) in Cell::among(block, group, numbered.cells).zip(numbered.first..) {
            if search.places[number] == 0 {
                search.start_from(Vertex::new(cell, number))?;
            }
        }
    }
    Ok(search.members)
}

/// Starts to fetch what the first words of `cell` point to. The search itself goes on too soon for that to help.
#[inline(always)]
fn fetch_targets(heap: &Heap, cell: Cell) {
    let (span, reserved) = (cell.span(), heap.tables.reserved());
    let first = span.start..span.end.min(span.start + 2 * CACHE_LINE);
    for_each_word(heap, first, |_, word| {
        if reserved.contains(&word) {
            prefetch(word);
            prefetch(word + CACHE_LINE - 1);
        }
    });
}

/// A cell of the graph.
#[derive(Clone, Copy)]
struct Vertex {
    start: usize,
    number: u32,
    is_counted: bool,
}

impl Vertex {
    #[inline(always)]
    fn new(cell: Cell, number: usize) -> Self {
        Self {
            start: cell.span().start,
            number: number as u32,
            is_counted: cell.block.kind == Kind::Counted,
        }
    }
}

/// A stretch of the open cells that is known to be strongly connected. It ends where the next begins.
#[derive(Clone, Copy)]
struct Component {
    first_place: u32,
    /// One of a single cell has none, unless that points to itself.
    has_cycle: bool,
}

/// What a recursive search would keep in its frames.
#[derive(Clone, Copy)]
enum SearchStep {
    /// To follow an edge to this cell.
    Follow(Vertex),
    /// To return from the cell in this place.
    Leave(u32),
}

struct CycleSearch<'a> {
    heap: &'a Heap,
    numbering: &'a Numbering,
    /// For each cell: 0 until it is visited, then its place among the open ones from 1, and then [`DONE`].
    places: List<u32>,
    /// The cells that have been visited and whose components may still grow, in that order.
    open: List<Vertex>,
    components: List<Component>,
    steps: List<SearchStep>,
    members: List<(Maker, usize)>,
}

impl CycleSearch<'_> {
    fn start_from(&mut self, node: Vertex) -> io::Result<()> {
        self.visit(node)?;
        while let Some(step) = self.steps.pop() {
            match step {
                SearchStep::Leave(place) => self.leave(place)?,
                SearchStep::Follow(node) => match self.places[node.number as usize] {
                    0 => self.visit(node)?,
                    DONE => {}
                    place => self.close_cycle(place),
                },
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn visit(&mut self, node: Vertex) -> io::Result<()> {
        let block = self.heap.block_at(node.start);
        let Some(block) = block.filter(|_| !node.is_counted || may_own_handles(node.start)) else {
            self.places[node.number as usize] = DONE;
            return Ok(());
        };
        let place = self.open.push(node)? as u32 + 1;
        self.places[node.number as usize] = place;
        self.components.push(Component {
            first_place: place,
            has_cycle: false,
        })?;
        self.steps.push(SearchStep::Leave(place))?;

        let mut words = Cell::at(block, node.start).span();
        words.start += usize::from(node.is_counted) * size_of::<CountedHeader>();
        let mut outcome = Ok(0);
        for_each_target(self.heap, words, |_, word, target| {
            if (target.block.kind == Kind::OwnedScanned || is_handle(word, target))
                && let Some(number) = self.numbering.number_of(target)
                && self.places[number] != DONE
                && outcome.is_ok()
            {
                outcome = (self.steps).push(SearchStep::Follow(Vertex::new(target, number)));
            }
        });
        outcome.map(drop)
    }

    /// Deals with an edge back to the open cell in `place`: all since then are one component with it.
    #[inline(always)]
    fn close_cycle(&mut self, place: u32) {
        while let Some(last) = self.components.last_mut() {
            if last.first_place <= place {
                last.has_cycle = true;
                return;
            }
            self.components.pop();
        }
    }

    /// Completes the last component, if it began with the cell in `place`.
    #[inline(always)]
    fn leave(&mut self, place: u32) -> io::Result<()> {
        let last = self.components.last().copied();
        let Some(component) = last.filter(|last| last.first_place == place) else {
            return Ok(());
        };
        self.components.pop();
        while self.open.len() >= place as usize {
            let node = self.open.pop().expect("places count from 1");
            self.places[node.number as usize] = DONE;
            if node.is_counted && component.has_cycle {
                self.members
                    .push((header(node.start).state.maker(), node.start))?;
            }
        }
        Ok(())
    }
}

/// Whether dropping the value in a condemned cell could let go of a handle.
#[inline(always)]
fn may_own_handles(start: usize) -> bool {
    let header = header(start);
    let value_type = header.state.value_type();
    header.handles_to_find().is_some() && value_type.is_some_and(|known| known.drop.is_some())
}
