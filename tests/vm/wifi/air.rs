//! Simulated radios, and the real hostapd as their base stations.
//!
//! `wlan0` is the device's. Two more radios belong to the first router of the network lab and are
//! bridged to its LAN, so its DHCP server and its greeter are behind every network.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use comms_testkit::lab::Lab;
use comms_testkit::{Process, wait_until};

use crate::guest::{quoted, sh};

pub const FOLDER: &str = "/etc/lab-wifi";
pub const PASSPHRASE: &str = r#"sesame "1" \ $x"#;
/// The open network's name, as comms shows it.
pub const ODD_NAME: &str = r#"a "b"\x0a\x1b\xff"#;

/// The first radio has every network.
const MAIN_STATION: &str = r#"
interface=wlan1
hw_mode=g
channel=6
bridge=lan
ssid2=61202262220a1bff

bss=wpa2
bssid=02:00:00:00:01:01
ssid=wpa2
@WPA@
wpa_key_mgmt=WPA-PSK
wpa_passphrase=@PASSPHRASE@

bss=wpa3
bssid=02:00:00:00:01:02
ssid=wpa3
@WPA@
wpa_key_mgmt=SAE
ieee80211w=2
sae_password=@PASSPHRASE@

bss=hidden
bssid=02:00:00:00:01:03
ssid=hidden
ignore_broadcast_ssid=1
@WPA@
wpa_key_mgmt=WPA-PSK
wpa_passphrase=@PASSPHRASE@

bss=office
bssid=02:00:00:00:01:04
ssid=office
@WPA@
wpa_key_mgmt=WPA-EAP
ieee8021x=1
eap_server=1
eap_user_file=users
ca_cert=ca.pem
server_cert=server.pem
private_key=server.key
"#;

/// The second has one of them again, to roam to.
const SECOND_STATION: &str = "
interface=wlan2
hw_mode=g
channel=11
ssid=wpa2
@WPA@
wpa_key_mgmt=WPA-PSK
wpa_passphrase=@PASSPHRASE@
";

const USERS: &str = r#""gateway" PEAP
"gateway" MSCHAPV2 "secret" [2]
"device" TLS
"#;

const MAKE_CERTIFICATES: &str = "
    key='-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes'
    openssl req -x509 $key -keyout ca.key -out ca.pem -subj /CN=lab-ca
    for name in server device; do
        openssl req -x509 $key -keyout $name.key -out $name.pem -subj /CN=$name.lab \
            -CA ca.pem -CAkey ca.key \
            -addext subjectAltName=DNS:$name.lab -addext basicConstraints=CA:FALSE
    done
    chmod 644 *";

pub struct Air {
    programs: PathBuf,
    stations: Vec<Process>,
}

impl Air {
    /// `programs` is the folder of unpacked packages. The supplicant is not yet installed.
    pub fn new(lab: &Lab, programs: &Path) -> Self {
        let folder = quoted(&programs.to_string_lossy());
        // Modules that are only unpacked are not loaded on demand, and hostapd needs these ciphers.
        sh(&format!(
            "cp {folder}/usr/sbin/hostapd {folder}/usr/sbin/iw {folder}/usr/sbin/wpa_cli /usr/sbin
             libraries={folder}/usr/lib/x86_64-linux-gnu
             if [ -d $libraries ]; then cp -an $libraries /usr/lib; fi
             mkdir -p /etc/udev/rules.d; ln -sf /dev/null /etc/udev/rules.d/80-net-setup-link.rules
             udevadm control --reload
             modprobe -a ccm gcm ctr cmac ghash-generic
             modprobe mac80211_hwsim radios=3
             mountpoint -q /sys/kernel/debug || mount -t debugfs debugfs /sys/kernel/debug
             mkdir -p {FOLDER}; cd {FOLDER}; {MAKE_CERTIFICATES}"
        ));
        write("users", USERS);
        write("passphrase", PASSPHRASE);
        write("password", "secret");
        write("wrong", "not the secret");

        let mut air = Self {
            programs: programs.to_owned(),
            stations: Vec::new(),
        };
        air.start_station(lab, "wlan1", MAIN_STATION);
        air
    }

    pub fn install_supplicant(&self) {
        fs::copy(
            self.programs.join("usr/sbin/wpa_supplicant"),
            "/usr/sbin/wpa_supplicant",
        )
        .unwrap();
    }

    pub fn start_second_station(&mut self, lab: &Lab) {
        self.start_station(lab, "wlan2", SECOND_STATION);
    }

    fn start_station(&mut self, lab: &Lab, interface: &str, template: &str) {
        let router = &lab.uplinks[0].router;
        sh(&format!(
            "iw phy $(cat /sys/class/net/{interface}/phy80211/name) set netns {}",
            router.pid()
        ));
        let config = template
            .replace("@WPA@", "bridge=lan\nwpa=2\nrsn_pairwise=CCMP")
            .replace("@PASSPHRASE@", PASSPHRASE);
        write(interface, &config);
        let log = Path::new(FOLDER).join(format!("{interface}.log"));
        let mut hostapd = router.command("hostapd");
        hostapd.arg("-f").arg(&log).arg(interface);
        hostapd.current_dir(FOLDER).stdout(Stdio::null());
        self.stations.push(Process::spawn(&mut hostapd));
        wait_until("hostapd", || {
            fs::read_to_string(&log).is_ok_and(|log| log.contains("AP-ENABLED"))
        });
    }

    /// Moves the first radio out of range or back. Radios hear each other if they share a group.
    pub fn set_main_station_in_range(&self, in_range: bool) {
        let group = if in_range { 1 } else { 2 };
        sh(&format!(
            "echo {group} >/sys/kernel/debug/ieee80211/phy1/hwsim/group"
        ));
    }

    pub fn set_blocked(&self, blocked: bool) {
        let value = u8::from(blocked);
        sh(&format!(
            "echo {value} | tee /sys/class/net/wlan0/phy80211/rfkill*/soft"
        ));
    }
}

impl Drop for Air {
    fn drop(&mut self) {
        self.stations.clear();
        sh(&format!(
            "rmmod mac80211_hwsim; rm -rf {FOLDER} /usr/sbin/wpa_supplicant"
        ));
    }
}

fn write(name: &str, text: &str) {
    fs::write(Path::new(FOLDER).join(name), format!("{text}\n")).unwrap();
}
