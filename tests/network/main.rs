//! Tests in the network lab: namespaces with two uplinks and real DHCP and DNS servers.

mod configuration;
mod connections;
mod dhcpv6;
mod diagnostics;
mod fuzz;
mod gateway;
mod ip;
mod lan;
mod modems;
mod online;
mod privilege;
mod released_json;
mod resolver;
mod run;
mod served_ports;
mod setup;
mod soak;
mod static_build;
mod wwan;
