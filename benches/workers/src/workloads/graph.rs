//! A cyclic graph of ordinary Rust structs, whose memory is freed by their destructors.

use fastrand::Rng;

use super::{Step, Steps, Workload, filled};
use crate::heap::Graphs;
use crate::protocol::Job;

const RANDOM_EDGES: usize = 3;

/// Each step replaces the whole graph: a ring, with random edges across it.
pub struct Graph {
    vertices: usize,
    rounds_left: usize,
    random: Rng,
}

impl Workload for Graph {
    fn new(job: &Job, thread: usize) -> Self {
        Self {
            vertices: job.size,
            rounds_left: job.rounds,
            random: Rng::with_seed(thread as u64),
        }
    }

    fn roots(&self) -> usize {
        self.vertices
    }
}

impl<H: Graphs> Steps<H> for Graph {
    type Root = H::Vertex;

    fn step(&mut self, heap: H, roots: &mut [Option<H::Vertex>]) -> Step {
        if self.rounds_left == 0 {
            return Step::Done;
        }
        self.rounds_left -= 1;
        for (index, root) in roots.iter_mut().enumerate() {
            *root = Some(heap.vertex(name(index)));
        }
        for (index, from) in roots.iter().map(filled).enumerate() {
            heap.link(from, filled(&roots[(index + 1) % self.vertices]));
            for _ in 0..RANDOM_EDGES {
                heap.link(from, filled(&roots[self.random.usize(..self.vertices)]));
            }
        }
        let first = filled(&roots[0]);
        let around = (0..self.vertices).fold(first.clone(), |vertex, _| H::follow(&vertex, 0));
        assert_eq!(H::name(&around), H::name(first));
        Step::Kept
    }

    fn check(&self, roots: &[Option<H::Vertex>]) {
        for (index, vertex) in roots.iter().map(filled).enumerate() {
            assert_eq!(
                H::name(&H::follow(vertex, 0)),
                name((index + 1) % self.vertices)
            );
        }
    }
}

fn name(index: usize) -> String {
    format!("vertex {index}")
}
