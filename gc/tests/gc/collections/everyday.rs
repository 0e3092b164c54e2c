//! One program, with nothing changed but its imports.

use std::mem::needs_drop;

use besom::{Gc, Graph, collections};
use serde::{Deserialize, Serialize};

use crate::harness::Case;

pub fn cases() -> Vec<Case> {
    vec![
        case!(program_prints_the_same),
        case!(containers_have_no_drop_glue),
        case!(conversions_keep_the_contents),
        case!(graph_keeps_sharing_through_containers),
    ]
}

macro_rules! program {
    ($name:ident: $($imports:item)+) => {
        mod $name {
            use std::fmt::Write as _;
            use std::io::Write as _;
            $($imports)+

            #[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
            struct Index {
                title: String,
                lines: HashMap<String, Vec<usize>>,
                ignored: HashSet<String>,
            }

            fn index(text: &str) -> Result<Index, Box<dyn std::error::Error>> {
                let mut index = Index { title: text.lines().next().ok_or(format!("no title in {text:?}"))?.into(), ..Index::default() };
                index.ignored.insert(String::from("to"));
                for (number, line) in text.lines().enumerate() {
                    let words: Vec<&str> = line.split(' ').filter(|word| !index.ignored.contains(*word)).collect();
                    for word in words {
                        match index.lines.entry(word.parse()?) {
                            Entry::Occupied(mut entry) => entry.get_mut().push(number),
                            Entry::Vacant(entry) => _ = entry.insert(vec![number]),
                        }
                    }
                }
                Ok(index)
            }

            static EMPTY: Vec<u8> = Vec::new();

            pub fn run() -> std::string::String {
                let mut out = std::string::String::new();
                let mut show = |value: &dyn std::fmt::Debug| writeln!(out, "{value:?}").unwrap();
                show(&index("").unwrap_err().to_string());
                let whole = index("to be\nor not\nto be").unwrap();
                let mut words: Vec<_> = whole.lines.keys().cloned().collect();
                words.sort();
                show(&(words.join("+"), words.concat(), &whole.lines["be"], words.contains(&"or".into())));
                show(&words.binary_search_by(|word| word.as_str().cmp("not")));

                let small = index("to be").unwrap();
                let (json, bytes) = (serde_json::to_string(&small).unwrap(), postcard::to_allocvec(&small).unwrap());
                assert_eq!(serde_json::from_str::<Index>(&json).unwrap(), small);
                assert_eq!(postcard::from_bytes::<Index>(&bytes).unwrap(), small);
                show(&(&small, json, bytes, serde_json::from_str::<Vec<String>>("[1]").unwrap_err()));

                let mut grid = vec![vec![0.5; 3]; 2];
                grid[1][2] *= 3.0;
                for row in &mut grid {
                    row.reverse();
                }
                let (even, odd): (Vec<u32>, Vec<_>) = (1..6).partition(|n| n % 2 == 0);
                let (numbers, letters): (Vec<_>, String) = "xyz".char_indices().unzip();
                let parsed: Result<Vec<i8>, _> = "1 2 300".split(' ').map(str::parse).collect();
                show(&(grid, even < odd, even == [2, 4], numbers, letters, parsed, &EMPTY));
                let closures: Vec<&dyn Fn() -> u8> = vec![&|| 1, &|| 2];
                show(&closures.iter().map(|call| call()).sum::<u8>());

                let mut text = format!("{:>5}|{}", words[0], 1.5) + &words[1];
                text += "é";
                write!(text, "{:?}", whole.title).unwrap();
                let mut raw: Vec<u8> = text.clone().into_bytes();
                write!(raw, "{}", 7).unwrap();
                show(&(String::from_utf8(raw), String::from_utf8(vec![0xff]).unwrap_err().to_string()));
                show(&(&text[3..5], text == "", std::path::Path::new(&text).is_absolute()));
                std::thread::scope(|scope| show(&scope.spawn(move || words.pop()).join().unwrap()));
                out
            }
        }
    };
}

program!(ours: use besom::collections::{HashMap, HashSet, String, Vec, format, hash_map::Entry, vec};);
program!(standard: use std::collections::{HashMap, HashSet, hash_map::Entry};);

fn program_prints_the_same() {
    assert_eq!(ours::run(), standard::run());
}

fn containers_have_no_drop_glue() {
    use collections::{HashMap, HashSet, String, Vec, hash_map, vec};
    type All = (
        HashMap<String, Vec<HashSet<u8>>>,
        vec::IntoIter<u8>,
        hash_map::IntoIter<u8, u8>,
    );
    assert!(!needs_drop::<All>());
    assert_eq!(size_of::<Option<Vec<u8>>>(), size_of::<std::vec::Vec<u8>>());
}

fn conversions_keep_the_contents() {
    use std::{borrow::Cow, collections::BinaryHeap, ffi::CString, net::ToSocketAddrs};

    #[derive(Clone, Copy, Debug, PartialEq)]
    #[repr(align(256))]
    struct Aligned(u8);
    let ours = collections::Vec::from(vec![Aligned(1), Aligned(2)]);
    assert!(ours.as_ptr().is_aligned());
    assert_eq!(ours, *Gc::<[_]>::from(ours.clone()));
    assert_eq!(ours, <[_; 2]>::try_from(ours.clone()).unwrap());
    assert_eq!(ours, ours.clone().leak());
    assert_eq!(Vec::from(ours.clone()), ours);
    assert_eq!(
        collections::vec![[1, 2], [3, 4]].into_flattened(),
        [1, 2, 3, 4]
    );

    let text = collections::String::from("é".to_string());
    assert_eq!(
        (String::from(text.clone()), &*Gc::<str>::from(text)),
        ("é".into(), "é")
    );

    let numbers = collections::vec![2, 3, 1];
    assert_eq!(numbers, *besom::rc::Rc::<[_]>::from(numbers.clone()));
    assert_eq!(numbers, *besom::sync::Arc::<[_]>::from(numbers.clone()));
    assert_eq!(Cow::from(&numbers), Cow::from(numbers.clone()));
    assert_eq!(collections::Vec::from(BinaryHeap::from(numbers))[0], 3);

    let text = collections::String::from("127.0.0.1:80");
    assert_eq!(text, *besom::rc::Rc::<str>::from(text.clone()));
    assert_eq!(text, *besom::sync::Arc::<str>::from(text.clone()));
    assert_eq!(CString::new(text.clone()).unwrap(), c"127.0.0.1:80");
    assert_eq!(text.to_socket_addrs().unwrap().next(), text.parse().ok());
    let mut joined = String::from("at ");
    joined.extend([text]);
    assert_eq!(joined, "at 127.0.0.1:80");
}

fn graph_keeps_sharing_through_containers() {
    #[derive(Serialize, Deserialize)]
    struct Pair(collections::Vec<Gc<collections::String>>);
    let shared = Gc::new("twig".into());
    let text = serde_json::to_string(&Graph(Pair(collections::vec![shared; 2]))).unwrap();
    let Graph(Pair(read)) = serde_json::from_str(&text).unwrap();
    assert!(*read[0] == "twig" && Gc::ptr_eq(&read[0], &read[1]));
}
