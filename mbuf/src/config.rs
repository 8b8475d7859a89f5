//! The shape of a pond, checked to be possible.

use std::fmt;

/// Allocation searches the pools in turn, so they are few.
pub const MAX_POOLS: usize = 16;
pub(crate) const MAX_BUFFER_SIZE: u32 = 1 << 20;
/// What the default pools' ceilings add up to. The service's memory budget may stop them sooner.
const DEFAULT_MAX_BYTES: u64 = 64 << 20;

/// One pool of equal buffers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PoolConfig {
    /// Bytes in a buffer.
    pub size: u32,
    /// Buffers at start.
    pub initial: u32,
    /// Buffers added each time the pool grows.
    pub growth: u32,
    /// The pool grows when fewer buffers than this are free.
    pub threshold: u32,
    /// The most buffers it may have. If not given, the pools share the pond's spare bytes equally.
    pub ceiling: Option<u32>,
}

impl PoolConfig {
    /// The pool of a configuration that names none.
    pub const FALLBACK: Self = Self {
        size: 128,
        initial: 128,
        growth: 64,
        threshold: 40,
        ceiling: None,
    };

    fn initial_bytes(&self) -> u64 {
        u64::from(self.size) * u64::from(self.initial)
    }

    /// Why the pool is impossible, if it is.
    fn fault(&self) -> Option<String> {
        if !(1..=MAX_BUFFER_SIZE).contains(&self.size) {
            Some(format!(
                "the buffer size must be 1 to {MAX_BUFFER_SIZE} bytes, not {}",
                self.size
            ))
        } else if self.ceiling == Some(0) || (self.initial == 0 && self.growth == 0) {
            Some("the pool could never hold a buffer".to_owned())
        } else {
            let ceiling = self.ceiling.filter(|&ceiling| ceiling < self.initial)?;
            Some(format!(
                "the pool starts with {} buffers but its ceiling is {ceiling}",
                self.initial
            ))
        }
    }
}

/// An impossible configuration.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConfigError {
    /// The position of the pool at fault, in the order given.
    pub pool: usize,
    pub cause: String,
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.cause)
    }
}

impl std::error::Error for ConfigError {}

/// Pools in order of buffer size, each with a ceiling, and the most bytes that they may have
/// together.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PondConfig {
    pub(crate) pools: Vec<PoolConfig>,
    pub(crate) max_bytes: u64,
}

impl PondConfig {
    /// Checks the pools, and gives a ceiling to each that has none.
    pub fn new(mut pools: Vec<PoolConfig>, max_bytes: Option<u64>) -> Result<Self, ConfigError> {
        if pools.is_empty() {
            pools.push(PoolConfig::FALLBACK);
        }
        if pools.len() > MAX_POOLS {
            return Err(ConfigError {
                pool: MAX_POOLS,
                cause: format!("a pond has at most {MAX_POOLS} pools"),
            });
        }
        let mut initial_bytes = 0;
        for (index, pool) in pools.iter().enumerate() {
            let fail = |cause| Err(ConfigError { pool: index, cause });
            if let Some(cause) = pool.fault() {
                return fail(cause);
            }
            initial_bytes += pool.initial_bytes();
            let needed = initial_bytes.max(pool.size.into());
            if let Some(max) = max_bytes.filter(|&max| needed > max) {
                return fail(format!(
                    "the pools need at least {needed} bytes but MBufPoolSize allows {max}"
                ));
            }
        }
        let max_bytes = max_bytes.unwrap_or(DEFAULT_MAX_BYTES.max(initial_bytes));
        let spare_each = (max_bytes - initial_bytes) / pools.len() as u64;
        for pool in &mut pools {
            let extra = u32::try_from(spare_each / u64::from(pool.size)).unwrap_or(u32::MAX);
            let ceiling = pool
                .ceiling
                .unwrap_or(pool.initial.saturating_add(extra).max(1));
            pool.ceiling = Some(if pool.growth == 0 {
                pool.initial
            } else {
                ceiling
            });
        }
        pools.sort_by_key(|pool| pool.size);
        Ok(Self { pools, max_bytes })
    }

    /// The pond of a configuration file that says nothing of it: the default pond, with
    /// [`PoolConfig::FALLBACK`] as its smallest pool.
    pub fn unspecified() -> Self {
        let mut pond = Self::default();
        let ceiling = pond.pools[0].ceiling;
        pond.pools[0] = PoolConfig {
            ceiling,
            ..PoolConfig::FALLBACK
        };
        pond
    }

    /// The bytes in all pools at start.
    pub fn initial_bytes(&self) -> u64 {
        self.pools.iter().map(PoolConfig::initial_bytes).sum()
    }
}

impl Default for PondConfig {
    /// Tuned for speed: headers, whole packets, and bulk transfers in few segments.
    fn default() -> Self {
        let pool = |size, initial, ceiling| PoolConfig {
            size,
            initial,
            growth: initial / 2,
            threshold: initial / 4,
            ceiling: Some(ceiling),
        };
        let pools = vec![
            pool(128, 256, 32_768),
            pool(2048, 128, 8192),
            pool(65_536, 32, 704),
        ];
        Self {
            pools,
            max_bytes: DEFAULT_MAX_BYTES,
        }
    }
}
