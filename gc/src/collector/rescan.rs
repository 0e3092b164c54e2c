//! Scanning pages again: those that the program has written, and those put off by a full stack.

use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Relaxed};

use super::job::{Job, halve};
use super::marker::Marker;
use crate::heap::read::for_each_word;
use crate::heap::{Block, GROUP_CELLS, Kind, bits};
use crate::os::memory::{PAGE, overlap};

/// How many pages a marker takes for itself at a time.
const BATCH: usize = 4 * PAGE;

impl Marker<'_> {
    /// Scans the first few of `pages` again, and leaves the rest as jobs.
    #[inline(never)]
    pub(super) fn rescan_first(&mut self, pages: Range<usize>) {
        let pages = halve(pages, BATCH, |half| self.push(Job::pages(half)));
        for page in pages.step_by(PAGE) {
            self.effort += PAGE / 16;
            self.heap
                .blocks_in(page..page + PAGE)
                .for_each(|(block, part)| self.rescan(block, part));
            self.claims.check_page(self.heap, page);
        }
    }

    /// Considers each word of a range of the heap, most of which have been followed before.
    pub(super) fn scan_again(&mut self, range: Range<usize>) {
        self.effort += range.len();
        for_each_word(self.tables, range, |_, word| self.reconsider(word));
    }

    fn rescan(&mut self, block: Block, part: Range<usize>) {
        let (tables, numbers) = (self.tables, block.cells_touching(&part));
        if block.kind == Kind::Weak {
            let marked = tables.cells(block, numbers, |group, _| {
                group.marked.load(Acquire) & group.allocated.load(Acquire)
            });
            return marked.for_each(|cell| self.trace_ephemeron(cell));
        }
        if !block.kind.is_scanned() {
            return;
        }
        // Neighbours are scanned as one range.
        let (mut rest, marks) = (numbers.clone(), |group| {
            let group = tables.group(block, group);
            group.marked.load(Acquire) & group.allocated.load(Acquire)
        });
        while let Some(marked) = bits::first_stretch(rest.clone(), marks, GROUP_CELLS) {
            self.scan_again(overlap(
                &(block.cell(marked.start).start..block.cell(marked.end).start),
                &part,
            ));
            rest.start = marked.end;
        }
        if block.kind == Kind::OwnedScanned && self.claims.are_staked.load(Relaxed) {
            self.adopt_orphans(block, numbers);
        }
    }
}
