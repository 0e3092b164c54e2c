//! Malloc-lab `.rep` files.

use std::collections::HashMap;

use anyhow::{Result, anyhow, bail};

use super::{Builder, LineError, Named, parse_size, quote};

/// Courses differ in how many header lines there are and what they mean, so none is used.
const MOST_HEADER_LINES: usize = 4;

pub(super) fn parse<'a>(
    lines: impl Iterator<Item = (usize, &'a str)>,
    builder: &mut Builder,
) -> Result<(), LineError> {
    let is_header = |index: usize, text: &str| {
        index < MOST_HEADER_LINES && text.parse::<f64>().is_ok_and(f64::is_finite)
    };
    let mut reader = Reader {
        builder,
        ids: HashMap::new(),
    };
    (lines.enumerate())
        .skip_while(|&(index, (_, text))| is_header(index, text))
        .try_for_each(|(_, (line, text))| reader.read(line, text).map_err(|error| (line, error)))
}

struct Reader<'a> {
    builder: &'a mut Builder,
    ids: HashMap<u64, Named>,
}

impl Reader<'_> {
    fn read(&mut self, line: usize, text: &str) -> Result<()> {
        let id = |id: &str| {
            id.parse()
                .map_err(|_| anyhow!("{} is not an ID", quote(id)))
        };
        match text.split_whitespace().collect::<Vec<_>>()[..] {
            ["a", name, size] => self.allocate(line, id(name)?, parse_size(size, 10)?),
            ["r", name, size] => self.reallocate(line, id(name)?, parse_size(size, 10)?),
            // This is how some courses write `free(NULL)`.
            ["f", "-1"] => Ok(()),
            ["f", name] => self.free(line, id(name)?),
            _ => bail!(
                "expected `a ID BYTES`, `r ID BYTES` or `f ID`, found {}",
                quote(text)
            ),
        }
    }

    fn allocate(&mut self, line: usize, id: u64, size: usize) -> Result<()> {
        match self.ids.get(&id) {
            // To some courses, `r ID 0` is a free.
            Some(&Named::Live { slot, .. }) if self.builder.sizes[slot as usize] == 0 => {
                self.builder.free(slot);
            }
            Some(Named::Live { line, .. }) => {
                bail!("ID {id} is allocated again, but has been live since line {line}")
            }
            _ => {}
        }
        self.ids.insert(
            id,
            Named::Live {
                slot: self.builder.allocate(size)?,
                line,
            },
        );
        Ok(())
    }

    fn reallocate(&mut self, line: usize, id: u64, size: usize) -> Result<()> {
        match self.ids.get(&id) {
            Some(&Named::Live { slot, .. }) => self.builder.reallocate(slot, size),
            Some(Named::Freed { line }) => bail!("realloc of ID {id}, which line {line} freed"),
            // This is `realloc(NULL, size)`.
            None => self.allocate(line, id, size),
        }
    }

    fn free(&mut self, line: usize, id: u64) -> Result<()> {
        match self.ids.insert(id, Named::Freed { line }) {
            Some(Named::Live { slot, .. }) => self.builder.free(slot),
            Some(Named::Freed { line }) => bail!("double free of ID {id}, which line {line} freed"),
            None => bail!("free of ID {id}, which was never allocated"),
        }
        Ok(())
    }
}
