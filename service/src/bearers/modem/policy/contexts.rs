//! Which of a module's contexts to use. Some are the operator's, and changing one of those can cost
//! the module its network until someone restores it by hand.

use comms_protocol::{Result, error};

use super::control::Context;

/// The context that modules use unless they are told otherwise.
pub const FIRST: u32 = 1;
/// Free contexts are looked for up to here. Most modules have at least as many.
const LAST: u32 = 8;

/// The first labels of APNs that operators use for calls, emergencies and device management.
const OPERATORS_APNS: [&str; 14] = [
    "ims",
    "sos",
    "emergency",
    "xcap",
    "hos",
    "admin",
    "ota",
    "otasn",
    "fota",
    "vzwadmin",
    "vzwapp",
    "vzw800",
    "vzwemergency",
    "vzwclass6",
];

impl Context {
    pub fn is_operators(&self) -> bool {
        let apn = self.apn.to_ascii_lowercase();
        let first_label = apn.split('.').next().unwrap_or_default();
        OPERATORS_APNS.contains(&first_label) || first_label.ends_with("ims")
    }

    /// Whether it can be used as it stands. An empty `apn` asks for the network's default.
    pub fn serves(&self, apn: &str, pdp_type: &str) -> bool {
        let own_type = self.pdp_type.to_ascii_uppercase();
        let has_the_families = own_type == pdp_type || (own_type == "IPV4V6" && pdp_type != "PPP");
        self.has_apn(apn) && has_the_families
    }

    fn has_apn(&self, apn: &str) -> bool {
        // A module that shows the network's suffix shows the network's choice for an empty APN too.
        let is_networks_choice =
            without_suffix(&self.apn) != self.apn.to_ascii_lowercase() && !self.is_operators();
        without_suffix(&self.apn) == without_suffix(apn) || (apn.is_empty() && is_networks_choice)
    }
}

/// An APN in lower case, without the `.mnc001.mcc001.gprs` that a network adds (3GPP TS 23.003,
/// 9.1).
fn without_suffix(apn: &str) -> String {
    let apn = apn.to_ascii_lowercase();
    match apn.rsplitn(4, '.').collect::<Vec<_>>()[..] {
        ["gprs", country, network, name]
            if country.starts_with("mcc") && network.starts_with("mnc") =>
        {
            name.to_owned()
        }
        _ => apn,
    }
}

pub struct Wanted<'a> {
    pub apn: &'a str,
    pub pdp_type: &'a str,
    /// The user's choice.
    pub context: Option<u32>,
    /// Whether the data path can use any context.
    pub can_choose: bool,
}

pub fn choose(contexts: &[Context], wanted: &Wanted) -> Result<u32> {
    let defined = |id| contexts.iter().find(|context| context.id == id);
    let is_forbidden =
        |id| defined(id).is_some_and(|it| it.is_operators() && !it.has_apn(wanted.apn));
    if let Some(id) = wanted.context {
        return match defined(id) {
            Some(context) if is_forbidden(id) => Err(error!(
                Argument,
                "context {id} is the operator's, with the APN {:?}: use --context auto",
                context.apn
            )),
            _ => Ok(id),
        };
    }
    if !wanted.can_choose && !is_forbidden(FIRST) {
        return Ok(FIRST);
    }
    // Context 0 is for the attach alone, and cannot be dialled.
    let usable = || contexts.iter().filter(|context| context.id >= FIRST);
    let is_free = |id: &u32| defined(*id).is_none_or(|context| context.apn.is_empty());
    let ready = usable().find(|context| context.serves(wanted.apn, wanted.pdp_type));
    let same_apn = || usable().find(|context| context.has_apn(wanted.apn));
    ready
        .or_else(same_apn)
        .map(|context| context.id)
        .or_else(|| (FIRST..=LAST).find(is_free))
        .or_else(|| (FIRST..=LAST).rfind(|id| !is_forbidden(*id)))
        .ok_or_else(|| {
            error!(
                InUse,
                "every context is the operator's: name one with --context"
            )
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The choice for the APN `web` among contexts that have these APNs, from 1 up.
    fn choice(apns: &[&str], can_choose: bool, context: Option<u32>) -> Option<u32> {
        let define = |(id, apn): (u32, &&str)| Context {
            id,
            pdp_type: "IPV4V6".into(),
            apn: (*apn).into(),
            active: false,
        };
        let contexts: Vec<_> = (1..).zip(apns).map(define).collect();
        let wanted = Wanted {
            apn: "web",
            pdp_type: "IP",
            context,
            can_choose,
        };
        choose(&contexts, &wanted).ok()
    }

    #[test]
    fn a_match_comes_before_a_free_context_and_that_before_a_used_one() {
        assert_eq!(choice(&["", "WEB.mnc001.mcc001.gprs"], true, None), Some(2));
        assert_eq!(choice(&["web.example", "ims", ""], true, None), Some(3));
        assert_eq!(choice(&["ims", "old"], true, None), Some(3));
        let full = ["a", "b", "c", "d", "e", "f", "g", "sos"];
        assert_eq!(choice(&full, true, None), Some(7));
    }

    #[test]
    fn the_operators_context_is_kept_even_where_no_other_is_usual() {
        assert_eq!(choice(&["old", "web"], false, None), Some(1));
        assert_eq!(
            choice(&["IMS.mnc001.mcc001.gprs", "web"], false, None),
            Some(2)
        );
        assert_eq!(choice(&["carrierims", "old"], true, Some(1)), None);
        assert_eq!(choice(&["carrierims", "old"], true, Some(2)), Some(2));
    }
}
