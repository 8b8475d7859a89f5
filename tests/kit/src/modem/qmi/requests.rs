//! Every request that the modem knows: its number, the name that tests use, and what runs it.

use super::Generation::{self, Current, Old};
use super::layout::{CTL, DMS, NAS, Outcome, Request, UIM, WDA, WDS, done};
use super::{Qmi, calls, card, control, device, network, profiles};
use crate::modem::state::Modem;

type Run = fn(&mut Qmi, &mut Modem, &Request) -> Outcome;

pub struct Known {
    service: u8,
    id: u16,
    pub name: &'static str,
    pub run: Run,
    /// `None` if both generations have it.
    only: Option<Generation>,
}

const fn known(service: u8, id: u16, name: &'static str, run: Run) -> Known {
    Known {
        service,
        id,
        name,
        run,
        only: None,
    }
}

impl Known {
    const fn only(self, generation: Generation) -> Self {
        Self {
            only: Some(generation),
            ..self
        }
    }
}

/// For subscriptions to events that this modem never has.
fn accept(_: &mut Qmi, _: &mut Modem, _: &Request) -> Outcome {
    done()
}

#[rustfmt::skip]
static KNOWN: &[Known] = &[
    known(CTL, 0x21, "CTL get-versions", control::get_versions),
    known(CTL, 0x22, "CTL allocate-client", control::allocate),
    known(CTL, 0x23, "CTL release-client", control::release),
    known(CTL, 0x26, "CTL set-data-format", control::set_old_format).only(Old),
    known(CTL, control::SYNC, "CTL sync", control::sync),
    known(WDA, 0x20, "WDA set-data-format", control::set_format),
    known(WDA, 0x21, "WDA get-data-format", control::get_format),

    known(DMS, 0x01, "DMS set-event-report", accept),
    known(DMS, 0x20, "DMS get-capabilities", device::get_capabilities),
    known(DMS, 0x21, "DMS get-maker", device::get_maker),
    known(DMS, 0x22, "DMS get-model", device::get_model),
    known(DMS, 0x23, "DMS get-revision", device::get_revision),
    known(DMS, 0x25, "DMS get-ids", device::get_ids),
    known(DMS, 0x2d, "DMS get-mode", device::get_mode),
    known(DMS, device::SET_MODE, "DMS set-mode", device::set_mode),
    known(DMS, 0x28, "DMS verify-pin", card::verify_old_pin).only(Old),
    known(DMS, 0x2b, "DMS get-pin-status", card::get_pin_status).only(Old),
    known(DMS, 0x3c, "DMS get-iccid", card::get_iccid).only(Old),
    known(DMS, 0x43, "DMS get-imsi", card::get_imsi).only(Old),
    known(DMS, 0x44, "DMS get-sim-state", card::get_state).only(Old),

    known(UIM, 0x20, "UIM read-file", card::read_file),
    known(UIM, 0x26, "UIM verify-pin", card::verify_pin),
    known(UIM, 0x2e, "UIM register-events", card::register_events),
    known(UIM, 0x2f, "UIM get-card-status", card::get_status),
    known(UIM, 0x30, "UIM power-off-card", card::power_off),
    known(UIM, 0x31, "UIM power-on-card", card::power_on),

    known(NAS, 0x02, "NAS set-event-report", network::set_event_report),
    known(NAS, 0x03, "NAS register-indications", network::register_indications).only(Current),
    known(NAS, 0x20, "NAS get-signal-strength", network::get_signal_strength),
    known(NAS, 0x22, "NAS register", network::register),
    known(NAS, 0x23, "NAS attach", network::attach),
    known(NAS, 0x24, "NAS get-serving-system", network::get_serving_system),
    known(NAS, 0x33, "NAS set-selection", network::set_selection).only(Current),
    known(NAS, 0x34, "NAS get-selection", network::get_selection).only(Current),
    known(NAS, 0x4f, "NAS get-signal-info", network::get_signal_info).only(Current),

    known(WDS, 0x01, "WDS set-event-report", accept),
    known(WDS, 0x03, "WDS register-indications", calls::register_indications).only(Current),
    known(WDS, 0x20, "WDS start-network", calls::start),
    known(WDS, 0x21, "WDS stop-network", calls::stop),
    known(WDS, 0x22, "WDS get-call-status", calls::get_status),
    known(WDS, 0x2d, "WDS get-settings", calls::get_settings),
    known(WDS, 0x4d, "WDS set-family", calls::set_family),
    known(WDS, 0x27, "WDS create-profile", profiles::create),
    known(WDS, 0x28, "WDS modify-profile", profiles::modify),
    known(WDS, 0x2a, "WDS list-profiles", profiles::list),
    known(WDS, 0x2b, "WDS get-profile", profiles::get),
    known(WDS, 0x94, "WDS get-attach-profiles", profiles::get_attach_list).only(Current),
];

pub fn find(request: &Request, generation: Generation) -> Option<&'static Known> {
    KNOWN.iter().find(|known| {
        known.service == request.client.0
            && known.id == request.id
            && known.only.is_none_or(|only| only == generation)
    })
}
