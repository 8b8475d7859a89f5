//! Connections: choosing and starting access points, and what can be learnt about them.

mod agent;
mod confinement;
mod fields;
mod info;
mod preferences;
mod progress;
mod requests;
mod resolv_conf;

pub use agent::{Answer, AnswerKind, Prompt, Question, QuestionKind};
pub use confinement::{confined_iap, confinement_line};
pub use fields::{ProbeTarget, dial_string, parse_apn};
pub use info::*;
pub use preferences::{AttachType, BearerSet, Dialog, Direction, Preferences, Selector, StopType};
pub use progress::{Progress, Stage};
pub use requests::*;
pub use resolv_conf::{resolver_lines, resolver_options};

/// Gives a type the wire form of another, through a conversion each way.
macro_rules! travels_as {
    ($type:ty, $form:ty, |$value:ident| $to:expr, |$taken:ident| $from:expr) => {
        impl crate::Wire for $type {
            fn put(&self, out: &mut Vec<u8>) {
                let $value = self;
                <$form>::put(&$to, out);
            }
            fn take(reader: &mut crate::wire::Reader<'_>) -> crate::Result<Self> {
                let $taken = <$form>::take(reader)?;
                Ok($from)
            }
            fn shape() -> crate::wire::Shape {
                <$form>::shape()
            }
        }
    };
}
use travels_as;
