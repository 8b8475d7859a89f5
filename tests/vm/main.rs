//! The virtual machine tier: the kernel module, udev and systemd, real UART drivers and PPP.

mod artifacts;
mod budget;
mod clients;
mod gateway;
mod guest;
mod installed;
mod lan;
mod links;
mod modem;
mod package;
mod platforms;
mod ports;
mod shim;
mod startup;
mod test_uart;
mod uarts;
mod vlans;
mod wifi;

#[test]
fn the_guest_runs_systemd_on_a_checking_kernel_with_no_network() {
    guest::in_guest(|| {
        assert_eq!(guest::sh("cat /proc/1/comm"), "systemd\n");
        assert_eq!(
            guest::sh("cd /sys/kernel/slab/kmalloc-64; cat sanity_checks red_zone poison"),
            "1\n1\n1\n"
        );
        assert_eq!(guest::sh("ls /sys/class/net"), "lo\n");
        guest::sh("modprobe -a ppp_async veth; test -c /dev/ppp; pppd --version");
    });
}
