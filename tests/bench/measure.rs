//! Interleaved measurement. Absolute times swing between runs, so only ratios within one are reported as results.

use std::time::{Duration, Instant};

use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;

/// Where the scheduler puts threads depends on which processors were busy just before, so each run starts from rest.
const REST: Duration = Duration::from_millis(20);

/// A way to do the work, and a function that does one round of it and returns the figure.
pub type Contender<'a> = (&'a str, &'a mut dyn FnMut() -> f64);

/// The value that `fraction` of the samples lie below.
pub fn percentile(samples: &mut [f64], fraction: f64) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[((samples.len() - 1) as f64 * fraction).round() as usize]
}

pub fn median(samples: &mut [f64]) -> f64 {
    percentile(samples, 0.5)
}

/// How many seconds `work` takes.
pub fn seconds(work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64()
}

/// The median time of `count` runs of `work`, in microseconds.
pub fn median_micros(count: usize, mut work: impl FnMut()) -> f64 {
    median(
        &mut (0..count)
            .map(|_| seconds(&mut work) * 1e6)
            .collect::<Vec<_>>(),
    )
}

/// Runs `work` on the `nth` of our processors, or the last if there are fewer. Threads that it starts stay there.
pub fn on_processor<T>(nth: usize, work: impl FnOnce() -> T) -> T {
    let (us, mut only) = (Pid::from_raw(0), CpuSet::new());
    let all = sched_getaffinity(us).unwrap();
    only.set(
        (0..CpuSet::count())
            .filter(|&cpu| all.is_set(cpu) == Ok(true))
            .take(nth + 1)
            .last()
            .unwrap(),
    )
    .unwrap();
    sched_setaffinity(us, &only).unwrap();
    let result = work();
    sched_setaffinity(us, &all).unwrap();
    result
}

/// Runs the contenders in turn for `rounds`, after one round to warm up, and prints each one's median figure with the
/// median and range of its ratio to the first contender in the same round. Returns the median figures.
pub fn compare(title: &str, unit: &str, rounds: usize, contenders: &mut [Contender]) -> Vec<f64> {
    let from_rest = |(_, run): &mut Contender| {
        std::thread::sleep(REST);
        run()
    };
    let mut round = || contenders.iter_mut().map(from_rest).collect::<Vec<_>>();
    round();
    let results: Vec<Vec<f64>> = (0..rounds).map(|_| round()).collect();
    println!("{title}");
    let report = |(index, (name, _)): (usize, &Contender)| {
        let figure = median(&mut results.iter().map(|round| round[index]).collect::<Vec<_>>());
        let mut ratios: Vec<f64> = results
            .iter()
            .map(|round| round[index] / round[0])
            .collect();
        let [low, middle, high] = [0.0, 0.5, 1.0].map(|fraction| percentile(&mut ratios, fraction));
        let ratio = if index == 0 {
            String::new()
        } else {
            format!("  {middle:.2}x  ({low:.2} to {high:.2})")
        };
        println!("  {name:<32}{figure:>10.1} {unit}{ratio}");
        figure
    };
    contenders.iter().enumerate().map(report).collect()
}
