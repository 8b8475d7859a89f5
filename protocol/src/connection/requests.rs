//! The requests of the connection layer.

use std::time::Duration;

use super::*;
use crate::{record, requests};

record! {
    /// A field of a live connection's records, in each form that it has.
    #[derive(Default)]
    pub struct Setting {
        pub number: Option<u32>,
        pub flag: Option<bool>,
        pub text: String,
    }

    /// What a connection has set and counted for itself.
    #[derive(Default)]
    pub struct ConnectionState {
        pub name: String,
        pub progress: Progress,
        pub last_error: Option<Progress>,
        pub own_counters: Counters,
        pub timers_disabled: bool,
        pub external_traffic: bool,
    }
}

requests! {
    pub enum ConnectionRequest;

    /// Opens a connection, as a clone of the one with this name if there is one. Replies with
    /// its handle.
    0x0400 now OpenConnection { clone_of: Option<String> } -> u32;
    /// Starts it, and completes when it is up. With `join`, a start with the same preferences may
    /// already have been made.
    0x0401 waits StartConnection { preferences: Preferences, join: bool } -> ();
    /// Attaches it to a link that is up or starting.
    0x0402 now AttachConnection { iap: Selector, kind: AttachType } -> ();
    /// Takes its link down for all users, and completes when the link is down. Privileged.
    0x0403 waits StopConnection { kind: StopType } -> ();
    /// Its name, progress, own counters and options.
    0x0404 now GetConnectionState {} -> ConnectionState;
    /// The link that it is on.
    0x0405 now GetConnectionInfo {} -> ConnectionInfo;
    /// The oldest unread progress: any, or only `stage` and those with an error.
    0x0406 waits NextProgress { stage: Stage } -> Progress;
    /// The oldest unread move to another access point.
    0x0407 waits NextServiceChange {} -> ServiceChange;
    /// The oldest unread up or down of any link. The queue begins when the connection is opened.
    0x0408 waits NextInterfaceEvent {} -> InterfaceEvent;
    /// Reads `Table\Field` from the records of its link.
    0x0409 now GetSetting { name: String } -> Setting;
    /// Disables the idle timers of its link, or undoes one disabling. Privileged.
    0x040a now DisableTimers { disabled: bool } -> ();
    /// Says whether it has traffic that the service does not carry.
    0x040b now SetExternalTraffic { present: bool } -> ();
    /// The sockets on its link. Privileged.
    0x040c now ListConnectionSockets {} -> Vec<ConnectionSocket>;
    /// Its sub-connections: the whole connection, with id 0, and then the link's own.
    0x040d now ListSubConnections {} -> Vec<SubConnectionInfo>;
    /// The oldest unread opening or closing of one of its sub-connections.
    0x040e waits NextSubConnectionEvent {} -> SubConnectionEvent;
    /// Completes with the link's bytes sent once they have grown by `growth`, or, if that is 0,
    /// have reached `total`.
    0x040f waits AwaitSent { growth: u64, total: u64 } -> u64;
    /// The same for bytes received.
    0x0410 waits AwaitReceived { growth: u64, total: u64 } -> u64;
    /// Looks at the link every `period`, and completes with whether bytes moved once that differs
    /// from `active`.
    0x0411 waits AwaitActivity { period: Duration, active: bool } -> bool;
    /// Every link that has been started. Needs no handle.
    0x0412 now ListConnections {} -> Vec<ConnectionInfo>;
    /// The access points of the database and the observed interfaces. Needs no handle.
    0x0413 now ListAccessPoints {} -> Vec<AccessPointInfo>;
    /// Keeps the connections that the session opens from now on, and its default one, to one access
    /// point. It must come before the session's first socket. Needs no handle.
    0x041f now ConfineSession { iap: Selector } -> ();

    /// Registers an agent. Replies with its handle.
    0x0420 now RegisterAgent {} -> u32;
    /// The agent's next question.
    0x0421 waits NextPrompt {} -> Prompt;
    /// Answers a question.
    0x0422 now AnswerPrompt { id: u32, answer: Answer } -> ();
}
