//! Random numbers that the Go and Java workers can repeat exactly, and the checksum that shows it.

/// The SplitMix64 generator.
#[derive(Clone)]
pub struct Random(u64);

impl Random {
    /// The same seed gives the same numbers.
    pub fn new(seed: usize) -> Self {
        Self(seed as u64)
    }

    /// A number in `0..limit`, where `limit` is at most 2³².
    #[inline]
    pub fn below(&mut self, limit: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mut bits = self.0;
        bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        (((bits >> 32) * limit as u64) >> 32) as usize
    }
}

/// Depends on every number that was added, and on their order.
#[derive(Clone, Copy, Default)]
pub struct Checksum(pub u64);

impl Checksum {
    /// Takes `number` in.
    #[inline]
    pub fn add(&mut self, number: usize) {
        self.0 = self.0.wrapping_mul(31).wrapping_add(number as u64);
    }
}
