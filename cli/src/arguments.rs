//! Parsers, for clap to call, of the values that several commands take.

use std::time::Duration;

/// A span of time, given in seconds that may have a fraction.
pub fn seconds(text: &str) -> Result<Duration, String> {
    const EXPECTED: &str = "expected a number of seconds";
    let seconds: f64 = text.parse().map_err(|_| EXPECTED)?;
    Duration::try_from_secs_f64(seconds).map_err(|_| EXPECTED.into())
}
