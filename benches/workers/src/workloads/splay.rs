//! A splay tree, whose every access rewrites the links of old nodes.

use std::cell::Cell;

use super::{Step, Steps, Workload, tree_size, trees};
use crate::heap::{Handles, Trees};
use crate::protocol::Job;
use crate::random::{Checksum, Random};

const PAYLOAD_DEPTH: usize = 2;
const PAYLOAD_NUMBERS: usize = 10;

/// Inserts random keys until half of all keys are in. Then each round takes a random key, and
/// removes it if it is there and inserts it if not.
pub struct Splay {
    keys: usize,
    len: usize,
    is_built: bool,
    rounds_left: usize,
    random: Random,
    checksum: Checksum,
}

type Link<H> = Option<<H as Handles>::Handle<Node<H>>>;

pub struct Node<H: Handles> {
    key: usize,
    /// The side of the lesser keys, then that of the greater.
    children: [Cell<Link<H>>; 2],
    tree: <H as Trees<usize>>::Tree,
    numbers: H::Handle<[u32; PAYLOAD_NUMBERS]>,
}

impl<H: Handles> Node<H> {
    /// The index of the child under which `key` belongs.
    #[inline]
    fn side_of(&self, key: usize) -> usize {
        usize::from(key > self.key)
    }

    /// The sum of the payload, which holds the key in every place.
    fn payload(&self) -> usize {
        let numbers: usize = self.numbers.iter().map(|&number| number as usize).sum();
        let total = trees::sum::<H>(&self.tree) + numbers;
        let places = tree_size(PAYLOAD_DEPTH) + PAYLOAD_NUMBERS;
        assert_eq!(total, places * self.key, "a payload is damaged");
        total
    }
}

/// Brings `key` to the top, or else a neighbour of it, from the top down.
fn splay<H: Handles>(mut top: H::Handle<Node<H>>, key: usize) -> H::Handle<Node<H>> {
    // The nodes that are passed gather in a tree of lesser keys and one of greater keys.
    let (mut passed, mut last): ([Link<H>; 2], [Link<H>; 2]) = Default::default();
    while top.key != key {
        let side = top.side_of(key);
        let other = 1 - side;
        let Some(mut child) = top.children[side].get() else {
            break;
        };
        if child.key != key && child.side_of(key) == side {
            top.children[side].set(child.children[other].replace(Some(top)));
            top = child;
            match top.children[side].get() {
                Some(next) => child = next,
                None => break,
            }
        }
        match last[other].replace(top) {
            Some(node) => node.children[side].set(Some(top)),
            None => passed[other] = Some(top),
        }
        top = child;
    }
    for side in 0..2 {
        if let Some(node) = last[side] {
            node.children[1 - side].set(top.children[side].replace(passed[side]));
        }
    }
    top
}

/// Puts a new node above `top`, which has been splayed for `key`.
fn insert<H: Handles>(heap: H, top: Link<H>, key: usize) -> Link<H> {
    let mut children = [None, None];
    if let Some(top) = top {
        let side = top.side_of(key);
        children[side] = top.children[side].take();
        children[1 - side] = Some(top);
    }
    Some(heap.handle(Node {
        key,
        children: children.map(Cell::new),
        tree: trees::full::<H, usize>(heap, PAYLOAD_DEPTH, key),
        numbers: heap.plain([key as u32; PAYLOAD_NUMBERS]),
    }))
}

/// The tree without its `top`.
fn remove<H: Handles>(top: &Node<H>) -> Link<H> {
    let [lesser, greater] = top.children.each_ref().map(Cell::get);
    let Some(lesser) = lesser else {
        return greater;
    };
    let greatest = splay::<H>(lesser, top.key);
    greatest.children[1].set(greater);
    Some(greatest)
}

/// Counts the nodes, whose keys must be in order and within `least..limit`.
fn count<H: Handles>(link: Link<H>, least: usize, limit: usize) -> usize {
    let Some(node) = link else { return 0 };
    assert!((least..limit).contains(&node.key), "a key is out of order");
    node.payload();
    let [lesser, greater] = node.children.each_ref().map(Cell::get);
    1 + count::<H>(lesser, least, node.key) + count::<H>(greater, node.key + 1, limit)
}

impl Workload for Splay {
    fn new(job: &Job, thread: usize) -> Self {
        Self {
            keys: 2 * job.size,
            len: 0,
            is_built: false,
            rounds_left: job.rounds,
            random: Random::new(thread),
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

impl<H: Handles> Steps<H> for Splay {
    type Root = H::Handle<Node<H>>;

    fn step(&mut self, heap: H, roots: &mut [Link<H>]) -> Step {
        if self.is_built {
            if self.rounds_left == 0 {
                return Step::Done;
            }
            self.rounds_left -= 1;
        } else if 2 * self.len == self.keys {
            self.is_built = true;
            return Step::Built;
        }
        let key = self.random.below(self.keys);
        let top = roots[0].map(|top| splay::<H>(top, key));
        roots[0] = match top.filter(|top| top.key == key) {
            Some(_) if !self.is_built => top,
            Some(found) => {
                self.len -= 1;
                self.checksum.add(found.payload());
                remove::<H>(&found)
            }
            None => {
                self.len += 1;
                insert(heap, top, key)
            }
        };
        Step::Kept
    }

    fn check(&self, roots: &[Link<H>]) {
        let nodes = count::<H>(roots[0], 0, self.keys);
        assert_eq!(nodes, self.len, "a node was lost");
    }
}
