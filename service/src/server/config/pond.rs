//! The pond's keys: `MBufPoolSize` and `MBufSizeAllocInfo<n>`.

use comms_mbuf::{PondConfig, PoolConfig};
use comms_protocol::Result;

use crate::base::ini::{Ini, Setting};

/// Reads the pond of a configuration file, for a machine with `memory` bytes.
pub fn read(ini: &mut Ini, memory: u64) -> Result<PondConfig> {
    let size = ini.take("Global", "MBufPoolSize")?;
    let max_bytes = size
        .as_ref()
        .map(|setting| read_size(setting, memory))
        .transpose()?;
    let lines = ini.take_numbered("Global", "MBufSizeAllocInfo")?;
    if lines.is_empty() && size.is_none() {
        return Ok(PondConfig::unspecified());
    }
    let pools: Vec<PoolConfig> = lines.iter().map(read_pool).collect::<Result<_>>()?;

    let mut initial_bytes = 0u64;
    for (pool, line) in pools.iter().zip(&lines) {
        initial_bytes =
            initial_bytes.saturating_add(u64::from(pool.size) * u64::from(pool.initial));
        check_memory(line, initial_bytes, memory)?;
    }
    PondConfig::new(pools, max_bytes).map_err(|fault| {
        let line = lines.get(fault.pool).or(size.as_ref());
        line.expect("only a setting can make the pond impossible")
            .error(fault)
    })
}

fn read_size(setting: &Setting, memory: u64) -> Result<u64> {
    let (initial, max) = match setting.numbers()?[..] {
        [initial, max] => (initial, max),
        [both] => (both, both),
        _ => return Err(setting.error("expected initial bytes, maximum bytes")),
    };
    if initial > max {
        return Err(setting.error(format_args!(
            "the initial size, {initial}, is above the maximum, {max}"
        )));
    }
    check_memory(setting, max, memory)?;
    Ok(max)
}

fn read_pool(setting: &Setting) -> Result<PoolConfig> {
    let numbers = setting.numbers()?;
    let ([size, initial, growth, threshold] | [size, initial, growth, threshold, _]) = numbers[..]
    else {
        return Err(
            setting.error("expected size, initial, growth, threshold and an optional ceiling")
        );
    };
    Ok(PoolConfig {
        size,
        initial,
        growth,
        threshold,
        ceiling: numbers.get(4).copied(),
    })
}

fn check_memory(setting: &Setting, bytes: u64, memory: u64) -> Result<()> {
    if bytes > memory {
        return Err(setting.error(format_args!(
            "the pond needs {bytes} bytes but the device has {memory}"
        )));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pond(text: &str) -> Result<PondConfig> {
        read(&mut Ini::parse("c32start.ini", text)?, 1 << 30)
    }

    #[test]
    fn pools_may_share_a_line_skip_numbers_or_be_missing() {
        let lines = pond(
            "[Global]\nMBufSizeAllocInfo7 = 128,128,64,48\nmbufsizeallocinfo 1=1600,64,16,12\t",
        )
        .unwrap();
        let one_line =
            "[Global] MBufSizeAllocInfo1 = 128, 128, 64, 48 MBufSizeAllocInfo2 = 1600, 64, 16, 12";
        assert_eq!(lines.initial_bytes(), 118_784);
        assert_eq!(pond(one_line), Ok(lines));
        assert_eq!(
            pond("MBufPoolSize = 1000000"),
            pond("MBufPoolSize = 1000000\nMBufSizeAllocInfo1 = 128, 128, 64, 40")
        );
        assert_eq!(
            pond("[Global]"),
            pond(
                "MBufSizeAllocInfo1 = 128, 128, 64, 40, 32768\n\
                  MBufSizeAllocInfo2 = 2048, 128, 64, 32, 8192\n\
                  MBufSizeAllocInfo3 = 65536, 32, 16, 8, 704"
            )
        );
    }

    #[test]
    fn impossible_ponds_are_refused_with_line_and_cause() {
        for (text, expected) in [
            (
                "MBufPoolSize=9,8",
                ":1: MBufPoolSize: the initial size, 9, is above",
            ),
            (
                "MBufPoolSize=8,8",
                ":1: MBufPoolSize: the pools need at least 16384 bytes",
            ),
            ("MBufPoolSize=0,9999999999", "but the device has 1073741824"),
            (
                "MBufPoolSize=99,99\nMBufSizeAllocInfo1=50,2,1,1",
                ":2: MBufSizeAllocInfo1: the pools need at least 100",
            ),
            (
                "MBufSizeAllocInfo1=65536,4000000000,1,1",
                "but the device has",
            ),
            (
                "MBufSizeAllocInfo1=128,-1,1,1",
                "\"-1\" is not a whole number",
            ),
            (
                "MBufSizeAllocInfo1=128,1,1",
                "expected size, initial, growth, threshold",
            ),
            ("MBufSizeAllocInfo=1,1,1,1", "and a number"),
            (
                "MBufSizeAllocInfo1=1,1,1,1\nMBufSizeAllocInfo01=2,1,1,1",
                "already set at c32start.ini:1",
            ),
        ] {
            let message = pond(text).unwrap_err().to_string();
            assert!(message.contains(expected), "{message}");
        }
    }
}
