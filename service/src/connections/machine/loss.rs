//! The share of a link's latest probes that were lost, and whether that is over its `--max-loss`.

use std::collections::VecDeque;

/// How many rounds count. With fewer, chance alone would often take a link over its limit. With
/// more, a LAN that turns bad would be kept for well over the quarter of a minute that it is now.
const WINDOW: usize = 50;

#[derive(Clone, Debug, Default)]
pub struct LossWindow {
    /// Whether each round was answered, oldest first.
    answered: VecDeque<bool>,
    is_over_limit: bool,
}

impl LossWindow {
    pub fn record(&mut self, answered: bool, max_percent: Option<u32>) {
        if self.answered.len() == WINDOW {
            self.answered.pop_front();
        }
        self.answered.push_back(answered);
        let Some(max_percent) = max_percent else {
            self.is_over_limit = false;
            return;
        };
        // Measured against the whole window, so that one early loss does not count for much.
        let percent = (self.lost() * 100 / WINDOW) as u32;
        // A link must fall to half its limit to recover, or one at the limit would flap.
        let limit = if self.is_over_limit {
            max_percent / 2
        } else {
            max_percent
        };
        self.is_over_limit = percent > limit;
    }

    pub fn is_over_limit(&self) -> bool {
        self.is_over_limit
    }

    /// `None` until a round has ended.
    pub fn percent(&self) -> Option<u32> {
        let percent = (self.lost() * 100).checked_div(self.answered.len())?;
        Some(percent as u32)
    }

    fn lost(&self) -> usize {
        self.answered.iter().filter(|answered| !**answered).count()
    }
}
