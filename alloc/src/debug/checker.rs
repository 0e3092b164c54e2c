//! The checks themselves, over any allocator.

use core::alloc::Layout;
use core::mem::ManuallyDrop;
use core::ptr::NonNull;

use intrusive_collections::{Bound, KeyAdapter, RBTree, RBTreeLink, UnsafeRef, intrusive_adapter};

use super::record::{Record, outer_layout};
use super::{Allocation, MemoryError, Problem};
use crate::{Allocator, Blocks, Source};

/// How many freed bytes are held back before the oldest are reused.
const QUARANTINE_BYTES: usize = 4 << 20;

/// The allocator under a [`Checker`].
///
/// # Safety
///
/// An allocation must fit its layout, and be the checker's alone until it is released.
pub unsafe trait Backing {
    /// Allocates memory for `layout`, whose size is never zero.
    fn obtain(&mut self, layout: Layout) -> Option<NonNull<u8>>;

    /// Frees memory.
    ///
    /// # Safety
    ///
    /// `base` must be from `obtain` with this `layout`, and is not to be used again.
    unsafe fn release(&mut self, base: NonNull<u8>, layout: Layout);
}

// SAFETY: an `Allocator` promises as much.
unsafe impl<A: Allocator> Backing for A {
    fn obtain(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        self.allocate(layout)
    }

    unsafe fn release(&mut self, base: NonNull<u8>, _: Layout) {
        // SAFETY: the caller's promise is the same.
        unsafe { self.free(base) }
    }
}

intrusive_adapter!(ByAddress<Site> = UnsafeRef<Record<Site>>: Record<Site> { link => RBTreeLink });

impl<Site> KeyAdapter<'_> for ByAddress<Site> {
    type Key = usize;

    fn get_key(&self, record: &Record<Site>) -> usize {
        record.base.addr().get()
    }
}

/// Puts guards around allocations, and holds freed ones in quarantine to see whether they change.
///
/// Its records are in memory of their own, from `S`. So an overrun does not reach them, a collector
/// does not take them for pointers, and a pointer is judged without reading what it points to.
/// Checking can start in a heap that already has allocations: [`find`](Self::find) tells which are
/// the checker's. A `Site` is whatever the caller uses to say where it is in the program.
///
/// An allocation that is found damaged is never given back to the backing allocator.
pub struct Checker<S, Site> {
    /// Dropping the tree would visit its nodes, which go with `storage`.
    records: ManuallyDrop<RBTree<ByAddress<Site>>>,
    oldest_freed: Option<NonNull<Record<Site>>>,
    newest_freed: Option<NonNull<Record<Site>>>,
    quarantined_bytes: usize,
    storage: Blocks<S>,
}

// SAFETY: the records are the checker's own, and hold nothing else but sites.
unsafe impl<S: Send, Site: Send> Send for Checker<S, Site> {}

impl<S: Source, Site: Copy> Checker<S, Site> {
    /// A checker that keeps its records in memory from `source`.
    pub const fn new(source: S) -> Self {
        Self {
            records: ManuallyDrop::new(RBTree::new(ByAddress::NEW)),
            oldest_freed: None,
            newest_freed: None,
            quarantined_bytes: 0,
            storage: Blocks::new(source),
        }
    }

    /// Allocates guarded memory, filled with [`FRESH_BYTE`](super::FRESH_BYTE). Empties the
    /// quarantine before it fails for want of memory.
    ///
    /// # Safety
    ///
    /// Every call must pass the same `backing`, which must outlive the checker's last use.
    pub unsafe fn allocate(
        &mut self,
        backing: &mut impl Backing,
        layout: Layout,
        site: Site,
    ) -> Option<NonNull<u8>> {
        let outer = outer_layout(layout)?;
        loop {
            if let Some(place) = self.storage.allocate(Layout::new::<Record<Site>>()) {
                if let Some(base) = backing.obtain(outer) {
                    // SAFETY: both have just been allocated, with these layouts.
                    return Some(unsafe {
                        self.enrol(place.cast(), Record::new(base, outer, layout.size(), site))
                    });
                }
                // SAFETY: it has just been allocated.
                unsafe { self.storage.free(place) };
            }
            // Damage is left in the quarantine, for the next `free` or `check` to report.
            self.oldest()?.check().ok()?;
            // SAFETY: the backing is the same.
            unsafe { self.evict(backing) }.ok()?;
        }
    }

    /// Checks an allocation, fills it with [`FREED_BYTE`](super::FREED_BYTE) and quarantines it. The
    /// error may concern an older allocation, whose time in quarantine this one ended.
    ///
    /// # Safety
    ///
    /// As for [`allocate`](Self::allocate). If `payload` is live, nothing may still refer to it.
    pub unsafe fn free(
        &mut self,
        backing: &mut impl Backing,
        payload: NonNull<u8>,
        site: Site,
    ) -> Result<(), MemoryError<Site>> {
        let record = self.live_record(payload)?;
        record.mark_freed(site);
        let (bytes, record) = (record.outer.size(), NonNull::from(record));
        match self.newest_freed.replace(record) {
            // SAFETY: a record lives until it leaves the quarantine.
            Some(older) => unsafe { older.as_ref() }.younger.set(Some(record)),
            None => self.oldest_freed = Some(record),
        }
        self.quarantined_bytes += bytes;
        while self.quarantined_bytes > QUARANTINE_BYTES && self.oldest_freed != Some(record) {
            // SAFETY: the backing is the same.
            unsafe { self.evict(backing) }?;
        }
        Ok(())
    }

    /// Checks an allocation and forgets it. It is left as it is, for the caller to give back to the
    /// backing allocator with its guards.
    pub fn disown(&mut self, payload: NonNull<u8>) -> Result<(), MemoryError<Site>> {
        let record = NonNull::from(self.live_record(payload)?);
        // SAFETY: a live allocation's record is in the tree, and not in the quarantine.
        unsafe { self.discard(record) };
        Ok(())
    }

    /// Moves an allocation, always, so that a stale pointer to it shows. `Ok(None)` means that
    /// memory is out and `payload` is still live.
    ///
    /// # Safety
    ///
    /// As for [`free`](Self::free).
    pub unsafe fn reallocate(
        &mut self,
        backing: &mut impl Backing,
        payload: NonNull<u8>,
        layout: Layout,
        site: Site,
    ) -> Result<Option<NonNull<u8>>, MemoryError<Site>> {
        let kept = self.live_record(payload)?.size.min(layout.size());
        // SAFETY: the caller's promise is the same, and the copy is within both allocations.
        unsafe {
            let Some(moved) = self.allocate(backing, layout, site) else {
                return Ok(None);
            };
            moved.copy_from_nonoverlapping(payload, kept);
            self.free(backing, payload, site)?;
            Ok(Some(moved))
        }
    }

    /// Checks the guards of every allocation, and the contents of those in quarantine.
    pub fn check(&self) -> Result<(), MemoryError<Site>> {
        self.records.iter().try_for_each(Record::check)
    }

    /// The allocation, live or in quarantine, that holds `address` or has it in its guards.
    pub fn find(&self, address: usize) -> Option<Allocation<Site>> {
        self.record_at(address).map(Record::describe)
    }

    /// The allocations that have not been freed, in address order.
    pub fn live(&self) -> impl Iterator<Item = Allocation<Site>> {
        self.records
            .iter()
            .filter(|record| !record.is_freed())
            .map(Record::describe)
    }

    fn record_at(&self, address: usize) -> Option<&Record<Site>> {
        let record = self.records.upper_bound(Bound::Included(&address)).get()?;
        (address - record.base.addr().get() < record.outer.size()).then_some(record)
    }

    /// The record of the intact, live allocation that starts at `payload`.
    fn live_record(&self, payload: NonNull<u8>) -> Result<&Record<Site>, MemoryError<Site>> {
        let address = payload.addr().get();
        match self.record_at(address) {
            None => Err(MemoryError {
                problem: Problem::BadPointer,
                address,
                allocation: None,
            }),
            Some(record) if record.payload() != payload => {
                Err(record.error(Problem::BadPointer, address))
            }
            Some(record) if record.is_freed() => Err(record.error(Problem::DoubleFree, address)),
            Some(record) => record.check().map(|()| record),
        }
    }

    /// # Safety
    ///
    /// `place` must be an unused allocation of `storage` that fits a record.
    unsafe fn enrol(&mut self, place: NonNull<Record<Site>>, record: Record<Site>) -> NonNull<u8> {
        let payload = record.payload();
        place.expose_provenance();
        // SAFETY: the place is the record's until `evict` unlinks it.
        self.records.insert(unsafe {
            place.write(record);
            UnsafeRef::from_raw(place.as_ptr())
        });
        payload
    }

    fn oldest(&self) -> Option<&Record<Site>> {
        // SAFETY: a record lives until it leaves the quarantine.
        self.oldest_freed.map(|record| unsafe { record.as_ref() })
    }

    /// Ends the quarantine of the oldest freed allocation.
    ///
    /// # Safety
    ///
    /// `backing` must be the allocator that it came from.
    unsafe fn evict(&mut self, backing: &mut impl Backing) -> Result<(), MemoryError<Site>> {
        let Some(record) = self.oldest() else {
            return Ok(());
        };
        let (verdict, base, outer) = (record.check(), record.base, record.outer);
        let (younger, record) = (record.younger.get(), NonNull::from(record));
        self.oldest_freed = younger;
        self.newest_freed = self.oldest_freed.and(self.newest_freed);
        self.quarantined_bytes -= outer.size();
        // SAFETY: the record has left the quarantine, and the program has freed the allocation.
        unsafe {
            self.discard(record);
            verdict.map(|()| backing.release(base, outer))
        }
    }

    /// # Safety
    ///
    /// `record` must be in the tree, and not in the quarantine.
    unsafe fn discard(&mut self, record: NonNull<Record<Site>>) {
        // A reference covers only the record; `enrol` exposed the pointer that covers its heap.
        let place = NonNull::<u8>::with_exposed_provenance(record.addr());
        // SAFETY: once it is out of the tree, nothing refers to the record.
        unsafe {
            self.records.cursor_mut_from_ptr(record.as_ptr()).remove();
            self.storage.free(place);
        }
    }
}
