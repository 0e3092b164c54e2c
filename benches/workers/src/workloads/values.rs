//! What an interpreter does with values that own memory: most die at once, and a few are kept.

use std::marker::PhantomData;

use super::{Step, Steps, Workload, filled};
use crate::protocol::{self, Job};
use crate::random::{Checksum, Random};
use crate::values::Values;

/// With cycles, one value in so many holds itself.
const CYCLIC_ONE_IN: usize = 8;
/// The last check reads one variable in so many. Reading takes longer than building.
const CHECKED_ONE_IN: usize = 8;
/// Deep enough to reach all of any value.
const DEPTH: usize = 3;

const WORDS: [&str; 8] = [
    "x",
    "name",
    "total: ",
    "undefined",
    "hello, world",
    "/usr/share/dict/words",
    "index out of range for a list",
    "the quick brown fox jumps over the lazy dog",
];

/// A kind of value.
pub trait Build {
    /// One value in so many is assigned to a variable.
    const KEPT_ONE_IN: usize = 32;

    /// Makes a value and reads part of it into `checksum`. The value takes the same memory
    /// whether it is `cyclic` or not.
    fn build<H: Values>(random: &mut Random, cyclic: bool, checksum: &mut Checksum) -> H::Value;
}

/// A closure from three nested calls, each of which has one to six variables in a `Vec`.
pub struct Scopes;

impl Build for Scopes {
    #[inline]
    fn build<H: Values>(random: &mut Random, cyclic: bool, checksum: &mut Checksum) -> H::Value {
        let mut call = |parent: Option<&H::Value>, is_recursive| {
            let scope = H::scope(parent);
            for number in 0..random.below(6) {
                H::push(&scope, H::number(number));
            }
            H::push(&scope, itself_if::<H>(is_recursive, &scope));
            scope
        };
        let outer = call(None, false);
        let middle = call(Some(&outer), false);
        let inner = call(Some(&middle), cyclic);
        for levels in 0..3 {
            checksum.add(H::digest(&H::variable(&inner, levels, 0), 0));
        }
        inner
    }
}

/// [`Scopes`], in a program whose old values seldom change.
pub struct Temporaries;

impl Build for Temporaries {
    const KEPT_ONE_IN: usize = 1024;

    #[inline]
    fn build<H: Values>(random: &mut Random, cyclic: bool, checksum: &mut Checksum) -> H::Value {
        Scopes::build::<H>(random, cyclic, checksum)
    }
}

/// A list of three strings, each joined from two words by way of a temporary string.
pub struct Strings;

impl Build for Strings {
    #[inline]
    fn build<H: Values>(random: &mut Random, cyclic: bool, checksum: &mut Checksum) -> H::Value {
        let list = H::list();
        for _ in 0..3 {
            let start = H::string(word(random));
            H::push(&list, H::concatenate(&start, word(random)));
        }
        H::push(&list, itself_if::<H>(cyclic, &list));
        checksum.add(H::digest(&H::element(&list, random.below(3)), 0));
        list
    }
}

/// A list of two records. Each is a map with a string, a list of numbers, and a parent or none.
pub struct Nested;

impl Build for Nested {
    #[inline]
    fn build<H: Values>(random: &mut Random, cyclic: bool, checksum: &mut Checksum) -> H::Value {
        let list = H::list();
        for _ in 0..2 {
            let scores = H::list();
            for number in 0..=random.below(4) {
                H::push(&scores, H::number(number));
            }
            let record = H::map();
            H::insert(&record, "name", H::string(word(random)));
            H::insert(&record, "scores", scores);
            H::insert(&record, "parent", itself_if::<H>(cyclic, &list));
            H::push(&list, record);
        }
        let record = H::element(&list, random.below(2));
        checksum.add(H::digest(&H::field(&record, "name"), 0));
        list
    }
}

#[inline]
fn word(random: &mut Random) -> &'static str {
    WORDS[random.below(WORDS.len())]
}

#[inline]
fn itself_if<H: Values>(cyclic: bool, value: &H::Value) -> H::Value {
    if cyclic { value.clone() } else { H::number(0) }
}

/// Fills its variables with values of the kind `B`. Then each step builds another, and now and
/// then assigns it to a random variable.
pub struct Variables<B> {
    variables: usize,
    steps: usize,
    done: usize,
    cycles: bool,
    /// What each variable that is checked was last given.
    digests: Vec<usize>,
    random: Random,
    checksum: Checksum,
    kind: PhantomData<B>,
}

impl<B> Workload for Variables<B> {
    fn new(job: &Job, thread: usize) -> Self {
        Self {
            variables: job.size,
            steps: job.size + job.rounds,
            done: 0,
            cycles: matches!(
                job.workload,
                protocol::Workload::Values { cycles: true, .. }
            ),
            digests: vec![0; job.size.div_ceil(CHECKED_ONE_IN)],
            random: Random::new(thread),
            checksum: Checksum::default(),
            kind: PhantomData,
        }
    }

    fn roots(&self) -> usize {
        self.variables
    }

    fn checksum(&self) -> Option<u64> {
        Some(self.checksum.0)
    }
}

impl<H: Values, B: Build> Steps<H> for Variables<B> {
    type Root = H::Value;

    #[inline]
    fn step(&mut self, _heap: H, roots: &mut [Option<H::Value>]) -> Step {
        if self.done == self.steps {
            return Step::Done;
        }
        let cyclic = self.cycles && self.random.below(CYCLIC_ONE_IN) == 0;
        let value = B::build::<H>(&mut self.random, cyclic, &mut self.checksum);
        self.done += 1;
        let variable = if self.done <= self.variables {
            self.done - 1
        } else if self.done.is_multiple_of(B::KEPT_ONE_IN) {
            self.random.below(self.variables)
        } else {
            return Step::Discarded;
        };
        if variable.is_multiple_of(CHECKED_ONE_IN) {
            let digest = H::digest(&value, DEPTH);
            self.digests[variable / CHECKED_ONE_IN] = digest;
            self.checksum.add(digest);
        }
        roots[variable] = Some(value);
        Step::kept(self.done == self.variables)
    }

    fn check(&self, roots: &[Option<H::Value>]) {
        for (root, &digest) in roots.iter().step_by(CHECKED_ONE_IN).zip(&self.digests) {
            assert_eq!(H::digest(filled(root), DEPTH), digest, "a value changed");
        }
    }
}

/// `s = s + piece` in a loop, as a script would build a long string.
pub struct GrowingString {
    pieces: usize,
    steps: usize,
    done: usize,
    checksum: Checksum,
}

impl GrowingString {
    const PIECE: &str = "0123456789abcdef";
}

impl Workload for GrowingString {
    fn new(job: &Job, _thread: usize) -> Self {
        Self {
            pieces: job.size,
            steps: job.size * job.rounds,
            done: 0,
            checksum: Checksum::default(),
        }
    }

    fn roots(&self) -> usize {
        1
    }

    fn checksum(&self) -> Option<u64> {
        Some(self.checksum.0)
    }
}

impl<H: Values> Steps<H> for GrowingString {
    type Root = H::Value;

    fn step(&mut self, _heap: H, roots: &mut [Option<H::Value>]) -> Step {
        if self.done == self.steps {
            return Step::Done;
        }
        if self.done.is_multiple_of(self.pieces) {
            roots[0] = Some(H::string(""));
        }
        self.done += 1;
        let longer = H::concatenate(filled(&roots[0]), Self::PIECE);
        self.checksum.add(H::digest(&longer, 0));
        roots[0] = Some(longer);
        Step::Kept
    }

    fn check(&self, roots: &[Option<H::Value>]) {
        let whole = H::string(&Self::PIECE.repeat(self.pieces));
        assert_eq!(H::digest(filled(&roots[0]), 0), H::digest(&whole, 0));
    }
}
