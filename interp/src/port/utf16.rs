//! Turns UTF-16 into UTF-8 as it arrives.

/// Takes the place of what is not UTF-16. It is not UTF-8 either, so reading it fails.
const INVALID: u8 = 0xff;

pub(super) struct Utf16 {
    unit: fn([u8; 2]) -> u16,
    /// The start of a character whose rest has not arrived.
    unfinished: Vec<u8>,
}

impl Utf16 {
    pub fn for_mark(mark: [u8; 2]) -> Option<Self> {
        let unit = match mark {
            [0xff, 0xfe] => u16::from_le_bytes,
            [0xfe, 0xff] => u16::from_be_bytes,
            _ => return None,
        };
        Some(Self {
            unit,
            unfinished: Vec::new(),
        })
    }

    pub fn decode(&mut self, bytes: &[u8], out: &mut Vec<u8>) {
        self.unfinished.extend_from_slice(bytes);
        let (mut pairs, _) = self.unfinished.as_chunks();
        if let [whole @ .., last] = pairs
            && (0xd800..0xdc00).contains(&(self.unit)(*last))
        {
            pairs = whole;
        }
        for decoded in char::decode_utf16(pairs.iter().copied().map(self.unit)) {
            match decoded {
                Ok(c) => out.extend_from_slice(c.encode_utf8(&mut [0; 4]).as_bytes()),
                Err(_) => out.push(INVALID),
            }
        }
        self.unfinished.drain(..size_of_val(pairs));
    }

    /// At the end of the input.
    pub fn finish(&mut self, out: &mut Vec<u8>) {
        if !std::mem::take(&mut self.unfinished).is_empty() {
            out.push(INVALID);
        }
    }
}
