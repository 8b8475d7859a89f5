//! Tests in the network lab: namespaces with two uplinks and real DHCP and DNS servers.

mod connections;
mod diagnostics;
mod fuzz;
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
