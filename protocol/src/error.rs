//! Errors, with Symbian's meanings and numbers and a message that names the cause.

use std::borrow::Cow;
use std::{fmt, io};

/// The result of a comms operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

macro_rules! error_kinds {
    ($($name:ident = $code:literal, $meaning:literal;)*) => {
        /// What kind of thing went wrong. The values are Symbian's `KErr…` numbers.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[repr(i32)]
        #[non_exhaustive]
        pub enum ErrorKind {
            $(#[doc = $meaning] $name = $code,)*
        }

        impl ErrorKind {
            /// Every kind, with its name.
            #[doc(hidden)]
            pub const ALL: &[(ErrorKind, &str)] = &[$((Self::$name, stringify!($name)),)*];

            /// The kind with this number, if there is one.
            pub fn from_code(code: i32) -> Option<Self> {
                match code {
                    $($code => Some(Self::$name),)*
                    _ => None,
                }
            }

            /// A few words on what the kind means.
            pub fn meaning(self) -> &'static str {
                match self {
                    $(Self::$name => $meaning,)*
                }
            }
        }
    };
}

error_kinds! {
    NotFound = -1, "not found";
    General = -2, "failed";
    Cancel = -3, "cancelled";
    NoMemory = -4, "out of memory or descriptors";
    NotSupported = -5, "not supported";
    Argument = -6, "invalid argument";
    BadHandle = -8, "no such handle";
    Overflow = -9, "too long or too many";
    Underflow = -10, "too short or too few";
    AlreadyExists = -11, "already exists";
    PathNotFound = -12, "no such folder";
    Died = -13, "the other party died";
    InUse = -14, "in use";
    ServerTerminated = -15, "the service has stopped";
    ServerBusy = -16, "no free message slot";
    Completion = -17, "already complete";
    NotReady = -18, "not ready";
    Unknown = -19, "unknown";
    Corrupt = -20, "damaged or malformed data";
    AccessDenied = -21, "access denied";
    Locked = -22, "locked by someone else";
    Write = -23, "write failed";
    Eof = -25, "end of data";
    DiskFull = -26, "disk full";
    BadName = -28, "invalid name";
    CommsLineFail = -29, "a handshake line dropped";
    CommsFrame = -30, "framing error";
    CommsOverrun = -31, "received data was overrun";
    CommsParity = -32, "parity error";
    TimedOut = -33, "timed out";
    CouldNotConnect = -34, "could not connect";
    CouldNotDisconnect = -35, "could not disconnect";
    Disconnected = -36, "disconnected";
    BadDescriptor = -38, "invalid buffer";
    Abort = -39, "aborted";
    TooBig = -40, "too big";
    HardwareNotAvailable = -44, "hardware not available";
    SessionClosed = -45, "the session is closed";
    PermissionDenied = -46, "permission denied";
    ExtensionNotSupported = -47, "extension not supported";
    CommsBreak = -48, "break received";
    NetUnreach = -190, "network unreachable";
    HostUnreach = -191, "host unreachable";
    NoProtocolOpt = -192, "the protocol has no such option";
    UrgentData = -193, "urgent data is waiting";
    WouldBlock = -1000, "would block";
    EtelNotCallOwner = -2000, "the call belongs to someone else";
    EtelNoCarrier = -2003, "no carrier";
    EtelBusyDetected = -2004, "the number is busy";
    EtelInitialisationFailure = -2006, "the modem could not be initialised";
    EtelCallNotActive = -2007, "no call is active";
    EtelNoAnswer = -2008, "no answer";
    EtelNoDialTone = -2009, "no dial tone";
    EtelConfigPortFailure = -2010, "the modem's port could not be configured";
    EtelWrongModemType = -2014, "wrong type of modem";
    EtelModemNotDetected = -2017, "no modem detected";
    EtelModemSettingsCorrupt = -2018, "invalid modem settings";
    EtelCallAlreadyActive = -2020, "a call is already active";
    ExitNoModem = -3001, "the login script found no modem";
    ExitModemError = -3002, "the login script reported a modem error";
    ExitLoginFail = -3003, "login failed";
    ExitScriptTimeOut = -3004, "the login script timed out";
    ExitScriptError = -3005, "error in the login script";
    NetDialDatabaseDefaultUndefined = -3006, "no default dial-out settings";
    NetDialDatabaseTypeUnknown = -3007, "unknown service type";
    NetDialDatabaseNotFound = -3008, "dial-out settings not found";
    NetDialHscsdNotSupported = -3009, "HSCSD is not supported";
    IfAuthenticationFailure = -3050, "authentication failed";
    IfAuthNotSecure = -3051, "the peer offers only plain-text authentication";
    IfAccountDisabled = -3052, "the account is disabled";
    IfRestrictedLogonHours = -3053, "outside the account's logon hours";
    IfPasswdExpired = -3054, "the password has expired";
    IfNoDialInPermission = -3055, "the account may not dial in";
    IfChangingPassword = -3056, "the password could not be changed";
    IfCallbackNotAcceptable = -3057, "callback was refused";
    IfDnsNotFound = -3058, "no DNS server";
    IfLrdBadLine = -3059, "the peer stopped answering";
    BindersInvalid = -17205, "the socket's link is gone";
    ConnectionTerminated = -17210, "the connection was stopped";
    CannotFindProtocol = -17211, "no such protocol";
    TierNotFound = -17212, "no such tier";
    ConnectionContention = -17213, "another connection holds the bearer";
    ProtocolNotReady = -17214, "the protocol is not ready";
    ForceDisconnected = -17215, "disconnected by force";
}

/// Kinds that `std::io` has a name for. Conversion in either direction takes the first match.
const IO_KINDS: &[(ErrorKind, io::ErrorKind)] = &[
    (ErrorKind::NotFound, io::ErrorKind::NotFound),
    (ErrorKind::NoMemory, io::ErrorKind::OutOfMemory),
    (ErrorKind::NotSupported, io::ErrorKind::Unsupported),
    (ErrorKind::Argument, io::ErrorKind::InvalidInput),
    (ErrorKind::AlreadyExists, io::ErrorKind::AlreadyExists),
    (ErrorKind::PathNotFound, io::ErrorKind::NotADirectory),
    (ErrorKind::InUse, io::ErrorKind::ResourceBusy),
    (ErrorKind::InUse, io::ErrorKind::AddrInUse),
    (ErrorKind::NotFound, io::ErrorKind::AddrNotAvailable),
    (ErrorKind::NotReady, io::ErrorKind::NotConnected),
    (ErrorKind::Corrupt, io::ErrorKind::InvalidData),
    (ErrorKind::Eof, io::ErrorKind::UnexpectedEof),
    (ErrorKind::DiskFull, io::ErrorKind::StorageFull),
    (ErrorKind::DiskFull, io::ErrorKind::QuotaExceeded),
    (ErrorKind::TimedOut, io::ErrorKind::TimedOut),
    (ErrorKind::CouldNotConnect, io::ErrorKind::ConnectionRefused),
    (ErrorKind::Disconnected, io::ErrorKind::ConnectionReset),
    (ErrorKind::Disconnected, io::ErrorKind::ConnectionAborted),
    (ErrorKind::Disconnected, io::ErrorKind::BrokenPipe),
    (
        ErrorKind::ServerTerminated,
        io::ErrorKind::ConnectionAborted,
    ),
    (ErrorKind::PermissionDenied, io::ErrorKind::PermissionDenied),
    (ErrorKind::AccessDenied, io::ErrorKind::PermissionDenied),
    (ErrorKind::AccessDenied, io::ErrorKind::ReadOnlyFilesystem),
    (ErrorKind::NetUnreach, io::ErrorKind::NetworkUnreachable),
    (ErrorKind::NetUnreach, io::ErrorKind::NetworkDown),
    (ErrorKind::HostUnreach, io::ErrorKind::HostUnreachable),
    (ErrorKind::WouldBlock, io::ErrorKind::WouldBlock),
];

/// A failed operation: a Symbian error number and a message that names the cause.
#[derive(Clone, PartialEq, Eq)]
pub struct Error(Box<Details>);

/// These are boxed because nearly every function returns a [`Result`]. One that holds only a pointer
/// is passed in registers, so each `?` takes less code and less time.
#[derive(Clone, PartialEq, Eq)]
struct Details {
    code: i32,
    message: Cow<'static, str>,
}

impl Error {
    /// An error of `kind` that displays as `message`.
    pub fn new(kind: ErrorKind, message: impl Into<Cow<'static, str>>) -> Self {
        Self::from_code(kind as i32, message)
    }

    /// An error with a number that need not be an [`ErrorKind`], as a login script may choose.
    #[cold]
    pub fn from_code(code: i32, message: impl Into<Cow<'static, str>>) -> Self {
        Self(Box::new(Details {
            code,
            message: message.into(),
        }))
    }

    /// The body of [`error!`](crate::error!). There is one copy of it, and not one for each use.
    #[doc(hidden)]
    #[cold]
    #[inline(never)]
    pub fn formatted(kind: ErrorKind, message: fmt::Arguments<'_>) -> Self {
        match message.as_str() {
            Some(literal) => Self::new(kind, literal),
            None => Self::new(kind, message.to_string()),
        }
    }

    /// The kind, or [`ErrorKind::Unknown`] for a number that has none.
    pub fn kind(&self) -> ErrorKind {
        ErrorKind::from_code(self.code()).unwrap_or(ErrorKind::Unknown)
    }

    /// The negative Symbian error number.
    pub fn code(&self) -> i32 {
        self.0.code
    }

    /// The cause, in words.
    pub fn message(&self) -> &str {
        if self.0.message.is_empty() {
            self.kind().meaning()
        } else {
            &self.0.message
        }
    }

    /// The same error, its message led by what was being done.
    #[must_use]
    pub fn context(self, doing: impl fmt::Display) -> Self {
        self.led_by(&doing)
    }

    #[cold]
    #[inline(never)]
    fn led_by(mut self, doing: &dyn fmt::Display) -> Self {
        self.0.message = format!("{doing}: {self}").into();
        self
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Error")
            .field("code", &self.0.code)
            .field("message", &self.0.message)
            .finish()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.message())
    }
}

impl std::error::Error for Error {}

impl From<ErrorKind> for Error {
    fn from(kind: ErrorKind) -> Self {
        Self::new(kind, "")
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        if let Some(ours) = error
            .get_ref()
            .and_then(|inner| inner.downcast_ref::<Self>())
        {
            return ours.clone();
        }
        let kind = match error.raw_os_error() {
            Some(libc::EMFILE | libc::ENFILE | libc::ENOBUFS) => ErrorKind::NoMemory,
            Some(libc::EMSGSIZE | libc::EFBIG) => ErrorKind::TooBig,
            Some(libc::ENOPROTOOPT) => ErrorKind::NoProtocolOpt,
            Some(libc::EAFNOSUPPORT | libc::EPROTONOSUPPORT | libc::ENOTTY) => {
                ErrorKind::NotSupported
            }
            Some(libc::ENODEV | libc::ENXIO) => ErrorKind::HardwareNotAvailable,
            Some(libc::EISCONN) => ErrorKind::AlreadyExists,
            Some(libc::EDESTADDRREQ) => ErrorKind::NotReady,
            _ => IO_KINDS
                .iter()
                .find(|(_, theirs)| *theirs == error.kind())
                .map_or(ErrorKind::General, |&(ours, _)| ours),
        };
        // The system's words are kept, without the number that `std` puts after them.
        let mut text = error.to_string();
        if let Some(number_at) = text.find(" (os error") {
            text.truncate(number_at);
        }
        Self::new(kind, text)
    }
}

#[doc(hidden)]
impl From<nix::Error> for Error {
    fn from(errno: nix::Error) -> Self {
        io::Error::from(errno).into()
    }
}

impl From<comms_mbuf::Error> for Error {
    fn from(error: comms_mbuf::Error) -> Self {
        let kind = match error {
            comms_mbuf::Error::Eof => ErrorKind::Eof,
            _ => ErrorKind::NoMemory,
        };
        Self::new(kind, error.to_string())
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        let known = IO_KINDS.iter().find(|(ours, _)| *ours == error.kind());
        Self::new(
            known.map_or(io::ErrorKind::Other, |&(_, theirs)| theirs),
            error,
        )
    }
}

/// Says what was being done when a result failed.
pub trait Context<T> {
    /// Converts the error and leads its message with `doing`. Pass `format_args!` to format only on
    /// failure.
    fn context(self, doing: impl fmt::Display) -> Result<T>;
}

impl<T, E: Into<Error>> Context<T> for Result<T, E> {
    fn context(self, doing: impl fmt::Display) -> Result<T> {
        self.map_err(|error| error.into().context(doing))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn system_errors_get_symbian_numbers_and_keep_their_words() {
        let error = Err::<(), _>(nix::Error::ECONNREFUSED)
            .context("connect to 127.0.0.1:9")
            .unwrap_err();
        assert_eq!(error.code(), -34);
        assert_eq!(
            error.message(),
            "connect to 127.0.0.1:9: Connection refused"
        );
    }

    #[test]
    fn an_error_survives_a_trip_through_io() {
        let error = Error::new(ErrorKind::CommsParity, "bad byte");
        assert_eq!(Error::from(io::Error::from(error.clone())), error);
    }

    #[test]
    fn an_unlisted_number_is_kept() {
        let error = Error::from_code(-777, "");
        assert_eq!(error.kind(), ErrorKind::Unknown);
        assert_eq!(error.code(), -777);
        assert_eq!(error.message(), "unknown");
    }
}
