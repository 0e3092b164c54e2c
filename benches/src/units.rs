//! Figures as people read them: three significant digits and a unit.

/// `value` to three significant digits, or a dash if it is not a number.
pub fn number(value: f64) -> String {
    if !value.is_finite() {
        return "-".into();
    } else if value == 0.0 {
        return "0".into();
    }
    let decimals = (2.0 - rounded(value).abs().log10().floor()).max(0.0) as usize;
    format!("{value:.decimals$}")
}

/// A time given in seconds, such as `12.5 ms`.
pub fn seconds(value: f64) -> String {
    scaled(value * 1e9, 1000.0, ["ns", "µs", "ms", "s"])
}

/// A size given in bytes, such as `1.50 GiB`.
pub fn bytes(value: f64) -> String {
    scaled(value, 1024.0, ["B", "KiB", "MiB", "GiB"])
}

/// A share of one, such as `42%`.
pub fn percent(share: f64) -> String {
    if share.is_finite() {
        format!("{:.0}%", share * 100.0)
    } else {
        number(share)
    }
}

/// So many things, such as `1 core` or `2 cores`.
pub fn count(how_many: usize, noun: &str) -> String {
    format!("{how_many} {noun}{}", if how_many == 1 { "" } else { "s" })
}

/// To three significant digits, so that a value just short of a power of ten counts as that.
fn rounded(value: f64) -> f64 {
    format!("{value:.2e}").parse().unwrap_or(value)
}

fn scaled(mut value: f64, step: f64, units: [&str; 4]) -> String {
    if !value.is_finite() || value == 0.0 {
        return number(value);
    }
    let mut unit = 0;
    while rounded(value) >= step && unit + 1 < units.len() {
        value /= step;
        unit += 1;
    }
    format!("{} {}", number(value), units[unit])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn three_digits_and_a_unit() {
        assert_eq!(number(0.004567), "0.00457");
        assert_eq!(seconds(0.0125), "12.5 ms");
        assert_eq!(seconds(0.009_999_9), "10.0 ms");
        assert_eq!(seconds(0.999_9), "1.00 s");
        assert_eq!(seconds(4000.0), "4000 s");
        assert_eq!(bytes(1.5 * 1024.0 * 1024.0), "1.50 MiB");
        assert_eq!(seconds(f64::NAN), "-");
    }
}
