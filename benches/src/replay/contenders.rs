//! Every allocator and policy that can be replayed, by name.

use anyhow::{Result, bail};
use besom_alloc::policy::{
    AddressOrder, AnyPolicy, BestFit, Deferred, Explicit, Fifo, FirstFit, GoodFit, Immediate,
    Implicit, Lifo, Never, NextFit, Policy, Segregated, SizeTree,
};
use besom_alloc::{Blocks, Heap, Os};
use serde_json::Value;

use super::passes::Pass;
use super::subject::{BesomGlobal, Glibc, Mimalloc};
use super::trace::Op;

pub struct Contender {
    pub name: &'static str,
    pub run: fn(Pass, &[Op]) -> Result<Value>,
}

/// What every selection is compared with. The first is the baseline for time.
pub static PEERS: [Contender; 2] = [
    Contender {
        name: "glibc",
        run: |pass, ops| pass.run(Glibc::default(), ops),
    },
    Contender {
        name: "mimalloc",
        run: |pass, ops| pass.run(Mimalloc::default(), ops),
    },
];

const fn blocks<P: AnyPolicy>(name: &'static str) -> Contender {
    Contender {
        name,
        run: |pass, ops| pass.run(Blocks::<_, P>::with_policy(Os::new()), ops),
    }
}

type Good = Segregated<GoodFit, Lifo>;

/// Every way of tracking and placing, with immediate coalescing; then the other kinds of coalescing
/// and splitting, on one list and on segregated lists.
static OURS: &[Contender] = &[
    Contender {
        name: "besom",
        run: |pass, ops| pass.run(Heap::new(Os::new()), ops),
    },
    Contender {
        name: "besom-global",
        run: |pass, ops| pass.run(BesomGlobal, ops),
    },
    blocks::<Policy<Implicit<FirstFit>>>("implicit-first"),
    blocks::<Policy<Implicit<NextFit>>>("implicit-next"),
    blocks::<Policy<Implicit<BestFit>>>("implicit-best"),
    blocks::<Policy<Explicit<FirstFit, Lifo>>>("explicit-first-lifo"),
    blocks::<Policy<Explicit<FirstFit, Fifo>>>("explicit-first-fifo"),
    blocks::<Policy<Explicit<FirstFit, AddressOrder>>>("explicit-first-address"),
    blocks::<Policy<Explicit<NextFit, Lifo>>>("explicit-next-lifo"),
    blocks::<Policy<Explicit<NextFit, Fifo>>>("explicit-next-fifo"),
    blocks::<Policy<Explicit<NextFit, AddressOrder>>>("explicit-next-address"),
    blocks::<Policy<Explicit<BestFit, Lifo>>>("explicit-best-lifo"),
    blocks::<Policy<Explicit<BestFit, Fifo>>>("explicit-best-fifo"),
    blocks::<Policy<Explicit<BestFit, AddressOrder>>>("explicit-best-address"),
    blocks::<Policy<Segregated<FirstFit, Lifo>>>("segregated-first-lifo"),
    blocks::<Policy<Segregated<FirstFit, Fifo>>>("segregated-first-fifo"),
    blocks::<Policy<Segregated<FirstFit, AddressOrder>>>("segregated-first-address"),
    blocks::<Policy<Good>>("segregated-good-lifo"),
    blocks::<Policy<Segregated<GoodFit, Fifo>>>("segregated-good-fifo"),
    blocks::<Policy<Segregated<GoodFit, AddressOrder>>>("segregated-good-address"),
    blocks::<Policy<Segregated<BestFit, Lifo>>>("segregated-best-lifo"),
    blocks::<Policy<Segregated<BestFit, Fifo>>>("segregated-best-fifo"),
    blocks::<Policy<Segregated<BestFit, AddressOrder>>>("segregated-best-address"),
    blocks::<Policy<SizeTree>>("tree"),
    blocks::<Policy<Explicit<FirstFit, Lifo>, Deferred>>("explicit-first-lifo-deferred"),
    blocks::<Policy<Explicit<FirstFit, Lifo>, Never>>("explicit-first-lifo-never"),
    blocks::<Policy<Good, Deferred>>("segregated-good-lifo-deferred"),
    blocks::<Policy<Good, Never>>("segregated-good-lifo-never"),
    blocks::<Policy<Good, Immediate, 64>>("segregated-good-lifo-split64"),
    blocks::<Policy<Good, Immediate, 512>>("segregated-good-lifo-split512"),
];

pub fn named(name: &str) -> Result<&'static Contender> {
    match OURS
        .iter()
        .chain(&PEERS)
        .find(|contender| contender.name == name)
    {
        Some(contender) => Ok(contender),
        None => {
            let names: Vec<_> = OURS.iter().map(|contender| contender.name).collect();
            bail!(
                "no policy is named `{name}`; choose `all` or one of:\n  {}",
                names.join("\n  ")
            )
        }
    }
}

/// The contenders that `names` ask for, and then the peers, each once.
pub fn select(names: &[String]) -> Result<Vec<&'static Contender>> {
    let mut chosen = Vec::new();
    for name in names {
        match name.as_str() {
            "all" => chosen.extend(OURS),
            name => chosen.push(named(name)?),
        }
    }
    chosen.extend(&PEERS);
    let mut seen = std::collections::HashSet::new();
    chosen.retain(|contender| seen.insert(contender.name));
    Ok(chosen)
}
