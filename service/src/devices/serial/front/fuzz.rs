//! A fuzz target for the options of a front end, which any client can send.

use comms_fuzz::run;
use comms_protocol::serial::{Config, OfferKind, OfferOption};

use super::OfferOptions;

/// Options that are taken can be applied to a line, and their address reads back as it prints.
#[test]
fn offer_options() {
    let seeds = [
        "Port=COMM::0\nListen=[::1]:2217\nallow=10.0.0.0/8,::1\nIdleTimeout=1.5\nGather=20",
        "Port=/dev/gps\nListen=/run/s\nGroup=20\nFormat=7e1\nRs485=rts-low,after=3\nidle-dtr=off",
    ];
    run(
        &seeds,
        "Baud= Handshake= MaxClients= EvictOldest= Rfc2217= before= unix: localhost: yes",
        |input| {
            let mut given = Vec::new();
            for line in str::from_utf8(input).ok()?.lines() {
                let (key, value) = line.split_once('=')?;
                given.push(OfferOption {
                    key: key.into(),
                    value: value.into(),
                });
            }
            let options = OfferOptions::parse(OfferKind::Serve, &given).ok()?;
            options
                .line
                .applied_to(Config::default())
                .validate()
                .unwrap();
            let address = options.listen.unwrap();
            assert_eq!(address.to_string().parse(), Ok(address));
            Some(())
        },
    );
}
