//! The memory managers that are compared.

use serde::{Deserialize, Serialize};

use crate::Workload;

/// A way to manage memory. Those that do not say otherwise sit on glibc's `malloc`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Peer {
    /// Besom with the pause target off.
    Besom,
    /// Besom with its default pause target.
    BesomDefault,
    /// The Boehm collector with its defaults.
    Boehm,
    /// The Boehm collector with interior pointers off, so that objects have no padding byte.
    BoehmNoInterior,
    /// The crate `gc`.
    Gc,
    /// The crate `gc-arena`.
    GcArena,
    /// The crate `dumpster`.
    Dumpster,
    /// `Rc`.
    Rc,
    /// `Box`.
    Box,
    /// `Rc` on mimalloc.
    RcMimalloc,
    /// `Box` on mimalloc.
    BoxMimalloc,
    /// A bump pointer that is rewound by hand.
    Arena,
}

impl Peer {
    /// Every peer, in the order of the tables.
    pub const ALL: [Self; 12] = [
        Self::Besom,
        Self::BesomDefault,
        Self::Boehm,
        Self::BoehmNoInterior,
        Self::Gc,
        Self::GcArena,
        Self::Dumpster,
        Self::Rc,
        Self::Box,
        Self::RcMimalloc,
        Self::BoxMimalloc,
        Self::Arena,
    ];

    /// The name in tables and on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Besom => "besom",
            Self::BesomDefault => "besom-default",
            Self::Boehm => "boehm",
            Self::BoehmNoInterior => "boehm-no-interior",
            Self::Gc => "gc",
            Self::GcArena => "gc-arena",
            Self::Dumpster => "dumpster",
            Self::Rc => "rc-glibc",
            Self::Box => "box-glibc",
            Self::RcMimalloc => "rc-mimalloc",
            Self::BoxMimalloc => "box-mimalloc",
            Self::Arena => "arena",
        }
    }

    /// The worker that holds this peer.
    pub fn program(self) -> &'static str {
        match self {
            Self::Besom | Self::BesomDefault => "on-besom",
            Self::RcMimalloc | Self::BoxMimalloc => "on-mimalloc",
            _ => "on-glibc",
        }
    }

    /// Whether the workload can be written for this peer.
    pub fn can_run(self, workload: Workload) -> bool {
        use Workload::*;
        let cycles = matches!(
            self,
            Self::Gc | Self::GcArena | Self::Dumpster | Self::Rc | Self::RcMimalloc
        );
        match workload {
            _ if matches!(self, Self::Besom | Self::BesomDefault) => true,
            BinaryTrees | GcBench => true,
            MixedSizes | TreeTable | Ring => self != Self::Arena,
            Graph => cycles,
            Churn | Spin => matches!(self, Self::Box | Self::BoxMimalloc),
            DestructorTable => false,
        }
    }
}
