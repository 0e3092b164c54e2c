//! The heap checker. Each invariant of the heap is a line here.

use std::sync::atomic::Ordering::Relaxed;

use besom_alloc::Corruption;

use super::block::{Block, GRANULE, GROUP_CELLS, Kind};
use super::class::Class;
use super::owned;
use super::record::Record;
use super::space::Space;
use super::sweep;
use super::tables::Tables;
use super::{Heap, Scope};

/// Ok, or what is wrong.
type Finding = Result<(), &'static str>;

fn require(holds: bool, otherwise: &'static str) -> Finding {
    if holds { Ok(()) } else { Err(otherwise) }
}

fn found_at(address: usize, finding: Finding) -> Result<(), Corruption> {
    finding.map_err(|fault| Corruption::new(address, fault))
}

/// Runs `check` on each of `records`, and blames its block for a fault.
fn check_each<'a>(
    records: impl IntoIterator<Item = &'a Record>,
    check: impl Fn(&Record) -> Finding,
) -> Result<(), Corruption> {
    (records.into_iter()).try_for_each(|record| found_at(record.block().start, check(record)))
}

/// Checks the boundary tags, the tree, the tables and the lists against each other.
pub fn verify(heap: &Heap) -> Result<(), Corruption> {
    let tables = heap.tables;
    for kind in Kind::OWNED {
        for class in Class::all() {
            let pool = owned::pool(heap, kind, class).lock();
            check_each(&*pool, |record| check_pooled(tables, record, kind, class))?;
        }
    }
    let space = heap.space.lock();
    space.blocks.check()?;
    check_tree(&space)?;
    check_each(&space.tree, |record| check_block(&space, record))?;
    for granule in tables.grown().step_by(GRANULE) {
        found_at(granule, check_granule(&space, granule))?;
    }
    found_at(tables.grown().start, check_totals(&space))?;
    check_each(&space.spare, |record| check_spare(tables, record.block()))?;
    for (pools, is_swept) in [(&space.ready, true), (&space.left_over, false)] {
        for (kind, lists) in Kind::COLLECTED.into_iter().zip(pools) {
            for (class, list) in Class::all().zip(lists) {
                check_each(list, |record| {
                    check_ready(&space, record, kind, class, is_swept)
                })?;
            }
        }
    }
    Ok(())
}

fn check_pooled(tables: &Tables, record: &Record, kind: Kind, class: Class) -> Finding {
    let (slab, used) = (record.block(), usize::from(record.used.get()));
    let belongs = slab == Block::slab(slab.start, kind, class);
    require(belongs, "an owned slab is in the wrong pool")?;
    require(used < slab.cells(), "a full slab is listed as having room")?;
    let is_counted = used == tables.allocated_cells(slab);
    require(is_counted, "an owned slab's count differs from its bits")
}

fn check_tree(space: &Space) -> Result<(), Corruption> {
    let mut records = space.tree.iter();
    for info in space.blocks.walk().filter(|info| info.allocated) {
        let start = info.payload.addr().get();
        let span = records.next().map_or(0..0, |record| record.block().span());
        let is_in_tree = require(span.start == start, "an allocated block is not in the tree");
        let fits = require(
            span.len() <= info.size,
            "a block is shorter than the tree says",
        );
        found_at(start, is_in_tree.and(fits))?;
    }
    check_each(records, |_| Err("a free block is in the tree"))
}

fn check_block(space: &Space, record: &Record) -> Finding {
    let (tables, block) = (space.tables, record.block());
    let (start, is_slab) = (block.start, block.class().is_some());
    let is_listed = tables.is_listed(block);
    require(is_listed, "a block is not listed under its kind")?;
    let has_shape = tables.slab_at(start) == is_slab.then_some(block);
    require(has_shape, "the table differs from the tree")?;
    let is_near = |address| tables.large.near(address).any(|found| found == block);
    let is_found = is_slab || is_near(start) && is_near(block.span().end - 1);
    require(is_found, "the table of large blocks differs from the tree")?;
    let slack = block.cells()..block.groups() * GROUP_CELLS;
    let strays = tables
        .cells(block, slack, |group, _| group.allocated.load(Relaxed))
        .count();
    require(strays == 0, "a cell past the end of its block is allocated")?;
    let is_passed = space.sweep_from.is_none_or(|from| start < from);
    let is_skipped = is_passed && sweep::is_unswept(space, record);
    require(!is_skipped, "sweeping has skipped a block")?;
    let is_allocated = is_slab || tables.allocated_cells(block) == 1;
    require(is_allocated, "a large block is not allocated")
}

fn check_granule(space: &Space, start: usize) -> Finding {
    let is_in_tree = |slab| space.record_at(start).map(Record::block) == Some(slab);
    let agrees = space.tables.slab_at(start).is_none_or(is_in_tree);
    require(agrees, "the table has a slab that the tree lacks")
}

fn check_totals(space: &Space) -> Finding {
    let (mut bytes, mut counts) = ([0; Kind::ALL.len()], [0; Kind::ALL.len()]);
    for block in space.tree.iter().map(Record::block) {
        bytes[block.kind as usize] += block.span().len();
        counts[block.kind as usize] += 1;
    }
    let listed = Kind::ALL.map(|kind| space.tables.starts_of(kind, Scope::Whole).count());
    require(counts == listed, "a freed block is still listed")?;
    require(
        bytes == space.bytes,
        "the byte counts differ from the blocks",
    )?;
    let is_resident = bytes.iter().sum::<usize>() <= space.tables.residency.bytes();
    require(is_resident, "a block is not counted as resident")
}

fn check_spare(tables: &Tables, slab: Block) -> Finding {
    let is_spare = slab.kind == Kind::Spare && tables.allocated_cells(slab) == 0;
    require(is_spare, "a spare slab is in use")
}

fn check_ready(
    space: &Space,
    record: &Record,
    kind: Kind,
    class: Class,
    is_swept: bool,
) -> Finding {
    let slab = record.block();
    let belongs = slab == Block::slab(slab.start, kind, class)
        && sweep::is_unswept(space, record) != is_swept;
    require(belongs, "a slab is on the wrong list")?;
    let has_room = space.tables.allocated_cells(slab) < slab.cells();
    require(has_room, "a full slab is ready for use")
}

#[cfg(test)]
mod tests {
    use std::alloc::Layout;

    use super::*;
    use crate::platform::memory::{Reservation, at};

    /// Damages a heap of one slab and one large block, and returns what the checker says.
    fn verdict(damage: impl FnOnce(&Heap, Block, Block)) -> String {
        let heap = Heap::new(&mut Reservation::new(32 << 20).unwrap(), 16 << 20);
        let mut space = heap.space.lock();
        let slab = space
            .slab_with_room(Kind::Scanned, Class::of_size(48).unwrap(), usize::MAX)
            .unwrap();
        let large = space
            .allocate_large(Kind::Atomic, Layout::new::<[u8; 20_000]>(), usize::MAX)
            .unwrap();
        drop(space);
        assert_eq!(verify(&heap), Ok(()));
        damage(&heap, slab, heap.block_at(large.span.start).unwrap());
        verify(&heap).unwrap_err().to_string()
    }

    #[test]
    fn each_kind_of_damage_is_named() {
        let unlisted = verdict(|heap, slab, _| heap.tables.unlist(slab));
        assert!(unlisted.contains("not listed"), "{unlisted}");
        let reshaped = verdict(|heap, slab, _| {
            heap.tables.list(Block::slab(
                slab.start,
                slab.kind,
                Class::of_size(16).unwrap(),
            ))
        });
        assert!(
            reshaped.contains("table differs from the tree"),
            "{reshaped}"
        );
        let stray =
            verdict(|heap, _, large| heap.tables.group(large, 0).allocated.store(3, Relaxed));
        assert!(stray.contains("past the end"), "{stray}");
        // SAFETY: the boundary tag is in the heap.
        let overwritten = verdict(|_, _, large| unsafe { at::<usize>(large.start - 8).write(0) });
        assert!(overwritten.contains("0x"), "{overwritten}");
    }
}
