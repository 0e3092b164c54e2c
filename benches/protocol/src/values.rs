//! The workloads of interpreter values, with their sizes.

use serde::{Deserialize, Serialize};

use crate::{Job, Workload};

/// What the values of a workload are like.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Shape {
    /// Nested scopes, each of which owns a `Vec`.
    Scopes,
    /// Lists of strings.
    Strings,
    /// Lists of maps that hold strings and lists.
    Nested,
    /// Scopes, of which hardly any are kept.
    Temporaries,
}

impl Shape {
    /// The mean size of a value with its variable, as `Rc` on mimalloc keeps it.
    pub fn bytes(self) -> usize {
        match self {
            Self::Scopes | Self::Temporaries => 465,
            Self::Strings => 400,
            Self::Nested => 1120,
        }
    }

    /// A job that keeps `live` bytes of these values, and then builds `built` bytes more.
    pub fn job(self, cycles: bool, live: usize, built: usize) -> Job {
        let workload = Workload::Values {
            shape: self,
            cycles,
        };
        Job::new(workload, live.div_ceil(self.bytes()), built / self.bytes())
    }
}
