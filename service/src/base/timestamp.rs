//! The time of day and the date as text, in UTC.

use std::fmt::Display;
use std::time::{Duration, SystemTime};

/// The last second of the year 9999, since RFC 3339 has four digits for the year.
const LATEST: Duration = Duration::from_secs(253_402_300_799);
const SECONDS_PER_MINUTE: u64 = 60;
const SECONDS_PER_HOUR: u64 = 60 * SECONDS_PER_MINUTE;
const SECONDS_PER_DAY: u64 = 24 * SECONDS_PER_HOUR;

/// A moment from 1970 to 9999. A clock that is set outside those years reads as the nearest end.
#[derive(Clone, Copy, Debug)]
pub struct Timestamp(Duration);

impl Timestamp {
    pub const UNIX_EPOCH: Self = Self(Duration::ZERO);

    pub fn now() -> Self {
        SystemTime::now().into()
    }

    /// The number of whole seconds since the start of 1970.
    pub fn second(self) -> u64 {
        self.0.as_secs()
    }

    /// The number of whole days since the start of 1970.
    pub fn day(self) -> u64 {
        self.second() / SECONDS_PER_DAY
    }

    /// Such as `2001-02-03T04:05:06Z`.
    pub fn rfc3339(self) -> impl Display {
        humantime::format_rfc3339_seconds(SystemTime::UNIX_EPOCH + self.0)
    }

    /// Such as `2001-02-03T04:05:06.789Z`.
    pub fn rfc3339_millis(self) -> impl Display {
        humantime::format_rfc3339_millis(SystemTime::UNIX_EPOCH + self.0)
    }

    /// The day, the month and the year, such as `03/02/2001`.
    pub fn date(self) -> String {
        let text = self.rfc3339().to_string();
        let mut parts: Vec<_> = text.split(['-', 'T']).take(3).collect();
        parts.reverse();
        parts.join("/")
    }

    /// Such as `04:05:06`.
    pub fn time_of_day(self) -> String {
        let hour = self.second() % SECONDS_PER_DAY / SECONDS_PER_HOUR;
        let minute = self.second() % SECONDS_PER_HOUR / SECONDS_PER_MINUTE;
        let second = self.second() % SECONDS_PER_MINUTE;
        format!("{hour:02}:{minute:02}:{second:02}")
    }

    /// Such as `04:05:06.789`.
    pub fn time_of_day_millis(self) -> String {
        format!("{}.{:03}", self.time_of_day(), self.0.subsec_millis())
    }
}

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        let since_epoch = time.duration_since(SystemTime::UNIX_EPOCH);
        Self(since_epoch.unwrap_or_default().min(LATEST))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_moment_in_each_form() {
        let time = Timestamp(Duration::from_micros(981_173_106_078_900));
        assert_eq!(time.rfc3339().to_string(), "2001-02-03T04:05:06Z");
        assert_eq!(
            time.rfc3339_millis().to_string(),
            "2001-02-03T04:05:06.078Z"
        );
        assert_eq!(time.date(), "03/02/2001");
        assert_eq!(time.time_of_day_millis(), "04:05:06.078");
    }

    #[test]
    fn a_clock_out_of_range_reads_as_the_nearest_end() {
        let early = Timestamp::from(SystemTime::UNIX_EPOCH - Duration::from_secs(1));
        assert_eq!(early.date(), "01/01/1970");
        let late = Timestamp::from(SystemTime::UNIX_EPOCH + LATEST * 2);
        assert_eq!(late.date(), "31/12/9999");
    }
}
