//! The accounting of all buffers: how many each pool has, and who may borrow how many.
//!
//! Sessions borrow and return buffers through their [`Loans`](crate::Loans). The service calls
//! [`Pond::grow`] at the end of each turn, and [`Pond::shrink`] after buffers have come back.

use std::collections::HashMap;

use crate::config::{MAX_POOLS, PondConfig, PoolConfig};

/// A pool's configuration and live counts, in buffers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PoolCounts {
    pub config: PoolConfig,
    pub total: u32,
    pub lent: u32,
}

impl PoolCounts {
    pub fn free(&self) -> u32 {
        self.total - self.lent
    }

    pub fn ceiling(&self) -> u32 {
        self.config.ceiling.unwrap_or(u32::MAX)
    }

    fn is_low(&self) -> bool {
        self.free() < self.config.threshold.max(1)
    }

    /// How many more buffers the pool could have, given the pond's spare bytes.
    fn room(&self, spare_bytes: u64) -> u32 {
        let affordable =
            u32::try_from(spare_bytes / u64::from(self.config.size)).unwrap_or(u32::MAX);
        affordable.min(self.ceiling() - self.total)
    }
}

/// The pools and their borrowers. A borrower is an account, such as a process, that may span
/// sessions.
#[derive(Debug)]
pub struct Pond {
    pools: Vec<PoolCounts>,
    configured_max_bytes: u64,
    max_bytes: u64,
    accounts: HashMap<u64, [u32; MAX_POOLS]>,
    loans_until_failure: Option<u32>,
}

impl Pond {
    pub fn new(config: &PondConfig) -> Self {
        Self {
            pools: config
                .pools
                .iter()
                .map(|&config| PoolCounts {
                    config,
                    total: config.initial,
                    lent: 0,
                })
                .collect(),
            configured_max_bytes: config.max_bytes,
            max_bytes: config.max_bytes,
            accounts: HashMap::new(),
            loans_until_failure: None,
        }
    }

    pub fn pools(&self) -> &[PoolCounts] {
        &self.pools
    }

    pub fn total_bytes(&self) -> u64 {
        self.pools
            .iter()
            .map(|pool| u64::from(pool.total) * u64::from(pool.config.size))
            .sum()
    }

    pub fn max_bytes(&self) -> u64 {
        self.max_bytes
    }

    /// Stops growth at `bytes` in all, or at the configured size if that is less or `bytes` is
    /// `None`.
    pub fn set_limit(&mut self, bytes: Option<u64>) {
        self.max_bytes = bytes.unwrap_or(u64::MAX).min(self.configured_max_bytes);
    }

    /// Makes [`Pond::injected_failure`] true once, after `count` times false.
    pub fn fail_after(&mut self, count: u32) {
        self.loans_until_failure = Some(count);
    }

    /// Counts one attempt to borrow, and says whether it is the one that was told to fail.
    pub fn injected_failure(&mut self) -> bool {
        let due = self.loans_until_failure == Some(0);
        self.loans_until_failure = self
            .loans_until_failure
            .and_then(|count| count.checked_sub(1));
        due
    }

    /// Lends up to `wanted` free buffers. An account never holds more than it leaves for others,
    /// but may have one.
    pub(crate) fn lend(&mut self, account: u64, pool: usize, wanted: u32) -> u32 {
        let spare_bytes = self.spare_bytes();
        let counts = &mut self.pools[pool];
        let held = self.accounts.get(&account).map_or(0, |held| held[pool]);
        let obtainable = counts.free() + counts.room(spare_bytes);
        let mut share = obtainable.saturating_sub(held) / 2;
        if held == 0 {
            share = share.max(1);
        }
        let granted = wanted.min(share).min(counts.free());
        if granted > 0 {
            counts.lent += granted;
            self.accounts.entry(account).or_default()[pool] += granted;
        }
        granted
    }

    pub(crate) fn take_back(&mut self, account: u64, pool: usize, count: u32) {
        let Some(held) = self.accounts.get_mut(&account) else {
            return;
        };
        held[pool] -= count;
        self.pools[pool].lent -= count;
        if *held == [0; MAX_POOLS] {
            self.accounts.remove(&account);
        }
    }

    /// Grows each pool that is below its threshold, and says whether any did. Lending never does
    /// this itself.
    pub fn grow(&mut self) -> bool {
        let mut grew = false;
        for index in 0..self.pools.len() {
            let pool = self.pools[index];
            if pool.is_low() && (pool.lent > 0 || pool.total == 0) {
                let steps = (pool.config.threshold.max(1) - pool.free())
                    .div_ceil(pool.config.growth.max(1));
                let added = steps
                    .saturating_mul(pool.config.growth)
                    .min(pool.room(self.spare_bytes()));
                self.pools[index].total += added;
                grew |= added > 0;
            }
        }
        grew
    }

    /// Undoes growth that is no longer needed, so that the bytes can go to other pools.
    pub fn shrink(&mut self) {
        for pool in &mut self.pools {
            let PoolConfig {
                initial,
                growth,
                threshold,
                ..
            } = pool.config;
            let needed = if pool.lent == 0 {
                0
            } else {
                pool.lent.saturating_add(threshold.max(1))
            };
            let steps = needed.saturating_sub(initial).div_ceil(growth.max(1));
            pool.total = pool
                .total
                .min(initial.saturating_add(steps.saturating_mul(growth)));
        }
    }

    fn spare_bytes(&self) -> u64 {
        self.max_bytes.saturating_sub(self.total_bytes())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pool(size: u32, initial: u32, growth: u32, threshold: u32) -> PoolConfig {
        PoolConfig {
            size,
            initial,
            growth,
            threshold,
            ceiling: None,
        }
    }

    fn take_all(pond: &mut Pond, account: u64) -> u32 {
        let mut taken = 0;
        loop {
            pond.grow();
            match pond.lend(account, 0, u32::MAX) {
                0 => return taken,
                granted => taken += granted,
            }
        }
    }

    #[test]
    fn a_pool_grows_below_its_threshold_but_not_while_lending() {
        let config =
            PondConfig::new(vec![pool(1600, 64, 16, 12), pool(128, 128, 64, 48)], None).unwrap();
        let mut pond = Pond::new(&config);
        assert_eq!(pond.total_bytes(), 118_784);
        assert_eq!(pond.lend(1, 0, 80), 80);
        assert!(!pond.grow());
        assert_eq!(pond.lend(1, 0, 1), 1);
        assert_eq!(pond.pools()[0].total, 128);
        assert!(pond.grow());
        assert_eq!(pond.pools()[0].total, 192);
        pond.take_back(1, 0, 81);
        pond.shrink();
        assert_eq!(pond.total_bytes(), 118_784);
    }

    #[test]
    fn each_greedy_account_leaves_as_much_as_it_takes() {
        let mut pond = Pond::new(&PondConfig::new(vec![pool(10, 8, 8, 2)], Some(640)).unwrap());
        assert_eq!(
            [1, 2, 3, 1].map(|account| take_all(&mut pond, account)),
            [32, 16, 8, 0]
        );
    }

    #[test]
    fn a_limit_stops_growth_until_it_is_lifted() {
        let mut pond = Pond::new(&PondConfig::new(vec![pool(10, 8, 8, 2)], Some(640)).unwrap());
        pond.set_limit(Some(80));
        assert_eq!(take_all(&mut pond, 1), 4);
        pond.set_limit(None);
        assert_eq!(take_all(&mut pond, 1), 28);
    }

    #[test]
    fn impossible_configurations_name_the_pool() {
        let fault = |pools, max| PondConfig::new(pools, max).unwrap_err();
        let good = pool(128, 4, 1, 1);
        assert_eq!(fault(vec![good, pool(0, 1, 1, 1)], None).pool, 1);
        assert_eq!(
            fault(vec![pool(8, 0, 0, 0)], None).cause,
            "the pool could never hold a buffer"
        );
        assert_eq!(
            fault(
                vec![PoolConfig {
                    ceiling: Some(3),
                    ..good
                }],
                None
            )
            .pool,
            0
        );
        let too_big = fault(vec![good, good], Some(1000));
        assert_eq!(
            too_big.cause,
            "the pools need at least 1024 bytes but MBufPoolSize allows 1000"
        );
    }
}
