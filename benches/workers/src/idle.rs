//! Threads that wait on channels while a job runs, as those of a server's pool do.

use std::sync::Barrier;
use std::sync::mpsc::channel;
use std::thread;

use crate::heap::Trees;
use crate::workloads::trees;

const STACK_BYTES: usize = 256 << 10;

/// Runs `work` beside `count` waiting threads. Each holds a small tree, which it checks afterwards.
pub fn beside_idle_threads<H, T>(heap: H, count: usize, work: impl FnOnce() -> T) -> T
where
    H: Trees<usize> + Send,
{
    crate::meter::exit_on_panic();
    let all_started = &Barrier::new(count + 1);
    thread::scope(|scope| {
        let start = |index| {
            let (sender, receiver) = channel::<()>();
            let wait = move || {
                let tree = trees::full(heap, 1, index);
                all_started.wait();
                receiver.recv().expect_err("nothing is sent");
                assert_eq!(trees::sum::<H>(&tree), 3 * index, "an idle thread's tree");
            };
            thread::Builder::new()
                .stack_size(STACK_BYTES)
                .spawn_scoped(scope, wait)
                .unwrap_or_else(|error| panic!("cannot start idle thread {index}: {error}"));
            sender
        };
        let _senders: Vec<_> = (1..=count).map(start).collect();
        all_started.wait();
        work()
    })
}
