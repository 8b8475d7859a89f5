//! `comms modem`: lists modems, shows one, and sends one a command.

use std::process::ExitCode;
use std::time::Duration;

use comms::modem::{self, ModemInfo};
use comms::{Result, Session};
use comms_protocol::text::printable;
use serde_json::{Value, json};

use crate::context::Context;
use crate::output::{Format, Table, note, print, print_json};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the modems that are plugged in, and those that access points name
    List(Format),
    /// Show a modem's identity, SIM, operator and signal
    Show {
        #[command(flatten)]
        modem: Name,
        #[command(flatten)]
        format: Format,
    },
    /// Send one AT command, whether or not the link is up, and print the answer
    At(AtArgs),
}

#[derive(clap::Args)]
pub struct Name {
    /// Its name in the list, a port, an access point that uses it, its IMEI, or "auto"
    modem: String,
}

#[derive(clap::Args)]
pub struct AtArgs {
    #[command(flatten)]
    modem: Name,
    /// Such as AT+CSQ
    command: String,
    /// What to type if the modem prompts for it, such as the body of an SMS
    #[arg(long)]
    text: Option<String>,
    /// How long the modem has to answer
    #[arg(long, value_name = "SECONDS", default_value_t = 30)]
    timeout: u64,
    #[command(flatten)]
    format: Format,
}

pub fn run(context: &Context, command: Command) -> Result<ExitCode> {
    let session = context.session()?;
    match command {
        Command::List(format) => list(&session, format)?,
        Command::Show { modem, format } => show(&modem::describe(&session, &modem.modem)?, format)?,
        Command::At(args) => return send(&session, &args),
    }
    Ok(ExitCode::SUCCESS)
}

fn list(session: &Session, format: Format) -> Result<()> {
    let mut modems = modem::list(session)?;
    // They are asked all at once, since one that is silent takes seconds.
    let ask = |it: &ModemInfo| modem::submit_describe(session, &it.name);
    let answers: Vec<_> = modems.iter().map(ask).collect();
    let mut problems = Vec::new();
    for (modem, answer) in modems.iter_mut().zip(answers) {
        problems.push(answer.wait().map(|info| *modem = info).err());
    }
    if format.json {
        let mut all = Vec::new();
        for (modem, problem) in modems.iter().zip(&problems) {
            let mut object = modem_json(modem);
            object["problem"] = json!(problem.as_ref().map(|it| it.message()));
            all.push(object);
        }
        return print_json(&all.into());
    }
    let mut table = Table::new(&["MODEM", "MODEL", "SIM", "OPERATOR", "SIGNAL", "IN USE BY"]);
    for modem in &modems {
        let network = format!("{} {}", modem.operator, modem.technology);
        let cells = [
            &modem.name,
            &modem.model,
            &modem.sim,
            network.trim(),
            &signal(modem),
            &modem.in_use_by,
        ];
        table.row(cells.map(|cell| if cell.is_empty() { "-" } else { cell }));
    }
    print(table)?;
    for (modem, problem) in modems.iter().zip(problems) {
        if let Some(problem) = problem {
            note(&format!("{}: {}", modem.name, problem.message()));
        }
    }
    Ok(())
}

fn show(modem: &ModemInfo, format: Format) -> Result<()> {
    if format.json {
        return print_json(&modem_json(modem));
    }
    let facts = [
        ("modem", &modem.name),
        ("maker", &modem.maker),
        ("model", &modem.model),
        ("firmware", &modem.firmware),
        ("IMEI", &modem.imei),
        ("USB id", &modem.usb_id),
        ("USB mode", &modem.usb_mode),
        ("AT ports", &modem.ports.join(", ")),
        ("WWAN port", &modem.wwan_port),
        ("device", &modem.device),
        ("table entries", &modem.table_entries.join(", ")),
        ("access points", &modem.access_points.join(", ")),
        ("in use by", &modem.in_use_by),
        ("SIM", &modem.sim),
        ("ICCID", &modem.iccid),
        ("IMSI", &modem.imsi),
        ("registration", &modem.registration),
        ("operator", &modem.operator),
        ("technology", &modem.technology),
        ("signal", &signal(modem)),
    ];
    let mut text = String::new();
    for (label, value) in facts {
        if !value.is_empty() {
            text += &format!("{label:<14} {}\n", printable(value));
        }
    }
    print(text)
}

fn send(session: &Session, args: &AtArgs) -> Result<ExitCode> {
    let timeout = Duration::from_secs(args.timeout);
    let text = args.text.as_deref();
    let answer = modem::send_command(session, &args.modem.modem, &args.command, text, timeout)?;
    if args.format.json {
        print_json(&json!({
            "lines": answer.lines,
            "result": answer.result,
            "accepted": answer.accepted,
        }))?;
    } else {
        for line in answer.lines.iter().chain([&answer.result]) {
            print(format_args!("{}\n", printable(line)))?;
        }
    }
    Ok(if answer.accepted {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}

fn signal(modem: &ModemInfo) -> String {
    let signal = modem.signal_dbm.map(|signal| format!("{signal} dBm"));
    signal.unwrap_or_default()
}

fn modem_json(modem: &ModemInfo) -> Value {
    let known = |text: &String| (!text.is_empty()).then(|| text.clone());
    json!({
        "name": modem.name,
        "maker": known(&modem.maker),
        "model": known(&modem.model),
        "firmware": known(&modem.firmware),
        "imei": known(&modem.imei),
        "usb_id": known(&modem.usb_id),
        "usb_mode": known(&modem.usb_mode),
        "ports": modem.ports,
        "wwan_port": known(&modem.wwan_port),
        "device": known(&modem.device),
        "table_entries": modem.table_entries,
        "access_points": modem.access_points,
        "in_use_by": known(&modem.in_use_by),
        "sim": known(&modem.sim),
        "iccid": known(&modem.iccid),
        "imsi": known(&modem.imsi),
        "registration": known(&modem.registration),
        "operator": known(&modem.operator),
        "technology": known(&modem.technology),
        "signal_dbm": modem.signal_dbm,
    })
}
