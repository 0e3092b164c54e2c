//! Starts a job's threads, and times them from the inside.

use std::sync::OnceLock;
use std::thread;
use std::time::{Duration, Instant};

use crate::protocol::{Built, Job, Report, SHORTEST_STALL, Stall};
use crate::workloads::Step;

/// When the process's one job started.
static START: OnceLock<Instant> = OnceLock::new();

/// The seconds from the start of the job to `instant`, or zero if that was earlier.
pub fn since_start(instant: Instant) -> f64 {
    let start = START.get().expect("the job has started");
    instant.saturating_duration_since(*start).as_secs_f64()
}

/// Without this a thread that fails its check could leave the others waiting for it.
pub(crate) fn exit_on_panic() {
    let report_panic = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report_panic(panic);
        std::process::exit(1);
    }));
}

/// Runs `work` on each of the job's threads, the first of which is the caller's.
pub fn on_threads(job: &Job, work: impl Fn(usize, &mut Meter) + Sync) -> Report {
    run_threads(job, &work)
}

/// Not generic, so that it is compiled once and not for each workload on each peer.
fn run_threads(job: &Job, work: &(dyn Fn(usize, &mut Meter) + Sync)) -> Report {
    exit_on_panic();
    let clock = job.watch_stalls.then(TickClock::calibrate);
    let (start, cpu_time_at_start) = (*START.get_or_init(Instant::now), process_cpu_time());
    let run = |thread| {
        let mut meter = Meter {
            job: *job,
            clock,
            start,
            cpu_time_at_start,
            report: Report::default(),
        };
        work(thread, &mut meter);
        meter.report
    };
    thread::scope(|scope| {
        let others: Vec<_> = (1..job.threads)
            .map(|thread| scope.spawn(move || run(thread)))
            .collect();
        let mut report = run(0);
        for other in others {
            let other = other.join().expect("a panic ends the process");
            report.time = report.time.max(other.time);
            report.cpu_time = report.cpu_time.max(other.cpu_time);
            report.stalls.extend(other.stalls);
            report.checksum = (report.checksum.zip(other.checksum)).map(|(a, b)| a.wrapping_add(b));
            report.built = (report.built.into_iter().chain(other.built))
                .max_by(|a, b| a.time.total_cmp(&b.time));
        }
        report
    })
}

/// Takes one thread's measurements.
pub struct Meter {
    job: Job,
    clock: Option<TickClock>,
    start: Instant,
    cpu_time_at_start: f64,
    report: Report,
}

impl Meter {
    /// Calls `step` until it is done.
    pub fn run(&mut self, mut step: impl FnMut() -> Step) {
        let mut watch = self.clock.map(Watch::new);
        loop {
            match step() {
                Step::Done => break,
                Step::Built => {
                    self.note_built();
                    watch = self.clock.map(Watch::new);
                }
                Step::Kept | Step::Discarded => watch.iter_mut().for_each(Watch::lap),
            }
        }
        self.report.time = self.start.elapsed().as_secs_f64();
        self.report.cpu_time = process_cpu_time() - self.cpu_time_at_start;
        self.report.stalls.extend(watch.map(|watch| watch.stalls));
    }

    #[cold]
    fn note_built(&mut self) {
        self.report.built = Some(Built {
            time: self.start.elapsed().as_secs_f64(),
            cpu_time: process_cpu_time() - self.cpu_time_at_start,
        });
    }

    /// Times as many calls of `collect` as the job asks for.
    pub fn time_collections(&mut self, collect: impl Fn()) {
        for _ in 0..self.job.full_collections {
            let (start, cpu_time_before) = (Instant::now(), process_cpu_time());
            collect();
            let (time, cpu_time) = (start.elapsed(), process_cpu_time() - cpu_time_before);
            self.report.full_collections.push(time.as_secs_f64());
            self.report.full_collection_cpu_times.push(cpu_time);
        }
    }

    /// Puts the workload's checksum in the report.
    pub fn note_checksum(&mut self, checksum: Option<u64>) {
        self.report.checksum = checksum;
    }
}

/// Notes each step that took long.
struct Watch {
    clock: TickClock,
    shortest_stall: i64,
    last: i64,
    stalls: Vec<Stall>,
}

impl Watch {
    fn new(clock: TickClock) -> Self {
        let shortest_stall = (SHORTEST_STALL / clock.seconds_per_tick) as i64;
        Self {
            clock,
            shortest_stall,
            stalls: Vec::with_capacity(4096),
            last: ticks(),
        }
    }

    #[inline]
    fn lap(&mut self) {
        let now = ticks();
        if now - self.last >= self.shortest_stall {
            self.note(now);
        }
        self.last = now;
    }

    #[cold]
    fn note(&mut self, now: i64) {
        let seconds = |ticks| ticks as f64 * self.clock.seconds_per_tick;
        self.stalls.push(Stall {
            start: seconds(self.last - self.clock.origin),
            duration: seconds(now - self.last),
        });
    }
}

/// The processor's time-stamp counter. Unlike `Instant::now`, reading it does not wait for earlier
/// instructions, so it costs a step little.
#[derive(Clone, Copy)]
struct TickClock {
    origin: i64,
    seconds_per_tick: f64,
}

impl TickClock {
    fn calibrate() -> Self {
        let (first_instant, first_tick) = Self::read_both();
        thread::sleep(Duration::from_millis(10));
        let (instant, origin) = Self::read_both();
        let seconds_per_tick =
            (instant - first_instant).as_secs_f64() / (origin - first_tick) as f64;
        Self {
            origin,
            seconds_per_tick,
        }
    }

    /// The closest of several pairs of readings, since any one may be split by an interrupt.
    fn read_both() -> (Instant, i64) {
        let readings = (0..8).map(|_| (ticks(), Instant::now(), ticks()));
        let (_, instant, tick) = readings
            .min_by_key(|(before, _, after)| after - before)
            .expect("there are eight");
        (instant, tick)
    }
}

#[cfg(target_arch = "aarch64")]
#[inline]
fn ticks() -> i64 {
    let count;
    // SAFETY: Linux lets any thread read this register.
    unsafe { std::arch::asm!("mrs {}, cntvct_el0", out(reg) count, options(nomem, nostack)) };
    count
}

#[cfg(target_arch = "x86_64")]
#[inline]
fn ticks() -> i64 {
    // SAFETY: every x86-64 processor has the instruction, and it touches no memory.
    unsafe { std::arch::x86_64::_rdtsc() as i64 }
}

fn process_cpu_time() -> f64 {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: the pointer is to a live local.
    unsafe { libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &mut time) };
    time.tv_sec as f64 + time.tv_nsec as f64 * 1e-9
}
