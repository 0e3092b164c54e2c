//! `BESOM_SNAPSHOT`, `write_snapshot`, and the names that objects get.

use std::cell::{Cell, RefCell};
use std::collections::HashSet;
use std::hint::black_box;
use std::process::Command;
use std::sync::Mutex;

use besom::{Gc, WeakMap};
use serde_json::Value;

use super::files::{Folder, messages, read_json, role};
use crate::harness::{Case, skip};
use crate::support::{
    KIB, MANY, STALE, SYSTEM_HEAP_IS_A_ROOT, collect, leaving_no_trace, os, while_repeating,
};

const FILE: &str = "heap.heapsnapshot";
const WANTED: (&str, &str) = ("BESOM_SNAPSHOT", FILE);

pub fn cases() -> Vec<Case> {
    let named = |case: Case| case.env("BESOM_SNAPSHOT", os::NULL_DEVICE);
    // Listing this program's globals takes far longer than a case does.
    let without_nm = |case: Case| case.env("PATH", "/nowhere");
    let mut cases = vec![
        named(case!(objects_have_types_places_and_holders)),
        named(case!(weak_pointers_retain_nothing)),
    ];
    let quick = [
        named(case!(a_reused_cell_gets_a_new_name_and_id)),
        named(case!(counted_values_and_containers_have_names)),
        named(case!(interpreters_name_their_own_objects)),
        named(case!(why_alive_and_the_heap_map_name_types)),
        named(case!(threads_may_allocate_meanwhile)).concurrent(),
        case!(without_names_objects_go_by_their_kind),
        case!(at_exit_it_has_thread_locals_and_what_main_held),
        case!(the_first_refusal_is_kept_beside_the_exit),
        #[cfg(unix)]
        case!(a_forked_child_writes_none),
    ];
    cases.extend(quick.map(without_nm));
    cases
}

fn need_names_of_globals() {
    if cfg!(windows) || Command::new("nm").arg("--version").output().is_err() {
        skip("there is no nm to name globals");
    }
}

struct Node {
    name: String,
    id: u64,
    size: u64,
    /// The type and the name of each, and the node that it leads to.
    edges: Vec<(String, String, usize)>,
}

/// A snapshot, read by its own description of its fields, as DevTools reads it.
pub struct Snapshot(Vec<Node>);

impl Snapshot {
    pub fn take() -> Self {
        let mut text = Vec::new();
        besom::write_snapshot(&mut text).unwrap();
        Self::of(&serde_json::from_slice(&text).unwrap())
    }

    fn of(file: &Value) -> Self {
        let meta = &file["snapshot"]["meta"];
        let rows = |sort: &str| {
            let fields = meta[format!("{sort}_fields")].as_array().unwrap();
            let rows = file[format!("{sort}s")]
                .as_array()
                .unwrap()
                .chunks(fields.len());
            assert_eq!(file["snapshot"][format!("{sort}_count")], rows.len());
            rows.map(move |row| {
                move |name: &str| {
                    row[fields.iter().position(|it| it == name).unwrap()]
                        .as_u64()
                        .unwrap()
                }
            })
        };
        let text = |value: &Value| value.as_str().unwrap().to_owned();
        let string = |number: u64| text(&file["strings"][number as usize]);
        let width = meta["node_fields"].as_array().unwrap().len();
        let mut edges = rows("edge").map(|edge| {
            let sort = text(&meta["edge_types"][0][edge("type") as usize]);
            let name = match edge("name_or_index") {
                index if sort == "element" => index.to_string(),
                name => string(name),
            };
            (sort, name, edge("to_node") as usize / width)
        });
        let nodes = rows("node").map(|node| Node {
            name: string(node("name")),
            id: node("id"),
            size: node("self_size"),
            edges: (0..node("edge_count"))
                .map(|_| edges.next().unwrap())
                .collect(),
        });
        let nodes: Vec<_> = nodes.collect();
        assert!(edges.next().is_none());
        assert_eq!(
            HashSet::<_>::from_iter(nodes.iter().map(|node| node.id)).len(),
            nodes.len()
        );
        Self(nodes)
    }

    fn named(&self, start: &str) -> impl Iterator<Item = &Node> {
        self.0
            .iter()
            .filter(move |node| node.name.starts_with(start))
    }

    /// How many nodes have a name that begins so.
    pub fn count(&self, start: &str) -> usize {
        self.named(start).count()
    }

    /// How many such nodes strong edges lead to, from the root whose name has `root` in it.
    pub fn count_under(&self, root: &str, start: &str) -> usize {
        let roots = self.0[0].edges.iter().map(|edge| edge.2);
        let mut pending: Vec<_> = roots
            .filter(|&node| self.0[node].name.contains(root))
            .collect();
        let mut seen = HashSet::new();
        while let Some(node) = pending.pop() {
            let strong = self.0[node].edges.iter().filter(|edge| edge.0 != "weak");
            pending.extend(strong.map(|edge| edge.2).filter(|&to| seen.insert(to)));
        }
        seen.iter()
            .filter(|&&node| self.0[node].name.starts_with(start))
            .count()
    }
}

#[repr(C)]
struct Page {
    number: usize,
    text: String,
}

struct Garbage(#[expect(dead_code)] [usize; 2]);
struct Kept(#[expect(dead_code)] [usize; 2]);
struct Link(Cell<Option<Gc<Link>>>);

fn name<T: ?Sized>() -> &'static str {
    std::any::type_name::<T>()
}

fn kept(count: usize) -> Vec<Gc<Kept>> {
    leaving_no_trace(|| (0..count).map(|_| Gc::new(Kept([0; 2]))).collect())
}

fn make_garbage(count: usize) {
    leaving_no_trace(|| (0..count).for_each(|_| _ = black_box(Gc::new(Garbage([0; 2])))));
}

static PAGES: Mutex<Vec<Gc<Page>>> = Mutex::new(Vec::new());

fn fill_pages() {
    let page = |number| {
        Gc::new(Page {
            number,
            text: "x".repeat(KIB),
        })
    };
    leaving_no_trace(|| PAGES.lock().unwrap().extend((0..MANY).map(page)));
}

fn objects_have_types_places_and_holders() {
    need_names_of_globals();
    fill_pages();
    let (text, line) = (Gc::<str>::from("text"), line!());
    let (raw, raw_line) = (besom::gc_alloc(100), line!());
    make_garbage(10_000);
    leaving_no_trace(|| (0..MANY).for_each(|_| _ = black_box(Box::leak(Box::new([1u8; 7000])))));
    let snapshot = Snapshot::take();

    let page = format!("{} at {}:", name::<Page>(), file!());
    assert_eq!(snapshot.count(&page), MANY);
    assert_eq!(
        snapshot.count_under("the global gc::debug::snapshot::PAGES", &page),
        MANY
    );
    assert_eq!(
        snapshot.count("owned by the global gc::debug::snapshot::PAGES"),
        1
    );
    for page in snapshot.named(&page) {
        let [(_, offset, text)] = &page.edges[..] else {
            panic!("{:?}", page.edges)
        };
        // The header and the number come first, and then the three words of the string in some order.
        assert!(["+24", "+32", "+40"].contains(&offset.as_str()));
        assert_eq!(snapshot.0[*text].name, format!("owned by {}", page.name));
        assert_eq!(snapshot.0[*text].size, KIB as u64);
    }
    assert_eq!(
        snapshot.count_under("(the caller)", &format!("str at {}:{line}:", file!())),
        1
    );
    assert_eq!(
        snapshot.count(&format!("object at {}:{raw_line}:", file!())),
        1
    );
    assert!(snapshot.count_under("an orphan", "owned by an orphan") >= MANY - STALE);
    // A piece of a handle may keep its neighbours.
    assert!(snapshot.count(name::<Garbage>()) < 5000);
    black_box((text, raw));
}

fn a_reused_cell_gets_a_new_name_and_id() {
    let ids = |start| HashSet::<u64>::from_iter(Snapshot::take().named(start).map(|node| node.id));
    fill_pages();
    let (pages, first) = (ids(name::<Page>()), kept(2000));
    let first_ids = ids(name::<Kept>());
    let addresses: HashSet<_> = first.iter().map(|kept| !Gc::as_ptr(kept).addr()).collect();
    drop(first);
    collect();
    let second: Vec<_> = (0..4000).map(|_| Gc::new(Garbage([0; 2]))).collect();
    assert!(
        second
            .iter()
            .any(|new| addresses.contains(&!Gc::as_ptr(new).addr()))
    );
    let second_ids = ids(name::<Garbage>());
    assert!(second_ids.len() == 4000 && second_ids.is_disjoint(&first_ids));
    assert_eq!(ids(name::<Page>()), pages);
    black_box(second);
}

fn counted_values_and_containers_have_names() {
    let make = |_| {
        let text = besom::rc::Rc::<str>::from("a cell that has no name");
        let (counted, line) = (besom::rc::Rc::new(Kept([0; 2])), line!());
        let shared = besom::sync::Arc::new(Page {
            number: 0,
            text: "text".into(),
        });
        (
            line,
            text,
            counted,
            Gc::new(0),
            shared,
            besom::collections::Vec::from([1u16; 9]),
        )
    };
    // A stale word for one of the strings would make the stack its owner.
    let all: Vec<_> = leaving_no_trace(|| (0..MANY).map(make).collect());
    let snapshot = Snapshot::take();
    assert_eq!(
        snapshot.count(&format!("{} at {}:{}:", name::<Kept>(), file!(), all[0].0)),
        MANY
    );
    for start in [
        name::<Page>(),
        &format!("owned by {}", name::<Page>()),
        name::<besom::collections::Vec<u16>>(),
    ] {
        assert_eq!(
            snapshot.count(&format!("{start} at {}:", file!())),
            MANY,
            "{start}"
        );
    }
    black_box(all);
}

fn weak_pointers_retain_nothing() {
    static WEAK: Mutex<Vec<besom::Weak<Kept>>> = Mutex::new(Vec::new());
    static MAP: Mutex<Option<WeakMap<Kept, Garbage>>> = Mutex::new(None);
    need_names_of_globals();
    let keys = kept(MANY);
    leaving_no_trace(|| {
        WEAK.lock().unwrap().extend(keys.iter().map(Gc::downgrade));
        let mut map = WeakMap::new();
        keys.iter()
            .for_each(|&key| _ = map.insert(key, Gc::new(Garbage([0; 2]))));
        *MAP.lock().unwrap() = Some(map);
    });
    let snapshot = Snapshot::take();
    assert_eq!(snapshot.count_under("::WEAK", "weak entry"), MANY);
    assert_eq!(snapshot.count_under("::WEAK", name::<Kept>()), 0);
    assert_eq!(snapshot.count_under("::MAP", name::<Garbage>()), MANY);
    black_box(keys);
}

fn interpreters_name_their_own_objects() {
    let pair = besom::gc_alloc_named(16, || format!("a \"{}\"\n", "pair"));
    let (symbol, owned) = (kept(1)[0], Box::new(0));
    besom::name_object(Gc::as_ptr(&symbol).addr() + 3, || "symbol");
    for no_object in [0, usize::MAX, (&raw const *owned).addr()] {
        besom::name_object(no_object, || "nothing");
    }
    let snapshot = Snapshot::take();
    assert_eq!(
        ["a \"pair\"\n", "symbol", "nothing"].map(|name| snapshot.count(name)),
        [1, 1, 0]
    );
    black_box((pair, symbol));

    besom::set_snapshot(None).unwrap();
    besom::gc_alloc_named(16, || -> &str { panic!("nothing is being named") });
    assert_eq!(Snapshot::take().count("symbol"), 0);
}

fn why_alive_and_the_heap_map_name_types() {
    fill_pages();
    let chain = besom::why_alive(PAGES.lock().unwrap()[3].text.as_ptr().addr()).unwrap();
    let named = format!("with a destructor: {} at {}:", name::<Page>(), file!());
    assert!(chain.to_string().contains(&named), "{chain}");
    let mut image = Vec::new();
    besom::write_heap_map(&mut image, "").unwrap();
    let image = String::from_utf8(image).unwrap();
    assert!(image.contains(&format!(", mostly {}</title>", name::<Page>())));
    let lines: Vec<_> = image.lines().collect();
    let row = lines
        .iter()
        .position(|line| line.ends_with(&format!(">{}</text>", name::<Page>())));
    assert!(lines[row.unwrap() - 1].ends_with(&format!(">{MANY}</text>")));
}

fn threads_may_allocate_meanwhile() {
    fill_pages();
    let churn = || {
        make_garbage(100);
        black_box(Gc::new(vec![0usize; 10_000]));
        std::thread::yield_now();
    };
    while_repeating(churn, || {
        (0..2).for_each(|_| assert_eq!(Snapshot::take().count(name::<Page>()), MANY))
    });
}

fn without_names_objects_go_by_their_kind() {
    fill_pages();
    let snapshot = Snapshot::take();
    assert_eq!(
        snapshot.count_under("a global at offset", "object with a destructor"),
        MANY
    );
    assert_eq!(snapshot.count("owned by object with a destructor"), MANY);
    let error = besom::write_snapshot(&mut [0; 100][..]).unwrap_err();
    assert_eq!(error.kind(), std::io::ErrorKind::WriteZero);
}

fn at_exit_it_has_thread_locals_and_what_main_held() {
    thread_local!(static LIST: RefCell<Vec<Gc<Kept>>> = RefCell::default());
    if role().is_some() {
        // Each points to a newer one, and then the other way, so that no order of addresses finds both heads.
        let (head, mut back) = (Gc::new(Link(None.into())), None);
        let mut tail = head;
        for _ in 0..5000 {
            let next = Gc::new(Link(None.into()));
            tail.0.set(Some(next));
            (tail, back) = (next, Some(Gc::new(Link(back.into()))));
        }
        LIST.set(kept(MANY));
        let copies = leaving_no_trace(|| {
            LIST.with_borrow(|list| Vec::from_iter(list.iter().map(|&kept| Gc::new(kept))))
        });
        collect();
        make_garbage(10_000);
        black_box((head, back, copies));
        return std::env::set_current_dir("/").unwrap();
    }
    let folder = Folder::new();
    assert_eq!(messages(folder.run("exit", &[WANTED])), "");
    let snapshot = Snapshot::of(&read_json(&folder.0.join(FILE)));
    let root = match SYSTEM_HEAP_IS_A_ROOT {
        true => "a global at offset",
        false => "a thread-local of",
    };
    assert_eq!(snapshot.count_under(root, name::<Kept>()), MANY);
    assert_eq!(snapshot.count(name::<Link>()), 10_001);
    let mut lost = snapshot.named("no root at exit");
    assert!(lost.all(|root| root.edges.len() < MANY + STALE));
    assert_eq!(snapshot.count_under("no root at exit", name::<Kept>()), 0);
    assert!(snapshot.count(name::<Garbage>()) < 5000);
}

fn the_first_refusal_is_kept_beside_the_exit() {
    type Block = [usize; 512];
    if role().is_some() {
        let blocks = Vec::from_iter(std::iter::from_fn(|| Gc::<Block>::try_new([0; _]).ok()));
        print!("{}", blocks.len());
        besom::set_heap_limit(Some(8 << 20));
        fill_pages();
        assert!(besom::gc_alloc(9 << 20).is_null());
        return drop(black_box(blocks));
    }
    let folder = Folder::new();
    let output = folder.run("fill", &[WANTED, ("BESOM_HEAP_LIMIT", "4M")]);
    let made: usize = str::from_utf8(&output.stdout).unwrap().parse().unwrap();
    assert_eq!(messages(output), "");
    let [at_limit, at_exit] =
        [FILE, "heap.exit.heapsnapshot"].map(|name| Snapshot::of(&read_json(&folder.0.join(name))));
    assert_eq!(at_limit.count_under("(the caller)", name::<Block>()), made);
    assert_eq!(
        [at_limit, at_exit].map(|it| it.count(name::<Page>())),
        [0, MANY]
    );
}

#[cfg(unix)]
fn a_forked_child_writes_none() {
    if role().is_some() {
        fill_pages();
        os::in_fork(|| std::process::exit(0));
        return assert_eq!(std::fs::read(FILE).unwrap(), b"");
    }
    let folder = Folder::new();
    assert_eq!(messages(folder.run("fork", &[WANTED])), "");
    assert_eq!(folder.names(), [FILE]);
}
