//! Modem lines as wires, apart from their names. A role only names them: what a DTE calls RTS, a
//! DCE calls CTS.

use bitflags::bitflags;
use comms_protocol::serial::{Handshake, Role, Signals};

bitflags! {
    /// The control wires that run in one direction.
    #[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
    pub(super) struct Wires: u8 {
        /// RTS or CTS.
        const FLOW = 1;
        /// DTR or DSR.
        const READY = 2;
        /// DCD. A null modem feeds it from DTR.
        const CARRIER = 4;
        const RING = 8;
    }
}

/// The wires of both directions.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Lines {
    pub inputs: Wires,
    pub outputs: Wires,
}

const DCE_DRIVES: [(Signals, Wires); 4] = [
    (Signals::CTS, Wires::FLOW),
    (Signals::DSR, Wires::READY),
    (Signals::DCD, Wires::CARRIER),
    (Signals::RI, Wires::RING),
];
const DTE_DRIVES: [(Signals, Wires); 2] =
    [(Signals::RTS, Wires::FLOW), (Signals::DTR, Wires::READY)];

type Names = &'static [(Signals, Wires)];

/// The names of the inputs and of the outputs.
fn names(role: Role) -> (Names, Names) {
    match role {
        Role::Dte => (&DCE_DRIVES, &DTE_DRIVES),
        Role::Dce => (&DTE_DRIVES, &DCE_DRIVES),
    }
}

fn named(names: Names, wires: Wires) -> Signals {
    names
        .iter()
        .filter(|(_, wire)| wires.contains(*wire))
        .map(|(signal, _)| *signal)
        .collect()
}

impl Lines {
    pub const ALL: Self = Self {
        inputs: Wires::all(),
        outputs: Wires::all(),
    };

    pub fn signals(self, role: Role) -> Signals {
        let (inputs, outputs) = names(role);
        named(inputs, self.inputs) | named(outputs, self.outputs)
    }

    pub fn output_signals(self, role: Role) -> Signals {
        let (_, outputs) = names(role);
        named(outputs, self.outputs)
    }
}

/// The wires that the output signals among `signals` drive.
pub(super) fn driven_by(signals: Signals, role: Role) -> Wires {
    let (_, outputs) = names(role);
    let mut wires: Wires = outputs
        .iter()
        .filter(|(name, _)| signals.contains(*name))
        .map(|(_, wire)| *wire)
        .collect();
    if role == Role::Dte && wires.contains(Wires::READY) {
        wires |= Wires::CARRIER;
    }
    wires
}

/// Each input's obey bit and fail bit.
fn handshake_bits(role: Role) -> &'static [(Wires, Handshake, Handshake)] {
    match role {
        Role::Dte => &[
            (Wires::FLOW, Handshake::OBEY_CTS, Handshake::FAIL_CTS),
            (Wires::READY, Handshake::OBEY_DSR, Handshake::FAIL_DSR),
            (Wires::CARRIER, Handshake::OBEY_DCD, Handshake::FAIL_DCD),
        ],
        Role::Dce => &[
            (Wires::FLOW, Handshake::OBEY_RTS, Handshake::FAIL_RTS),
            (Wires::READY, Handshake::OBEY_DTR, Handshake::FAIL_DTR),
        ],
    }
}

/// The handshake bits that mean something in `role` on a device with these `inputs`.
pub(super) fn handshakes(role: Role, inputs: Wires) -> Handshake {
    let free = match role {
        Role::Dte => Handshake::FREE_RTS | Handshake::FREE_DTR,
        Role::Dce => {
            Handshake::FREE_CTS | Handshake::FREE_DSR | Handshake::FREE_DCD | Handshake::FREE_RI
        }
    };
    let mut all = free | Handshake::OBEY_XOFF | Handshake::SEND_XOFF;
    for &(wire, obey, fail) in handshake_bits(role) {
        if inputs.contains(wire) {
            all |= obey | fail;
        }
    }
    all
}

pub(super) fn handshakes_of_either_role(inputs: Wires) -> Handshake {
    handshakes(Role::Dte, inputs) | handshakes(Role::Dce, inputs)
}

/// A handshake in terms of wires.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct LineRules {
    /// Output waits while one of these inputs is low.
    pub obey: Wires,
    /// Reads and writes fail while one of these inputs is low.
    pub fail: Wires,
    /// The flow output goes low when the receive buffer fills.
    pub throttles: bool,
}

impl LineRules {
    pub fn of(handshake: Handshake) -> Self {
        let mut rules = Self::default();
        for (wire, obey, fail) in [Role::Dte, Role::Dce].into_iter().flat_map(handshake_bits) {
            if handshake.contains(*obey) {
                rules.obey |= *wire;
            }
            if handshake.contains(*fail) {
                rules.fail |= *wire;
            }
        }
        rules.throttles = rules.obey.contains(Wires::FLOW)
            && !handshake.intersects(Handshake::FREE_RTS | Handshake::FREE_CTS);
        rules
    }

    /// The inputs that a tty's driver does not obey by itself. It does RTS/CTS, but only both
    /// halves together.
    pub fn obeyed_by_service(self) -> Wires {
        if self.throttles {
            self.obey - Wires::FLOW
        } else {
            self.obey
        }
    }
}
