//! Tests of the collector through its public API.
//!
//! A process has one heap, and its main thread is unlike the others, so each case runs on the main
//! thread of a process of its own. See [`harness`].

#[macro_use]
mod harness;

mod api;
mod borrows;
mod charges;
mod checks;
mod compile_fail;
mod concurrent;
mod coroutines;
mod cyclic;
mod destructors;
mod due;
mod footprint;
mod freed;
mod handlers;
mod heap_map;
mod holders;
mod holes;
mod laggards;
mod layers;
mod layouts;
mod libraries;
mod limits;
mod lookup;
mod marking;
mod model;
mod parts;
mod pieces;
mod plugins;
mod printing;
mod process;
mod protected;
mod quarantine;
mod registers;
mod roots;
mod serial;
mod settings;
mod shapes;
mod sharing;
mod signals;
mod statistics;
mod support;
mod surroundings;
mod threads;
mod waits;
mod weak;
mod weak_keys;
mod why_alive;
mod young;

use harness::in_both_modes;

fn main() -> std::process::ExitCode {
    harness::main(|| {
        [
            model::cases(),
            in_both_modes(signals::cases()),
            in_both_modes(shapes::cases()),
            footprint::cases(),
            in_both_modes(limits::cases()),
            api::cases(),
            layers::cases(),
            in_both_modes(borrows::cases()),
            checks::cases(),
            heap_map::cases(),
            why_alive::cases(),
            compile_fail::cases(),
            concurrent::cases(),
            in_both_modes(coroutines::cases()),
            in_both_modes(destructors::cases()),
            in_both_modes(due::cases()),
            in_both_modes(freed::cases()),
            in_both_modes(holders::cases()),
            holes::cases(),
            in_both_modes(layouts::cases()),
            in_both_modes(libraries::cases()),
            in_both_modes(lookup::cases()),
            in_both_modes(pieces::cases()),
            in_both_modes(plugins::cases()),
            in_both_modes(marking::cases()),
            in_both_modes(process::cases()),
            in_both_modes(protected::cases()),
            in_both_modes(quarantine::cases()),
            in_both_modes(registers::cases()),
            in_both_modes(roots::cases()),
            settings::cases(),
            statistics::cases(),
            young::cases(),
            surroundings::cases(),
            in_both_modes(threads::cases()),
            in_both_modes(waits::cases()),
            in_both_modes(handlers::cases()),
            in_both_modes(laggards::cases()),
            in_both_modes(weak::cases()),
            in_both_modes(weak_keys::cases()),
            in_both_modes(cyclic::cases()),
            in_both_modes(parts::cases()),
            in_both_modes(sharing::cases()),
            in_both_modes(charges::cases()),
            printing::cases(),
            serial::cases(),
        ]
        .concat()
    })
}
