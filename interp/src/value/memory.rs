//! The two cases in which the interpreter goes past the heap limit, both by little.

/// Enough for a fresh slab in each size class that a handler is likely to use.
const ALLOWANCE: usize = 1 << 20;

/// For work that takes little memory and must not stop halfway.
pub fn without_heap_limit<T>(work: impl FnOnce() -> T) -> T {
    let Some(limit) = besom::heap_limit() else {
        return work();
    };
    besom::set_heap_limit(None);
    let result = work();
    besom::set_heap_limit(Some(limit));
    result
}

/// Room for a handler to run in after memory has run out, so that it can let go of data.
/// Dropping it restores the limit.
pub struct Allowance {
    limit: usize,
}

impl Allowance {
    pub fn grant() -> Option<Self> {
        let limit = besom::heap_limit()?;
        besom::set_heap_limit(Some(limit.saturating_add(ALLOWANCE)));
        Some(Self { limit })
    }

    /// Whether the last collection found the program well within the limit again.
    pub fn has_served(&self) -> bool {
        let stats = besom::stats();
        stats.live_bytes + stats.owned_bytes < self.limit / 2
    }
}

impl Drop for Allowance {
    fn drop(&mut self) {
        besom::set_heap_limit(Some(self.limit));
    }
}
