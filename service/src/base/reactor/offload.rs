//! Threads for work that may block. They start when there is a job and end soon after there is
//! none.
//!
//! A job hands its result to the loop by posting it through a [`Remote`]. If a job panics, the
//! panic is carried on by the loop, so that nothing is left waiting for the result.

use std::any::Any;
use std::collections::VecDeque;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

use super::token::Token;
use crate::base::mutex::lock;

/// Enough that a few wedged devices do not hold up other jobs.
const MAX_THREADS: usize = 128;
/// Starting a thread holds the loop up for many times as long as waking one, and jobs come in runs.
const LINGER: Duration = Duration::from_millis(50);

type Job = Box<dyn FnOnce() + Send>;
type Post = (Token, Box<dyn Any + Send>);

struct Shared {
    waker: mio::Waker,
    posts: Mutex<Vec<Post>>,
    /// What a job panicked with, until the loop takes it up.
    panic: Mutex<Option<Box<dyn Any + Send>>>,
    queue: Mutex<Queue>,
    job_queued: Condvar,
}

#[derive(Default)]
struct Queue {
    jobs: VecDeque<Job>,
    threads: usize,
    /// Those that are waiting for a job, or have been woken for one and not yet taken it.
    idle: usize,
}

/// Posts values to one token from any thread.
#[derive(Clone)]
pub struct Remote {
    shared: Arc<Shared>,
    token: Token,
}

impl Remote {
    /// Delivers `value` as [`Wake::Posted`](super::Wake::Posted), in the order posted.
    pub fn post(&self, value: impl Any + Send) {
        lock(&self.shared.posts).push((self.token, Box::new(value)));
        // Writing to our own eventfd cannot fail.
        let _ = self.shared.waker.wake();
    }
}

pub(super) struct Offload(Arc<Shared>);

impl Offload {
    pub fn new(waker: mio::Waker) -> Self {
        Self(Arc::new(Shared {
            waker,
            posts: Mutex::default(),
            panic: Mutex::default(),
            queue: Mutex::default(),
            job_queued: Condvar::new(),
        }))
    }

    pub fn remote(&self, token: Token) -> Remote {
        Remote {
            shared: Arc::clone(&self.0),
            token,
        }
    }

    pub fn take_posts(&self) -> impl Iterator<Item = Post> {
        let panic = lock(&self.0.panic).take();
        if let Some(payload) = panic {
            panic::resume_unwind(payload);
        }
        std::mem::take(&mut *lock(&self.0.posts)).into_iter()
    }

    pub fn run(&self, job: Job) {
        let mut queue = lock(&self.0.queue);
        queue.jobs.push_back(job);
        if queue.jobs.len() <= queue.idle || queue.threads == MAX_THREADS {
            drop(queue);
            self.0.job_queued.notify_one();
            return;
        }
        queue.threads += 1;
        drop(queue);
        let shared = Arc::clone(&self.0);
        if let Err(error) = std::thread::Builder::new()
            .name("comms-job".into())
            .spawn(move || shared.work(LINGER))
        {
            log::warn!("cannot start a thread ({error}); doing slow work on the loop");
            self.0.work(Duration::ZERO);
        }
    }
}

impl Shared {
    /// Runs jobs until none has come for `linger`.
    fn work(&self, linger: Duration) {
        loop {
            let mut queue = lock(&self.queue);
            queue.idle += 1;
            let waited = self
                .job_queued
                .wait_timeout_while(queue, linger, |queue| queue.jobs.is_empty());
            let (mut queue, _) = waited.unwrap_or_else(PoisonError::into_inner);
            queue.idle -= 1;
            let Some(job) = queue.jobs.pop_front() else {
                queue.threads -= 1;
                return;
            };
            drop(queue);
            if let Err(payload) = panic::catch_unwind(AssertUnwindSafe(job)) {
                *lock(&self.panic) = Some(payload);
                let _ = self.waker.wake();
            }
        }
    }
}
