//! Writes captured packets as a pcapng stream.

use std::io::{self, Write};

use comms::capture::{CapturedPacket, Heading};
use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};

use super::source::Source;

// The direction in the flags of a packet block.
const INBOUND: u32 = 1;
const OUTBOUND: u32 = 2;
// The event in an RTAC_SERIAL header.
const DATA_TX_START: u8 = 1;
const DATA_RX_START: u8 = 2;

/// Gathers blocks in memory, so that the output only ever gets whole ones.
pub struct Pcapng<W> {
    blocks: PcapNgWriter<Vec<u8>>,
    output: W,
    is_serial: bool,
}

impl<W: Write> Pcapng<W> {
    pub fn new(output: W, source: &Source) -> io::Result<Self> {
        let linktype = match source {
            Source::Port(_) => DataLink::RTAC_SERIAL,
            Source::Connection(_) => DataLink::LINUX_SLL,
        };
        let mut blocks = PcapNgWriter::new(Vec::new()).map_err(io::Error::other)?;
        let options = vec![InterfaceDescriptionOption::IfName(source.name().into())];
        blocks
            .write_pcapng_block(InterfaceDescriptionBlock {
                linktype,
                snaplen: 0,
                options,
            })
            .map_err(io::Error::other)?;
        let mut writer = Self {
            blocks,
            output,
            is_serial: linktype == DataLink::RTAC_SERIAL,
        };
        // This sends the headers, so that a reader can start before the first packet.
        writer.write(&[])?;
        Ok(writer)
    }

    pub fn write(&mut self, packets: &[CapturedPacket]) -> io::Result<()> {
        for packet in packets {
            let header = if self.is_serial {
                serial_header(packet)
            } else {
                Vec::new()
            };
            let direction = match packet.heading {
                Heading::Received => INBOUND,
                Heading::Sent => OUTBOUND,
            };
            let mut options = vec![EnhancedPacketOption::Flags(direction)];
            if packet.lost > 0 {
                options.push(EnhancedPacketOption::DropCount(packet.lost.into()));
            }
            let block = EnhancedPacketBlock {
                interface_id: 0,
                timestamp: packet.time,
                original_len: header.len() as u32 + packet.length,
                data: [&header[..], &packet.data].concat().into(),
                options,
            };
            self.blocks
                .write_pcapng_block(block)
                .map_err(io::Error::other)?;
        }
        self.output
            .write_all(&std::mem::take(self.blocks.get_mut()))?;
        self.output.flush()
    }
}

/// The header of link type RTAC_SERIAL, whose payload Wireshark can decode as Modbus RTU, DNP3 and
/// others: the time, the event, the control lines (not recorded) and two spare bytes.
fn serial_header(packet: &CapturedPacket) -> Vec<u8> {
    let event = match packet.heading {
        Heading::Sent => DATA_TX_START,
        Heading::Received => DATA_RX_START,
    };
    [
        (packet.time.as_secs() as u32).to_be_bytes(),
        packet.time.subsec_micros().to_be_bytes(),
        [event, 0, 0, 0],
    ]
    .concat()
}
