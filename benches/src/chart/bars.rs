//! Horizontal bars in groups, with one panel for each measure.

use std::path::Path;

use anyhow::Result;

use super::svg::{Anchor, INK, MUTED, Svg, colour_of};

const LABELS_WIDTH: f64 = 190.0;
const PANEL_WIDTH: f64 = 290.0;
const LONGEST_BAR: f64 = 205.0;
const ROW_HEIGHT: f64 = 17.0;

/// A panel's heading, and how to print its values: one of [`crate::units`], say.
pub type Measure = (&'static str, fn(f64) -> String);

/// Bars that are compared with each other, such as the peers on one workload.
pub struct Group {
    pub title: String,
    /// A label, and a value for each measure. A value that is not a number gets no bar.
    pub bars: Vec<(String, Vec<f64>)>,
}

/// Each group is scaled to its own longest bar, and each bar carries its value.
pub struct BarChart<'a> {
    pub title: &'a str,
    pub caption: &'a str,
    pub measures: &'a [Measure],
    pub groups: Vec<Group>,
}

impl BarChart<'_> {
    /// Writes the chart to `path`, as SVG.
    pub fn save(&self, path: &Path) -> Result<()> {
        let mut svg = Svg::default();
        svg.title(self.title, self.caption);
        let mut top = 82.0;
        for group in &self.groups {
            self.draw(&mut svg, group, top);
            top += ROW_HEIGHT * (group.bars.len() + 2) as f64;
        }
        let width = LABELS_WIDTH + PANEL_WIDTH * self.measures.len().max(2) as f64;
        svg.save((width, top), path)
    }

    fn draw(&self, svg: &mut Svg, group: &Group, top: f64) {
        let baseline = |row: usize| top + ROW_HEIGHT * (row + 1) as f64;
        svg.heading((20.0, top), 13, &group.title);
        for (row, (label, _)) in group.bars.iter().enumerate() {
            svg.text((LABELS_WIDTH - 8.0, baseline(row)), Anchor::End, INK, label);
        }
        for (panel, (heading, print)) in self.measures.iter().enumerate() {
            let left = LABELS_WIDTH + PANEL_WIDTH * panel as f64;
            svg.text((left + LONGEST_BAR, top), Anchor::End, MUTED, heading);
            let longest = group
                .bars
                .iter()
                .map(|bar| bar.1[panel])
                .fold(0.0, f64::max);
            for (row, (label, values)) in group.bars.iter().enumerate() {
                let length = (LONGEST_BAR * values[panel] / longest).max(0.0);
                svg.rectangle(
                    (left, baseline(row) - 10.5),
                    (length, 13.0),
                    colour_of(label),
                );
                let end = (left + length + 5.0, baseline(row));
                svg.text(end, Anchor::Start, INK, &print(values[panel]));
            }
        }
    }
}
