//! The drawing: a heading, the rows and the legend.

use std::fmt::{self, Display, Write as _};
use std::io::{self, Write};

use super::census::Census;
use super::survey::{Extent, HeapSurvey};
use super::tiles::{Grid, Paint, Tile};
use crate::heap::Kind;

const LEFT: f64 = 88.0;
const TOP: f64 = 84.0;
const MAP_WIDTH: f64 = 1024.0;
const MARGIN: f64 = 24.0;
const ROW_GAP: f64 = 4.0;
const LINE: f64 = 22.0;
/// About how wide a character of a label is.
const CHARACTER: f64 = 6.6;
const LONGEST_TITLE: usize = 90;
const TYPES_SHOWN: usize = 10;
const FREE_COLOUR: &str = "#d4d4d4";

/// The kinds that have a line in the legend.
const KINDS: [Kind; 7] = [
    Kind::Scanned,
    Kind::Atomic,
    Kind::Droppable,
    Kind::Weak,
    Kind::OwnedScanned,
    Kind::OwnedAtomic,
    Kind::Counted,
];

/// The name of a kind, and its colours for cells in use and for free ones.
fn style(kind: Kind) -> (&'static str, &'static str, &'static str) {
    match kind {
        Kind::Scanned | Kind::Described => ("Objects", "#4d9bd6", "#d3e6f5"),
        Kind::Atomic => ("Pointer-free objects", "#3db892", "#cfede4"),
        Kind::Droppable => ("Objects with destructors", "#a585d6", "#e8e0f5"),
        Kind::Weak => ("Weak entries", "#e589b7", "#f8e1ed"),
        Kind::OwnedScanned => ("Owned blocks (Box, Vec)", "#e8793a", "#f9ddce"),
        Kind::OwnedAtomic => ("Pointer-free owned blocks (String)", "#e6bc35", "#f9eecc"),
        Kind::Counted => ("Counted values (Rc, Arc)", "#c9564f", "#f2d5d3"),
        Kind::Spare => ("Free", FREE_COLOUR, FREE_COLOUR),
    }
}

fn colour(paint: Paint) -> &'static str {
    match paint {
        Paint::Used(kind) => style(kind).1,
        Paint::Room(kind) => style(kind).2,
        Paint::Free => FREE_COLOUR,
    }
}

/// A size, in the largest unit that fits.
struct Bytes(usize);

impl Display for Bytes {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let power = (self.0.max(1).ilog2() / 10).min(4);
        let number = self.0 as f64 / (1u64 << (10 * power)) as f64;
        let scale = if number < 10.0 { 100.0 } else { 10.0 };
        let unit = ["B", "KiB", "MiB", "GiB", "TiB"][power as usize];
        write!(formatter, "{} {unit}", (number * scale).round() / scale)
    }
}

/// Text as XML's character data.
struct Escaped<'a>(&'a str);

impl Display for Escaped<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|character| match character {
            '&' => formatter.write_str("&amp;"),
            '<' => formatter.write_str("&lt;"),
            '>' => formatter.write_str("&gt;"),
            '\t' | '\n' | '\r' => formatter.write_char(' '),
            // XML has no way to write these.
            '\0'..' ' | '\u{fffe}' | '\u{ffff}' => {
                formatter.write_char(char::REPLACEMENT_CHARACTER)
            }
            _ => formatter.write_char(character),
        })
    }
}

/// Writes the image.
pub fn draw(
    out: &mut dyn Write,
    survey: &HeapSurvey,
    census: &Census,
    title: &str,
) -> io::Result<()> {
    let grid = Grid::new(survey.addresses.len());
    let row_height = if grid.rows <= 16 { 36.0 } else { 22.0 };
    let legend_top = TOP + grid.rows as f64 * (row_height + ROW_GAP) + MARGIN;
    let width = LEFT + MAP_WIDTH + MARGIN;
    let types_top = legend_top + (KINDS.len() + 4) as f64 * LINE;
    let height = match census.types.len().min(TYPES_SHOWN) {
        0 => types_top - LINE,
        shown => types_top + (shown + 1) as f64 * LINE,
    };
    writeln!(
        out,
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="12" fill="#1a1a1a">"##
    )?;
    writeln!(out, "<title>{}</title>", Escaped(title))?;
    rectangle(out, [0.0, 0.0, width, height], "#fff")?;
    heading(out, survey, grid, title)?;
    for row in 0..grid.rows {
        let top = TOP + row as f64 * (row_height + ROW_GAP);
        let start = row * grid.row_bytes;
        let x = |offset: usize| LEFT + (offset - start) as f64 / grid.row_bytes as f64 * MAP_WIDTH;
        text(
            out,
            LEFT - 8.0,
            top + row_height / 2.0 + 4.0,
            "end",
            Bytes(start),
        )?;
        for tile in grid.tiles(survey, row) {
            let (left, right) = (x(tile.offsets.start), x(tile.offsets.end));
            draw_tile(out, &tile, census, [left, top, right - left, row_height])?;
        }
        let end = survey.addresses.len().min(start + grid.row_bytes);
        outline(out, [LEFT, top, x(end) - LEFT, row_height])?;
    }
    legend(out, survey, legend_top)?;
    largest_types(out, census, types_top)?;
    writeln!(out, "</svg>")
}

fn heading(out: &mut dyn Write, survey: &HeapSurvey, grid: Grid, title: &str) -> io::Result<()> {
    let shown: String = title.chars().take(LONGEST_TITLE).collect();
    let ellipsis = if shown.len() < title.len() { "…" } else { "" };
    writeln!(
        out,
        r#"<text x="{LEFT}" y="30" font-size="18" font-weight="bold">{}{ellipsis}</text>"#,
        Escaped(&shown)
    )?;
    let totals = KINDS.map(|kind| survey.total(Some(kind)));
    let summary = format_args!(
        "{} in use, in {} of slabs and large blocks. The heap spans {} from {:#x}.",
        Bytes(totals.iter().map(|total| total.used_bytes).sum()),
        Bytes(totals.iter().map(|total| total.bytes).sum()),
        Bytes(survey.addresses.len()),
        survey.addresses.start
    );
    text(out, LEFT, 52.0, "start", summary)?;
    let key = match grid.column_bytes() {
        Some(bytes) => format!("A column shows the shares of {}", Bytes(bytes)),
        None => "A slab is filled as far as its cells are in use".into(),
    };
    let scale = format_args!(
        "A row is {}. {key}: strong colour is in use, and pale is free cells.",
        Bytes(grid.row_bytes)
    );
    text(out, LEFT, 70.0, "start", scale)
}

/// Ways to describe `extent`, longest first.
fn labels(extent: &Extent) -> Vec<String> {
    let Some(block) = extent.block else {
        return vec![format!("{} free", Bytes(extent.len))];
    };
    let size = Bytes(block.cell_size);
    let full = match block.class() {
        Some(_) => format!("{} of {} × {size}", extent.used_cells, block.cells()),
        None => format!("{size} block"),
    };
    vec![full, size.to_string()]
}

fn draw_tile(out: &mut dyn Write, tile: &Tile, census: &Census, area: [f64; 4]) -> io::Result<()> {
    /// Narrower tiles are boundary tags.
    const THINNEST: f64 = 0.5;
    let [left, top, mut width, height] = area;
    if width < THINNEST || tile.layers.is_empty() {
        return Ok(());
    }
    let labels = tile.extent.as_ref().map(labels).unwrap_or_default();
    write!(out, r#"<g shape-rendering="crispEdges">"#)?;
    if let Some(block) = tile.extent.and_then(|extent| extent.block) {
        let name = style(block.kind).0;
        write!(out, "<title>{name}: {} at {:#x}", labels[0], block.start)?;
        if let Some(commonest) = census.commonest_in(block.start) {
            write!(out, ", mostly {}", Escaped(commonest))?;
        }
        write!(out, "</title>")?;
        // A hairline parts it from the next.
        width -= if width > 3.0 { 1.0 } else { 0.0 };
    }
    let mut bottom = top + height;
    for &(paint, share) in &tile.layers {
        // Whole pixels, or seams would show between the layers.
        let (low, high) = (bottom.round(), (bottom - share * height).round().max(top));
        if high < low {
            rectangle(out, [left, high, width, low - high], colour(paint))?;
        }
        bottom -= share * height;
    }
    let fits = |label: &&String| (label.chars().count() + 1) as f64 * CHARACTER < width;
    if let Some(label) = labels.iter().find(fits) {
        text(
            out,
            left + width / 2.0,
            top + height / 2.0 + 4.0,
            "middle",
            label,
        )?;
    }
    writeln!(out, "</g>")
}

fn legend(out: &mut dyn Write, survey: &HeapSurvey, top: f64) -> io::Result<()> {
    const HEADINGS: [&str; 6] = ["Size", "In use", "Full", "Count", "Slabs", "Large blocks"];
    let line = |out: &mut dyn Write, number: usize, name: &str, figures: &[String]| {
        let y = top + number as f64 * LINE;
        text(out, LEFT + 44.0, y, "start", name)?;
        let columns = (0..).map(|column| LEFT + 384.0 + 128.0 * f64::from(column));
        columns
            .zip(figures)
            .try_for_each(|(x, figure)| text(out, x, y, "end", figure))
    };
    let swatch = |number: usize, left: f64, width: f64| {
        [LEFT + left, top + number as f64 * LINE - 12.0, width, 15.0]
    };
    write!(out, r#"<g font-weight="bold">"#)?;
    line(out, 0, "Kind", &HEADINGS.map(String::from))?;
    writeln!(out, "</g>")?;
    for (number, kind) in (1..).zip(KINDS) {
        let (name, strong, pale) = style(kind);
        let total = survey.total(Some(kind));
        let percent = (100 * total.used_bytes + total.bytes / 2).checked_div(total.bytes);
        let figures = [
            Bytes(total.bytes).to_string(),
            Bytes(total.used_bytes).to_string(),
            percent.map_or("–".into(), |percent| format!("{percent}%")),
            total.used_cells.to_string(),
            total.slabs.to_string(),
            total.large_blocks.to_string(),
        ];
        rectangle(out, swatch(number, 0.0, 18.0), strong)?;
        rectangle(out, swatch(number, 18.0, 18.0), pale)?;
        line(out, number, name, &figures)?;
    }
    let (free, absent) = (KINDS.len() + 1, KINDS.len() + 2);
    rectangle(out, swatch(free, 0.0, 36.0), FREE_COLOUR)?;
    line(
        out,
        free,
        "Free, and kept for reuse",
        &[Bytes(survey.total(None).bytes).to_string()],
    )?;
    let present: usize = survey.extents.iter().map(|extent| extent.len).sum();
    outline(out, swatch(absent, 0.0, 36.0))?;
    line(
        out,
        absent,
        "Free, and taking no memory",
        &[Bytes(survey.addresses.len() - present).to_string()],
    )
}

fn largest_types(out: &mut dyn Write, census: &Census, top: f64) -> io::Result<()> {
    let line = |out: &mut dyn Write, number: usize, [bytes, count, name]: [&dyn Display; 3]| {
        let y = top + number as f64 * LINE;
        text(out, LEFT + 72.0, y, "end", bytes)?;
        text(out, LEFT + 168.0, y, "end", count)?;
        text(out, LEFT + 200.0, y, "start", name)
    };
    if !census.types.is_empty() {
        write!(out, r#"<g font-weight="bold">"#)?;
        line(out, 0, [&"In use", &"Count", &"Type"])?;
        writeln!(out, "</g>")?;
    }
    (1..=TYPES_SHOWN)
        .zip(&census.types)
        .try_for_each(|(number, (name, all))| {
            line(out, number, [&Bytes(all.bytes), &all.count, &Escaped(name)])
        })
}

fn rectangle(out: &mut dyn Write, [x, y, width, height]: [f64; 4], fill: &str) -> io::Result<()> {
    write!(
        out,
        r#"<rect x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{height:.1}" fill="{fill}"/>"#
    )
}

fn outline(out: &mut dyn Write, area: [f64; 4]) -> io::Result<()> {
    write!(out, r##"<g stroke="#999" stroke-width="0.5">"##)?;
    rectangle(out, area, "none")?;
    writeln!(out, "</g>")
}

fn text(out: &mut dyn Write, x: f64, y: f64, anchor: &str, words: impl Display) -> io::Result<()> {
    writeln!(
        out,
        r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{words}</text>"#
    )
}
