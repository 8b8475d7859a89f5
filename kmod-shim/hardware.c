// SPDX-License-Identifier: GPL-2.0 OR MIT
/* Listing and opening UARTs and network devices. */

#include <linux/cred.h>
#include <linux/device.h>
#include <linux/device_cgroup.h>
#include <linux/file.h>
#include <linux/if_packet.h>
#include <linux/module.h>
#include <linux/namei.h>
#include <linux/net.h>
#include <linux/netdevice.h>
#include <linux/nsproxy.h>
#include <linux/slab.h>
#include <linux/tty.h>
#include <linux/tty_driver.h>
#include <linux/uaccess.h>

#include "shim.h"

/* Built into the kernel, so it outlives the module. Not const before 6.4. */
static struct class *uart_class;

static struct tty_struct *refuse_open(struct tty_driver *driver,
				      struct file *file, int index)
{
	return ERR_PTR(-ENODEV);
}

static const struct tty_operations placeholder_ops = {
	.lookup = refuse_open,
};

static int __init learn_class(struct tty_driver *driver)
{
	struct device *tty = tty_register_device(driver, 0, NULL);

	if (IS_ERR(tty))
		return PTR_ERR(tty);
	uart_class = (struct class *)tty->class;
	tty_unregister_device(driver, 0);
	return 0;
}

/*
 * The tty core does not export its class, but it hands each driver the devices
 * that it registers, and they name the class. So be a tty driver for a moment,
 * with one virtual device that cannot be opened.
 */
int __init comms_hardware_init(void)
{
	struct tty_driver *driver;
	int err;

	driver = tty_alloc_driver(1, TTY_DRIVER_DYNAMIC_DEV |
				     TTY_DRIVER_UNNUMBERED_NODE);
	if (IS_ERR(driver))
		return PTR_ERR(driver);
	driver->driver_name = KBUILD_MODNAME;
	driver->name = KBUILD_MODNAME;
	driver->type = TTY_DRIVER_TYPE_SYSTEM;
	tty_set_operations(driver, &placeholder_ops);

	err = tty_register_driver(driver);
	if (!err) {
		err = learn_class(driver);
		tty_unregister_driver(driver);
	}
	tty_driver_kref_put(driver);
	return err;
}

/* Virtual terminals and the like have no hardware above them. */
static bool is_uart(struct device *tty)
{
	return tty->parent;
}

struct listing {
	struct comms_device *devices;
	u32 capacity;
	u32 count;
};

static void listing_add(struct listing *listing, u32 id, const char *name)
{
	if (listing->count < listing->capacity) {
		struct comms_device *device = &listing->devices[listing->count];

		device->id = id;
		strscpy(device->name, name, sizeof(device->name));
	}
	listing->count++;
}

static long list_devices(void __user *arg, void (*collect)(struct listing *))
{
	struct listing listing = {};
	struct comms_list request;
	size_t size;
	int err = 0;

	if (copy_from_user(&request, arg, sizeof(request)))
		return -EFAULT;
	if (request.flags || request.reserved ||
	    request.capacity > COMMS_MAX_DEVICES)
		return -EINVAL;

	listing.capacity = request.capacity;
	listing.devices = kvcalloc(request.capacity, sizeof(*listing.devices),
				   GFP_KERNEL_ACCOUNT);
	if (!listing.devices)
		return -ENOMEM;
	collect(&listing);

	request.count = listing.count;
	size = min(listing.count, listing.capacity) * sizeof(*listing.devices);
	if (copy_to_user(u64_to_user_ptr(request.devices), listing.devices, size) ||
	    copy_to_user(arg, &request, sizeof(request)))
		err = -EFAULT;
	kvfree(listing.devices);
	return err;
}

static int collect_uart(struct device *tty, void *listing)
{
	if (is_uart(tty))
		listing_add(listing, new_encode_dev(tty->devt), dev_name(tty));
	return 0;
}

static void collect_uarts(struct listing *listing)
{
	class_for_each_device(uart_class, NULL, listing, collect_uart);
}

static void collect_netdevs(struct listing *listing)
{
	struct net_device *dev;

	rcu_read_lock();
	for_each_netdev_rcu(current->nsproxy->net_ns, dev)
		listing_add(listing, dev->ifindex, dev->name);
	rcu_read_unlock();
}

long comms_list_uarts(void __user *arg)
{
	return list_devices(arg, collect_uarts);
}

long comms_list_netdevs(void __user *arg)
{
	return list_devices(arg, collect_netdevs);
}

static int find_uart_node(dev_t number, struct path *node)
{
	struct device *tty = class_find_device_by_devt(uart_class, number);
	char name[64];
	bool found;

	found = tty && is_uart(tty);
	if (found)
		snprintf(name, sizeof(name), "/dev/%s", dev_name(tty));
	put_device(tty);
	return found ? kern_path(name, 0, node) : -ENODEV;
}

/*
 * Opens the real node, so that flock() meets other programs' locks. Its mode
 * does not apply; a device cgroup does.
 */
static struct file *open_uart(const struct comms_open *request)
{
	dev_t number = new_decode_dev(request->id);
	struct inode *inode;
	struct file *file;
	struct path node;
	int err;

	if (request->flags || request->protocol)
		return ERR_PTR(-EINVAL);
	err = find_uart_node(number, &node);
	if (err)
		return ERR_PTR(err);

	inode = d_inode(node.dentry);
	if (S_ISCHR(inode->i_mode) && inode->i_rdev == number)
		err = devcgroup_inode_permission(inode, MAY_READ | MAY_WRITE);
	else
		err = -ENODEV;
	file = err ? ERR_PTR(err) :
		     dentry_open(&node, O_RDWR | O_NOCTTY | O_NONBLOCK,
				 current_cred());
	path_put(&node);
	return file;
}

static struct file *open_netdev(const struct comms_open *request)
{
	int type = request->flags & COMMS_OPEN_COOKED ? SOCK_DGRAM : SOCK_RAW;
	struct sockaddr_ll address = {
		.sll_family = AF_PACKET,
		.sll_protocol = htons(request->protocol),
		.sll_ifindex = request->id,
	};
	struct socket *sock;
	int err;

	if (request->flags & ~COMMS_OPEN_COOKED)
		return ERR_PTR(-EINVAL);
	/* To bind(), index zero means every device. */
	if (address.sll_ifindex <= 0)
		return ERR_PTR(-ENODEV);

	/* With no protocol yet, no other device's frames arrive before the bind. */
	err = sock_create(AF_PACKET, type, 0, &sock);
	if (err)
		return ERR_PTR(err);
	err = kernel_bind(sock, (void *)&address, sizeof(address));
	if (err) {
		sock_release(sock);
		return ERR_PTR(err);
	}
	return sock_alloc_file(sock, O_NONBLOCK, NULL);
}

static long open_device(void __user *arg,
			struct file *(*open)(const struct comms_open *))
{
	struct comms_open request;
	struct file *file;
	int fd;

	if (copy_from_user(&request, arg, sizeof(request)))
		return -EFAULT;
	if (memchr_inv(request.reserved, 0, sizeof(request.reserved)))
		return -EINVAL;

	/* First, because merely opening a UART moves its modem lines. */
	fd = get_unused_fd_flags(O_CLOEXEC);
	if (fd < 0)
		return fd;
	file = open(&request);
	if (IS_ERR(file)) {
		put_unused_fd(fd);
		return PTR_ERR(file);
	}
	fd_install(fd, file);
	return fd;
}

long comms_open_uart(void __user *arg)
{
	return open_device(arg, open_uart);
}

long comms_open_netdev(void __user *arg)
{
	return open_device(arg, open_netdev);
}
