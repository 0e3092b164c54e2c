//! The few SVG shapes that the charts are made of.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};

/// For text.
pub const INK: &str = "#24292f";
/// For captions and axis labels.
pub const MUTED: &str = "#656d76";
/// For grid lines.
pub const GRID: &str = "#e1e4e8";

/// Which part of a text stands at its position.
#[derive(Clone, Copy)]
pub enum Anchor {
    Start,
    Middle,
    End,
}

/// A picture on a white ground. Positions are `(x, y)` from the top left.
#[derive(Default)]
pub struct Svg {
    body: String,
}

impl Svg {
    /// The chart's heading, and a caption under it.
    pub fn title(&mut self, title: &str, caption: &str) {
        self.heading((20.0, 30.0), 17, title);
        self.text((20.0, 50.0), Anchor::Start, MUTED, caption);
    }

    /// Bold text.
    pub fn heading(&mut self, (x, y): (f64, f64), size: u32, text: &str) {
        self.body += &format!(
            "<text x='{x:.1}' y='{y:.1}' font-size='{size}' font-weight='bold' fill='{INK}'>{}</text>\n",
            escape(text)
        );
    }

    /// Text with its baseline at `y`.
    pub fn text(&mut self, (x, y): (f64, f64), anchor: Anchor, colour: &str, text: &str) {
        let anchor = match anchor {
            Anchor::Start => "start",
            Anchor::Middle => "middle",
            Anchor::End => "end",
        };
        self.body += &format!(
            "<text x='{x:.1}' y='{y:.1}' text-anchor='{anchor}' fill='{colour}'>{}</text>\n",
            escape(text)
        );
    }

    /// A filled rectangle.
    pub fn rectangle(&mut self, (x, y): (f64, f64), (width, height): (f64, f64), colour: &str) {
        self.body += &format!(
            "<rect x='{x:.1}' y='{y:.1}' width='{width:.1}' height='{height:.1}' fill='{colour}'/>\n"
        );
    }

    /// A line through `points`.
    pub fn line(&mut self, points: &[(f64, f64)], width: f64, colour: &str) {
        let points: Vec<String> = points
            .iter()
            .map(|(x, y)| format!("{x:.1},{y:.1}"))
            .collect();
        self.body += &format!(
            "<polyline points='{}' fill='none' stroke='{colour}' stroke-width='{width}'/>\n",
            points.join(" ")
        );
    }

    /// Writes the picture, at this size, to `path`.
    pub fn save(&self, (width, height): (f64, f64), path: &Path) -> Result<()> {
        let document = format!(
            "<svg xmlns='http://www.w3.org/2000/svg' width='{width}' height='{height}' \
             viewBox='0 0 {width} {height}' font-family='Helvetica, Arial, sans-serif' font-size='12'>\n\
             <rect width='100%' height='100%' fill='white'/>\n{}</svg>\n",
            self.body
        );
        fs::write(path, document).with_context(|| format!("cannot write {}", path.display()))
    }
}

/// Besom's series are green, and those of its peers grey.
pub fn colour_of(label: &str) -> &'static str {
    if label.to_lowercase().starts_with("besom") {
        "#1a7f5a"
    } else {
        "#9aa4af"
    }
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
}
