//! An object survives when its only pointer is in a register, or below the stack pointer.
//!
//! Each routine here is given the complement of an address, and makes the address itself in one
//! place only.

use std::arch::naked_asm;
use std::sync::atomic::{AtomicU8, Ordering::SeqCst};
use std::thread;

use crate::harness::Case;
use crate::support::{Hidden, churn, collect_and_reuse, leaving_no_trace, wait_until};

type Routine = unsafe extern "C" fn(complement: usize);

const HOLDING: u8 = 1;
const RELEASED: u8 = 2;
static STATE: AtomicU8 = AtomicU8::new(0);

/// A case in which the collecting thread has the address in `$register`.
macro_rules! collecting {
    ($register:literal) => {{
        #[unsafe(naked)]
        unsafe extern "C" fn routine(_: usize) {
            naked_asm!(
                concat!("push ", $register),
                concat!("mov ", $register, ", rdi"),
                concat!("not ", $register),
                "call {collect}",
                concat!("pop ", $register),
                "ret",
                collect = sym collect,
            )
        }
        Case::new(module_path!(), "collecting_thread", || check_collecting(routine)).variant($register)
    }};
}

/// A case in which another thread spins between the instructions `$hold` and `$restore`.
macro_rules! stopped {
    ($name:expr, [$($hold:expr),*], [$($restore:expr),*] $(, $feature:tt)?) => {{
        #[unsafe(naked)]
        unsafe extern "C" fn routine(_: usize) {
            naked_asm!(
                $($hold,)*
                "mov byte ptr [rip + {state}], {holding}",
                "2: pause",
                "cmp byte ptr [rip + {state}], {released}",
                "jne 2b",
                $($restore,)*
                "ret",
                state = sym STATE,
                holding = const HOLDING,
                released = const RELEASED,
            )
        }
        let case = Case::new(module_path!(), "stopped_thread", || check_stopped(routine));
        Some(case.variant($name))$(.filter(|_| is_x86_feature_detected!($feature)))?
    }};
}

macro_rules! stopped_in_each {
    ($($register:literal)*) => {
        [$(stopped!(
            $register,
            [concat!("push ", $register), concat!("mov ", $register, ", rdi"), concat!("not ", $register)],
            [concat!("pop ", $register)]
        )),*]
    };
}

pub fn cases() -> Vec<Case> {
    let callee_saved = [
        collecting!("rbx"),
        collecting!("rbp"),
        collecting!("r12"),
        collecting!("r13"),
        collecting!("r14"),
        collecting!("r15"),
    ];
    let general = stopped_in_each!(
        "rax" "rbx" "rcx" "rdx" "rsi" "rdi" "rbp" "r8" "r9" "r10" "r11" "r12" "r13" "r14" "r15"
    );
    let others = [
        stopped!(
            "red_zone",
            ["mov [rsp - 128], rdi", "not qword ptr [rsp - 128]"],
            []
        ),
        stopped!(
            "xmm",
            ["movq xmm9, rdi", "pcmpeqd xmm0, xmm0", "pxor xmm9, xmm0"],
            []
        ),
        stopped!(
            "ymm_upper_half",
            [
                "vmovq xmm1, rdi",
                "vinserti128 ymm9, ymm1, xmm1, 1",
                "vpcmpeqd ymm0, ymm0, ymm0",
                "vpxor ymm9, ymm9, ymm0",
                "vpblendd ymm9, ymm9, ymm0, 0x0f"
            ],
            ["vzeroupper"],
            "avx2"
        ),
        stopped!(
            "zmm31",
            [
                "vpbroadcastq zmm31, rdi",
                "vpternlogq zmm31, zmm31, zmm31, 0x55"
            ],
            [],
            "avx512f"
        ),
    ];
    callee_saved
        .into_iter()
        .chain(general.into_iter().chain(others).flatten())
        .collect()
}

extern "C" fn collect() {
    besom::collect();
}

/// An object with garbage on both sides, so that the allocator's cursor does not point at it.
fn lone_object() -> Hidden {
    leaving_no_trace(|| [(); 9].map(|()| Hidden::new(48))[4])
}

fn check_collecting(routine: Routine) {
    for _ in 0..3 {
        let object = lone_object();
        // SAFETY: the routine follows the calling convention.
        unsafe { routine(object.complement) };
        let address = std::hint::black_box(object.address());
        churn();
        assert!(object.is_intact());
        std::hint::black_box(address);
    }
}

fn check_stopped(routine: Routine) {
    let object = lone_object();
    // SAFETY: the routine follows the calling convention.
    let holder = thread::spawn(move || unsafe { routine(object.complement) });
    wait_until("the thread holds the address", || {
        STATE.load(SeqCst) == HOLDING
    });
    collect_and_reuse();
    assert!(object.is_intact());
    STATE.store(RELEASED, SeqCst);
    holder.join().unwrap();
}
