//! Ctrl-C in the REPL, for whatever may wait or run long.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, LazyLock};

use crate::value::error::{Failure, Result};

pub static INTERRUPTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// Fails once for each interrupt.
pub fn check_interrupt() -> Result<()> {
    if INTERRUPTED.load(SeqCst) {
        INTERRUPTED.store(false, SeqCst);
        return Err(Failure::Interrupted.into());
    }
    Ok(())
}
