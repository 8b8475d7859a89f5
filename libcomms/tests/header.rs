//! Keeps the headers and the protocol reference in step with the code. Run with `UPDATE=1` to write
//! them anew.

mod generated;
mod interface;

use std::fmt::Write;
use std::path::Path;

use comms::ErrorKind;
use generated::upper_snake;

/// The name, value and attributes of each variant of an enum.
type Declared = &'static [(&'static str, u32, &'static [&'static str])];

/// Enums whose variants become C constants, and the prefix of each.
const CONSTANTS: &[(&str, Declared)] = &[
    ("FAMILY", comms::Family::DECLARED),
    ("PROTOCOL", comms::Protocol::DECLARED),
    ("SHUTDOWN", comms::socket::Shutdown::DECLARED),
    ("OPTION", comms::socket::SocketOption::DECLARED),
    ("SOCKET_OPERATION", comms::socket::SocketOperation::DECLARED),
    ("DNS_TYPE", comms::resolver::RecordType::DECLARED),
    ("WIFI_SECURITY", comms::wifi::WifiSecurity::DECLARED),
    ("HEADING", comms::capture::Heading::DECLARED),
    ("ACCESS", comms::Access::DECLARED),
    ("ROLE", comms::serial::Role::DECLARED),
    ("PARITY", comms::serial::Parity::DECLARED),
    ("ON_PARITY_ERROR", comms::serial::ParityErrors::DECLARED),
    ("PORT_OPERATION", comms::serial::PortOperation::DECLARED),
    ("SERVE", comms::serial::ServeProtocol::DECLARED),
    ("DIALOG", comms::connection::Dialog::DECLARED),
    ("ATTACH", comms::connection::AttachType::DECLARED),
    ("STOP", comms::connection::StopType::DECLARED),
    ("LINK_STATE", comms::connection::LinkState::DECLARED),
    ("CLIENT_KIND", comms::connection::ClientKind::DECLARED),
    (
        "QUESTION",
        comms_protocol::connection::QuestionKind::DECLARED,
    ),
    ("ANSWER", comms_protocol::connection::AnswerKind::DECLARED),
    ("DATABASE_TYPE", comms::database::DatabaseType::DECLARED),
    ("DATABASE_EVENT", comms::database::EventKind::DECLARED),
    ("BEGIN", comms_protocol::database::BeginMode::DECLARED),
    ("COLUMN_TYPE", comms::database::ColumnType::DECLARED),
    ("CED", comms::database::Format::DECLARED),
    ("DIAL", comms::database::DialMode::DECLARED),
    ("DIRECTION", comms::database::Direction::DECLARED),
];

fn version_macros() -> String {
    format!(
        "
// The release that this header belongs to.
#define COMMS_VERSION \"{}\"
#define COMMS_VERSION_MAJOR {}
#define COMMS_VERSION_MINOR {}
#define COMMS_VERSION_PATCH {}
// A release as one number, as in: #if COMMS_VERSION_NUMBER >= COMMS_VERSION_OF(0, 1, 0)
#define COMMS_VERSION_OF(major, minor, patch) ((major) * 1000000 + (minor) * 1000 + (patch))
#define COMMS_VERSION_NUMBER \\
    COMMS_VERSION_OF(COMMS_VERSION_MAJOR, COMMS_VERSION_MINOR, COMMS_VERSION_PATCH)
",
        env!("CARGO_PKG_VERSION"),
        env!("CARGO_PKG_VERSION_MAJOR"),
        env!("CARGO_PKG_VERSION_MINOR"),
        env!("CARGO_PKG_VERSION_PATCH")
    )
}

fn constants() -> String {
    let mut text = String::from("\n");
    for (kind, name) in ErrorKind::ALL {
        writeln!(
            text,
            "#define COMMS_ERR_{} ({}) // {}",
            upper_snake(name),
            *kind as i32,
            kind.meaning()
        )
        .unwrap();
    }
    for (prefix, variants) in CONSTANTS {
        text.push('\n');
        for (name, value, attributes) in *variants {
            for doc in attributes
                .iter()
                .filter(|attribute| attribute.starts_with("doc"))
            {
                writeln!(
                    text,
                    "//{}",
                    &doc[doc.find('"').unwrap() + 1..doc.rfind('"').unwrap()]
                )
                .unwrap();
            }
            writeln!(text, "#define COMMS_{prefix}_{} {value}", upper_snake(name)).unwrap();
        }
    }
    text += &bits::<comms::serial::Signals>(
        "SIGNAL",
        "Modem lines. A DTE drives RTS and DTR, a DCE the others.",
    );
    text += &bits::<comms::serial::Handshake>(
        "HANDSHAKE",
        "OBEY holds output back, FAIL fails transfers while a line is low, FREE leaves\n\
         // an output line to the caller.",
    );
    text += &bits::<comms::serial::Buffers>("BUFFER", "The buffers of a port.");
    text += &bits::<comms::serial::ConfigParts>(
        "CHANGED",
        "The parts of a port's settings that changed.",
    );
    text += &bits::<comms::serial::Formats>("FORMAT", "The character formats that a device takes.");
    text +=
        &bits::<comms::serial::Features>("FEATURE", "What a device can do besides moving bytes.");
    text.push('\n');
    for (stage, name, words) in comms::connection::Stage::ALL {
        writeln!(text, "#define COMMS_STAGE_{name} {} // {words}", stage.0).unwrap();
    }
    text.trim_end().to_owned()
}

/// The constants of a bit set.
fn bits<T: bitflags::Flags<Bits = u32>>(prefix: &str, doc: &str) -> String {
    let define = |flag: &bitflags::Flag<T>| {
        format!(
            "#define COMMS_{prefix}_{} {:#x}u\n",
            flag.name(),
            flag.value().bits()
        )
    };
    format!(
        "\n// {doc}\n{}",
        T::FLAGS.iter().map(define).collect::<String>()
    )
}

/// `comms.h` as the code has it.
fn header() -> String {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut config = cbindgen::Config::from_file(root.join("cbindgen.toml")).unwrap();
    config.after_includes = Some(version_macros() + &constants());
    let mut header = Vec::new();
    cbindgen::Builder::new()
        .with_config(config)
        .with_src(root.join("src/ffi/mod.rs"))
        .generate()
        .unwrap()
        .write(&mut header);
    String::from_utf8(header).unwrap()
}

#[test]
fn the_c_header_matches_the_code() {
    generated::check("libcomms/include/comms.h", |_| header());
}
