//! The heap of a tree-walking interpreter that has run for long: it is small, its objects have many
//! sizes, and since they die at random an object seldom lies beside those that it points to.

use std::cell::Cell;
use std::hint::black_box;
use std::ops::Range;

use super::{Step, Steps, Workload, filled};
use crate::heap::Handles;
use crate::protocol::Job;
use crate::random::{Checksum, Random};

/// How deep a variable's value may be nested.
const HEIGHT: usize = 4;
const SOURCE: &str = "(define (sweep heap) (for-each (lambda (cell) (if (marked? cell) \
                      (unmark! cell) (free! heap cell))) (cells heap)) (shrink! heap) heap)";

/// Defines the global variables. Then each round evaluates a random one, and assigns to a random
/// place inside it.
pub struct Interpreter {
    variables: usize,
    steps: Range<usize>,
    random: Random,
    checksum: Checksum,
}

pub struct Variable<H: Handles> {
    value: Place<H>,
    /// What the value must evaluate to.
    total: Cell<usize>,
    index: usize,
}

type Place<H> = Cell<Value<H>>;
type Globals<H> = [Option<<H as Handles>::Handle<Variable<H>>>];

/// Two words. What has a length is behind a second pointer, to keep it so.
#[derive(Clone, Copy)]
enum Value<H: Handles> {
    Integer(usize),
    Real(H::Handle<f64>),
    Text(H::Handle<H::Handle<str>>),
    Global(H::Handle<Variable<H>>),
    Pair(H::Handle<[Place<H>; 2]>),
    Call(H::Handle<[Place<H>; 3]>),
    Vector(H::Handle<H::Handle<[Place<H>]>>),
}

impl<H: Handles> Value<H> {
    fn random(heap: H, height: usize, globals: &Globals<H>, random: &mut Random) -> Self {
        let kind = random.below(if height == 0 { 4 } else { 12 });
        // Each doubling of a length is as likely as the next.
        let scale = 1 << random.below(5);
        let len = scale + random.below(scale);
        let mut place = || Cell::new(Self::random(heap, height - 1, globals, random));
        match kind {
            0 => Self::Integer(len),
            1 => Self::Real(heap.plain(len as f64)),
            2 => Self::Text(heap.handle(heap.text(&SOURCE[..4 * len]))),
            3 => Self::Global(*filled(&globals[random.below(globals.len())])),
            4..=8 => Self::Pair(heap.handle([place(), place()])),
            9 | 10 => Self::Call(heap.handle([place(), place(), place()])),
            _ => Self::Vector(heap.handle(heap.slice(len, place))),
        }
    }

    fn places(&self) -> &[Place<H>] {
        match self {
            Self::Pair(places) => &**places,
            Self::Call(places) => &**places,
            Self::Vector(places) => places,
            _ => &[],
        }
    }

    /// The sum of all that it holds.
    fn total(self) -> usize {
        match self {
            Self::Integer(number) => number,
            Self::Real(number) => *number as usize,
            Self::Text(text) => text.len() + usize::from(text.as_bytes()[text.len() - 1]),
            Self::Global(variable) => variable.index,
            _ => self.places().iter().map(|place| place.get().total()).sum(),
        }
    }

    /// The same, but a call puts its arguments in a frame, which is garbage at once.
    fn evaluate(self, heap: H) -> usize {
        let evaluate = |place: &Place<H>| place.get().evaluate(heap);
        match self {
            Self::Call(arguments) => {
                let frame = black_box(heap.handle((*arguments).clone()));
                frame.iter().map(evaluate).sum()
            }
            Self::Pair(_) | Self::Vector(_) => self.places().iter().map(evaluate).sum(),
            _ => self.total(),
        }
    }
}

impl<H: Handles> Variable<H> {
    fn evaluate(&self, heap: H) -> usize {
        let total = self.value.get().evaluate(heap);
        assert_eq!(total, self.total.get(), "a variable is damaged");
        total
    }

    /// Gives a new value to a random place that is `depth` down, if the way there is that long.
    /// The new value is drawn as the old one was, so the heap keeps its size.
    fn assign(&self, heap: H, depth: usize, globals: &Globals<H>, random: &mut Random) {
        let mut holder = None;
        let mut old = self.value.get();
        for _ in 0..depth {
            let index = random.below(old.places().len());
            let Some(inner) = old.places().get(index).map(Cell::get) else {
                return;
            };
            (holder, old) = (Some((old, index)), inner);
        }
        let new = Value::random(heap, HEIGHT - depth, globals, random);
        match holder {
            Some((holder, index)) => holder.places()[index].set(new),
            None => self.value.set(new),
        }
        self.total.update(|total| total + new.total() - old.total());
    }
}

impl Interpreter {
    /// Each level is chosen twice as often as the one above, so that siblings differ in age.
    fn random_depth(&mut self) -> usize {
        (1 + self.random.below((2 << HEIGHT) - 1)).ilog2() as usize
    }
}

impl Workload for Interpreter {
    fn new(job: &Job, thread: usize) -> Self {
        Self {
            variables: job.size,
            steps: 0..job.size + job.rounds,
            random: Random::new(thread),
            checksum: Checksum::default(),
        }
    }

    fn roots(&self) -> usize {
        self.variables
    }

    fn checksum(&self) -> Option<u64> {
        Some(self.checksum.0)
    }
}

impl<H: Handles> Steps<H> for Interpreter {
    type Root = H::Handle<Variable<H>>;

    fn step(&mut self, heap: H, roots: &mut Globals<H>) -> Step {
        let Some(step) = self.steps.next() else {
            return Step::Done;
        };
        if step < self.variables {
            let variable = heap.handle(Variable::<H> {
                value: Cell::new(Value::Integer(0)),
                total: Cell::new(0),
                index: step,
            });
            roots[step] = Some(variable);
            variable.assign(heap, 0, &roots[..=step], &mut self.random);
            return Step::kept(step + 1 == self.variables);
        }
        let variable = filled(&roots[self.random.below(self.variables)]);
        self.checksum.add(variable.evaluate(heap));
        variable.assign(heap, self.random_depth(), roots, &mut self.random);
        Step::Kept
    }

    fn check(&self, roots: &Globals<H>) {
        for variable in roots.iter().map(filled) {
            let total = variable.value.get().total();
            assert_eq!(total, variable.total.get(), "a variable is damaged");
        }
    }
}
