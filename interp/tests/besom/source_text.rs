//! Source as people save it.

use crate::support::{Sandbox, run};

const PROGRAM: &str = "; größe\n(let ((λ \"é\n🧹\"))\n  (write λ))\n";
const OUTPUT: &str = "\"é\\n🧹\"";

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn every_way_of_saving_gives_the_same_result() {
    let marked = format!("\u{feff}{PROGRAM}");
    let variants: [Vec<u8>; 12] = [
        PROGRAM.into(),
        marked.clone().into(),
        PROGRAM.replace('\n', "\r\n").into(),
        PROGRAM.replace('\n', "\r").into(),
        utf16(&marked.replace('\n', "\r\n"), u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        PROGRAM.replace("  ", "\x0c\t").into(),
        PROGRAM.replace(' ', "\u{a0}").into(),
        PROGRAM.trim_end().into(),
        PROGRAM.replace('(', "[").replace(')', "]").into(),
        format!("{PROGRAM}\x1a").into(),
        format!("\u{feff}#!/usr/bin/env besom\r\n{marked}").into(),
    ];
    for variant in variants {
        let sandbox = Sandbox::new();
        sandbox.write("a.scm", &variant);
        assert_eq!(sandbox.besom(&["a.scm"], "").output(), OUTPUT);
        assert_eq!(sandbox.besom(&[], &variant).output(), OUTPUT);
        assert_eq!(sandbox.besom(&[], "(load \"a.scm\")").output(), OUTPUT);
    }
}

#[test]
fn what_cannot_be_decoded_is_named_with_its_line() {
    run(b"(display 1)\r\n; gr\xf6\xdfe")
        .assert_fails(1, &["main.scm", "line 2 is not valid UTF-8"]);
    run(utf16("(car)", u16::to_le_bytes)).assert_fails(1, &["UTF-16 with no byte-order mark"]);
    run(b"\xff\xfe\n\0\0\xd8").assert_fails(1, &["line 2 is not valid UTF-16"]);
    run(b"\xff\xfe\0\0(\0\0\0").assert_fails(1, &["UTF-32"]);
    run("\n(display \0)").assert_fails(1, &["control character U+0000", "main.scm:2:10"]);
}

#[test]
fn curly_quotes_are_named() {
    run("\n(display “a”)").assert_fails(1, &["curly quote", "main.scm:2:10"]);
    run("(display ’a)").assert_fails(1, &["curly quote", "straight quote: '"]);
    run("(display \"a”)").assert_fails(1, &["a curly quote does not close it"]);
    assert_eq!(run("(display \"“a”\") ; it’s fine").output(), "“a”");
}

#[test]
fn a_data_file_with_bad_bytes_raises_a_read_error() {
    let program = r#"(guard (e ((read-error? e) (error-object-message e)))
                       (call-with-input-file "data" read-line))"#;
    let outcome = Sandbox::new()
        .write("data", b"ab\xff")
        .besom(&["-e", program], "");
    assert_eq!(
        outcome.output(),
        "\"read-line: the input is not valid UTF-8 at byte 2\""
    );
}

#[test]
fn data_may_be_utf16_too() {
    // The brooms straddle every boundary between two reads.
    let text = format!("\u{feff}é 1\r\n({}) x", "🧹".repeat(5000));
    let reads = "(list (read-line) (string-length (symbol->string (car (read)))) (read) (read))";
    for bytes in [u16::to_le_bytes, u16::to_be_bytes] {
        let (sandbox, data) = (Sandbox::new(), utf16(&text, bytes));
        let from_file = format!("(with-input-from-file \"data\" (lambda () {reads}))");
        for program in [reads, &from_file] {
            let outcome = sandbox.write("data", &data).besom(&["-e", program], &data);
            assert_eq!(outcome.output(), "(\"é 1\" 5000 x #<eof>)");
        }
    }
    let read = |program, data: &[u8]| Sandbox::new().besom(&["-e", program], data);
    assert_eq!(read("(read-u8)", b"\xff\xfea\0").output(), "255");
    assert_eq!(read("(read-line)", b"\xff\xfe").output(), "#<eof>");
    for broken in [
        &b"\xff\xfea\0b"[..],
        b"\xff\xfe\0\xd8",
        b"\xff\xfe\0\xdca\0",
    ] {
        read("(read-line)", broken).assert_fails(1, &["not valid UTF-16"]);
    }
    read("(read-line)", b"\xff\xfe\0\0a\0\0\0").assert_fails(1, &["UTF-32"]);
}
