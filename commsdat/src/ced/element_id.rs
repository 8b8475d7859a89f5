//! Symbian's element ids, which pack a table and a record into one number. Its dump tool writes
//! links that way.

// The masks of an element id's parts.
const TABLE: u32 = 0x7f80_0000;
const COLUMN: u32 = 0x007f_0000;
const RECORD: u32 = 0x0000_ff00;
const RESERVED: u32 = 0x8000_000f;

/// The tables that links lead to.
const TABLES: &[(u32, &str)] = &[
    (0x0180_0000, "Network"),
    (0x0200_0000, "Location"),
    (0x0280_0000, "IAP"),
    (0x0300_0000, "WAPAccessPoint"),
    (0x0380_0000, "DialOutISP"),
    (0x0400_0000, "DialInISP"),
    (0x0480_0000, "LANService"),
    (0x0500_0000, "WLANServiceExtensionTable"),
    (0x0580_0000, "VpnService"),
    (0x0600_0000, "CDMA2000PacketServiceTable"),
    (0x0800_0000, "ModemBearer"),
    (0x0880_0000, "LANBearer"),
    (0x0900_0000, "VirtualBearer"),
    (0x0a80_0000, "Chargecard"),
    (0x0c00_0000, "AgentLookup"),
    (0x0c80_0000, "OutgoingGPRS"),
    (0x0d00_0000, "IncomingGPRS"),
    (0x0d80_0000, "PANServiceExtensions"),
    (0x0e00_0000, "AccessPointTable"),
    (0x0e80_0000, "IAPPrioritySelectionPolicyTable"),
    (0x0f00_0000, "UmtsR99QoSAndOn"),
    (0x0f80_0000, "EAPSecuritySettingsTable"),
    (0x1000_0000, "TunnelledEAPSettingsTable"),
    (0x1080_0000, "EAPTLSSettingsTable"),
    (0x1100_0000, "LEAPSettingsTable"),
    (0x1180_0000, "TierTable"),
    (0x1200_0000, "MCprTable"),
    (0x1280_0000, "CprTable"),
    (0x1300_0000, "SCprTable"),
    (0x1380_0000, "ProtocolTable"),
    (0x1500_0000, "APPrioritySelectionPolicyTable"),
    (0x1780_0000, "EapSimProtocolTable"),
    (0x1800_0000, "EapAkaProtocolTable"),
];

/// The table and record id in a number, if it has the form of a whole record's element id.
pub(super) fn split(number: u32) -> Option<(&'static str, u32)> {
    let names_no_column = matches!(number & COLUMN, 0 | COLUMN);
    if !names_no_column || number & RESERVED != 0 || number & RECORD == 0 {
        return None;
    }
    let (_, table) = TABLES.iter().find(|(bits, _)| *bits == number & TABLE)?;
    Some((table, (number & RECORD) >> RECORD.trailing_zeros()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_whole_records_of_known_tables_are_element_ids() {
        for (bits, name) in TABLES {
            assert_eq!(
                split(bits | 0x0700),
                Some((crate::schema::table(name).unwrap().name, 7))
            );
        }
        assert_eq!(
            [7, 0x0280_0000, 0x0283_0100, 0x0280_0101, 0x7f80_0100].map(split),
            [None; 5]
        );
    }
}
