//! Declares each message once, for the client, the service and the protocol reference.

/// Builds an [`Error`](crate::Error) from a kind's name and a format string.
#[macro_export]
macro_rules! error {
    ($kind:ident, $($format:tt)+) => {
        $crate::Error::formatted($crate::ErrorKind::$kind, ::std::format_args!($($format)+))
    };
}

/// Builds a `#[non_exhaustive]` record outside its crate: the named fields over its default.
#[macro_export]
macro_rules! build {
    ($type:ty { $($field:ident $(: $value:expr)?),* $(,)? }) => {{
        let mut record = <$type>::default();
        $(record.$field = $crate::build!(@value $field $($value)?);)*
        record
    }};
    (@value $field:ident) => { $field };
    (@value $field:ident $value:expr) => { $value };
}

/// Declares structs that travel as a `u32` byte count and then their fields. New fields go at the
/// end.
#[macro_export]
macro_rules! record {
    ($($(#[$meta:meta])* pub struct $name:ident {
        $($(#[$field_meta:meta])* pub $field:ident: $type:ty),* $(,)?
    })*) => {$(
        $(#[$meta])*
        #[derive(Clone, Debug, PartialEq, Eq)]
        pub struct $name {
            $($(#[$field_meta])* pub $field: $type,)*
        }

        impl $crate::Wire for $name {
            fn put(&self, out: &mut Vec<u8>) {
                $crate::wire::put_counted(out, |out| {
                    $($crate::Wire::put(&self.$field, out);)*
                });
            }
            fn take(reader: &mut $crate::wire::Reader<'_>) -> $crate::Result<Self> {
                let mut fields = $crate::wire::Reader::new(reader.counted()?);
                Ok(Self { $($field: fields.field()?,)* })
            }
            fn shape() -> $crate::wire::Shape {
                let fields = vec![$((stringify!($field), <$type as $crate::Wire>::shape()),)*];
                $crate::wire::Shape::Record(stringify!($name), fields)
            }
            fn absent() -> Option<Self> {
                Some(Self { $($field: $crate::Wire::absent()?,)* })
            }
        }
    )*};
}

/// Declares enums that travel as a `u32`.
#[macro_export]
macro_rules! choice {
    ($($(#[$meta:meta])* pub enum $name:ident {
        $($(#[$variant_meta:meta])* $variant:ident = $value:literal),* $(,)?
    })*) => {$(
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[repr(u32)]
        pub enum $name {
            $($(#[$variant_meta])* $variant = $value,)*
        }

        impl $name {
            /// Each variant's name, value and attributes, from which the C header takes its
            /// constants.
            #[doc(hidden)]
            pub const DECLARED: &[(&str, u32, &[&str])] =
                &[$((stringify!($variant), $value, &[$(stringify!($variant_meta)),*]),)*];

            /// The variant's name.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => stringify!($variant),)*
                }
            }
        }

        impl TryFrom<u32> for $name {
            type Error = $crate::Error;

            fn try_from(value: u32) -> $crate::Result<Self> {
                match value {
                    $($value => Ok($name::$variant),)*
                    _ => {
                        let name = stringify!($name);
                        Err($crate::error!(Argument, "{value} is not a valid {name}"))
                    }
                }
            }
        }

        impl $crate::Wire for $name {
            fn put(&self, out: &mut Vec<u8>) {
                $crate::Wire::put(&(*self as u32), out);
            }
            fn take(reader: &mut $crate::wire::Reader<'_>) -> $crate::Result<Self> {
                <u32 as $crate::Wire>::take(reader)?.try_into()
            }
            fn shape() -> $crate::wire::Shape {
                let variants = &[$((stringify!($variant), $value),)*];
                $crate::wire::Shape::Choice(stringify!($name), variants)
            }
            fn absent() -> Option<Self> {
                Self::try_from(0).ok()
            }
        }
    )*};
}

/// Declares a layer's requests: a struct for each, and an enum of them all for the service to match
/// on.
///
/// Each line is `number now|waits Name { fields } -> Reply;`. A request that `waits` needs a
/// message slot.
#[macro_export]
macro_rules! requests {
    (@waits now) => { false };
    (@waits waits) => { true };
    (
        $(#[$set_meta:meta])* pub enum $set:ident;
        $($(#[doc = $doc:literal])* $op:literal $mode:ident $name:ident {
            $($(#[$field_meta:meta])* $field:ident: $type:ty),* $(,)?
        } -> $reply:ty;)*
    ) => {
        $(
            $(#[doc = $doc])*
            #[derive(Clone, Debug, PartialEq, Eq)]
            pub struct $name {
                $($(#[$field_meta])* pub $field: $type,)*
            }

            impl $crate::Request for $name {
                const OP: u16 = $op;
                type Reply = $reply;

                fn put_fields(&self, _out: &mut Vec<u8>) {
                    $($crate::Wire::put(&self.$field, _out);)*
                }
            }
        )*

        $(#[$set_meta])*
        #[derive(Clone, Debug, PartialEq, Eq)]
        pub enum $set {
            $($name($name),)*
        }

        impl $set {
            /// Reads the body of a request with number `op`.
            pub fn decode(op: u16, body: &[u8]) -> $crate::Result<Self> {
                #[allow(unused_mut)]
                let mut reader = $crate::wire::Reader::new(body);
                let request = match op {
                    $($op => Self::$name($name { $($field: reader.field()?,)* }),)*
                    _ => return Err($crate::error!(NotSupported, "unknown operation {op:#06x}")),
                };
                reader.finish()?;
                Ok(request)
            }

            /// Reads `body` as the operation's request and as its reply, and writes each again.
            #[cfg(test)]
            #[allow(dead_code)]
            pub fn recode(op: u16, body: &[u8]) -> [Option<Vec<u8>>; 2] {
                let request = Self::decode(op, body).ok().map(|decoded| {
                    let mut out = Vec::new();
                    match decoded {
                        $(Self::$name(fields) => $crate::Request::put_fields(&fields, &mut out),)*
                    }
                    out
                });
                let reply = match op {
                    $($op => $crate::wire::recode::<$reply>(body),)*
                    _ => None,
                };
                [request, reply]
            }

            /// Whether the operation may stay pending.
            pub fn waits(op: u16) -> bool {
                [$(($op, $crate::requests!(@waits $mode)),)*].contains(&(op, true))
            }

            /// The operation's name.
            pub fn name(op: u16) -> Option<&'static str> {
                match op {
                    $($op => Some(stringify!($name)),)*
                    _ => None,
                }
            }

            /// Every operation of the layer.
            pub fn operations() -> Vec<$crate::wire::Operation> {
                vec![$($crate::wire::Operation {
                    op: $op,
                    name: stringify!($name),
                    doc: concat!($($doc),*),
                    waits: $crate::requests!(@waits $mode),
                    fields: vec![$((stringify!($field), <$type as $crate::Wire>::shape()),)*],
                    reply: <$reply as $crate::Wire>::shape(),
                },)*]
            }
        }
    };
}
