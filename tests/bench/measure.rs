//! Interleaved measurement.
//!
//! Absolute times swing between runs, so the results are ratios between contenders that take turns
//! within one run. A benchmark gives its contenders to [`compare`].

use std::time::{Duration, Instant};

use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::time::{clock_getcpuclockid, clock_gettime};
use nix::unistd::Pid;

/// Where the scheduler puts threads depends on which processors were busy just before, so each
/// contender starts after a pause that is long enough for all of them to go idle.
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

/// The processor time that all the threads of a process have used.
pub fn processor_time(pid: u32) -> Duration {
    let clock = clock_getcpuclockid(Pid::from_raw(pid as i32)).unwrap();
    clock_gettime(clock).unwrap().into()
}

/// The median time of `count` runs of `work`, in microseconds.
pub fn median_micros(count: usize, mut work: impl FnMut()) -> f64 {
    let mut times: Vec<f64> = (0..count).map(|_| seconds(&mut work) * 1e6).collect();
    median(&mut times)
}

/// Runs `work` on the `nth` of our processors, or on the last if there are fewer. Threads that it
/// starts stay there.
pub fn on_processor<T>(nth: usize, work: impl FnOnce() -> T) -> T {
    let us = Pid::from_raw(0);
    let all = sched_getaffinity(us).unwrap();
    let allowed: Vec<usize> = (0..CpuSet::count())
        .filter(|&cpu| all.is_set(cpu) == Ok(true))
        .collect();
    let mut only = CpuSet::new();
    only.set(allowed[nth.min(allowed.len() - 1)]).unwrap();
    sched_setaffinity(us, &only).unwrap();
    let result = work();
    sched_setaffinity(us, &all).unwrap();
    result
}

/// Gives each contender one turn, and returns their figures.
fn round(contenders: &mut [Contender]) -> Vec<f64> {
    let mut figures = Vec::new();
    for (_, run) in contenders {
        std::thread::sleep(REST);
        figures.push(run());
    }
    figures
}

/// Runs the contenders in turn for `rounds`, after one round to warm up, and returns their median
/// figures. It prints each figure with the median and range of its ratio to the first contender.
pub fn compare(title: &str, unit: &str, rounds: usize, contenders: &mut [Contender]) -> Vec<f64> {
    round(contenders);
    let results: Vec<Vec<f64>> = (0..rounds).map(|_| round(contenders)).collect();

    println!("{title}");
    let mut medians = Vec::new();
    for (index, (name, _)) in contenders.iter().enumerate() {
        let mut figures: Vec<f64> = results.iter().map(|round| round[index]).collect();
        let figure = median(&mut figures);
        print!("  {name:<32}{figure:>10.1} {unit}");
        if index > 0 {
            let mut ratios: Vec<f64> = results
                .iter()
                .map(|round| round[index] / round[0])
                .collect();
            let lowest = percentile(&mut ratios, 0.0);
            let highest = percentile(&mut ratios, 1.0);
            print!(
                "  {:.2}x  ({lowest:.2} to {highest:.2})",
                median(&mut ratios)
            );
        }
        println!();
        medians.push(figure);
    }
    medians
}
