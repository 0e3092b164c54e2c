//! The settings that name a file.

use std::io;
use std::path::Path;

use crate::debug::snapshot;
use crate::{runtime, trace};

/// Writes what the collector does from now on to a file, as Chrome's trace events (`BESOM_TRACE`).
/// Perfetto and the Performance panel of Chrome's DevTools open it.
///
/// It has each collection, phase, pause and stall on its thread, and the sizes of the heap as
/// counters. It is complete JSON whenever the process ends. `None` ends the trace.
///
/// `%p` in the path stands for the id of the process. If another process is using the file, as a parent
/// may be, this one puts its id in the name and says so. A child of `fork` writes nothing.
///
/// # Errors
/// If the file cannot be created. A write that fails later is reported on standard error, and ends the trace.
pub fn set_trace(path: Option<&Path>) -> io::Result<()> {
    // Making the runtime reads the environment, which must not override this.
    let runtime = runtime::get();
    runtime.trace_counters();
    trace::stop();
    path.map_or(Ok(()), |path| runtime.start_trace(path))
}

/// Has a [snapshot](crate::write_snapshot) written to a file when the process exits, and has each
/// object from now on remember its type and the place that made it (`BESOM_SNAPSHOT`).
///
/// If the heap limit refuses an allocation, the file gets the heap as it is at the first refusal. The one
/// at exit then has `.exit` before its extension. By the exit the variables of `main` are gone, so that
/// snapshot also has whatever was alive at the last collection, under a root of its own.
///
/// While this is set, allocation is several times slower, and the names take up to half as much
/// memory as the objects. `None` forgets them. The path is treated as [`set_trace`] treats it.
///
/// # Errors
/// If the file cannot be created. A write that fails later is reported on standard error.
pub fn set_snapshot(path: Option<&Path>) -> io::Result<()> {
    let runtime = runtime::get();
    match path {
        Some(path) => runtime.plan_snapshot(path),
        None => {
            snapshot::cancel();
            Ok(())
        }
    }
}
