// SPDX-License-Identifier: GPL-2.0 OR MIT
/* /dev/comms: where the service registers and clients find it. */

#include <linux/anon_inodes.h>
#include <linux/capability.h>
#include <linux/cred.h>
#include <linux/file.h>
#include <linux/miscdevice.h>
#include <linux/module.h>
#include <linux/uaccess.h>

#include "shim.h"

#define BACKLOG_LIMIT	1024

/* Guards the three variables below, and every session's role. */
static DEFINE_SPINLOCK(door_lock);
static struct comms_session *registered;
/* Sessions not yet accepted. Each holds the reference of its service end. */
static LIST_HEAD(backlog);
static unsigned int backlog_length;

/* Clients that wait for a service, or for room in the backlog. */
static DECLARE_WAIT_QUEUE_HEAD(arrivals);

static bool is_service(struct comms_session *session)
{
	return READ_ONCE(session->role) == COMMS_SERVICE;
}

/* Returns whether the outcome is final. */
static bool try_connect(struct comms_session *session, int *err)
{
	spin_lock(&door_lock);
	if (session->role != COMMS_UNDECIDED) {
		*err = session->role == COMMS_CLIENT ? 0 : -EINVAL;
	} else if (!registered) {
		*err = -ECONNREFUSED;
	} else if (backlog_length >= BACKLOG_LIMIT) {
		*err = -EBUSY;
	} else {
		*err = 0;
		WRITE_ONCE(session->role, COMMS_CLIENT);
		kref_get(&session->ref);
		list_add_tail(&session->backlog, &backlog);
		backlog_length++;
		wake_up_interruptible(&registered->client.wait);
	}
	spin_unlock(&door_lock);
	return *err != -ECONNREFUSED && *err != -EBUSY;
}

static int connect_within(struct comms_session *session, u32 timeout_ms)
{
	int err;

	/* Not restarted: frequent signals would renew the time-out for ever. */
	if (wait_event_interruptible_timeout(arrivals, try_connect(session, &err),
					     msecs_to_jiffies(timeout_ms)) < 0)
		return -EINTR;
	return err;
}

int comms_ensure_connected(struct file *file)
{
	struct comms_session *session = file->private_data;
	bool waits = !(file->f_flags & O_NONBLOCK);

	if (READ_ONCE(session->role) == COMMS_CLIENT)
		return 0;
	return connect_within(session, waits ? COMMS_CONNECT_WAIT_MS : 0);
}

static long connect(struct comms_session *session, void __user *arg)
{
	struct comms_connect request;

	if (copy_from_user(&request, arg, sizeof(request)))
		return -EFAULT;
	if (request.flags)
		return -EINVAL;
	return connect_within(session, request.timeout_ms);
}

static long register_service(struct comms_session *session)
{
	int err = 0;

	/* Registering opens the hardware, so it takes those capabilities too. */
	if (!capable(CAP_NET_ADMIN) || !capable(CAP_NET_RAW) ||
	    !capable(CAP_SYS_TTY_CONFIG))
		return -EPERM;

	spin_lock(&door_lock);
	if (session->role == COMMS_CLIENT) {
		err = -EISCONN;
	} else if (registered) {
		err = -EBUSY;
	} else {
		WRITE_ONCE(session->role, COMMS_SERVICE);
		registered = session;
	}
	spin_unlock(&door_lock);

	if (!err)
		wake_up_interruptible_all(&arrivals);
	return err;
}

static void unregister_service(void)
{
	struct comms_session *session, *next;
	LIST_HEAD(orphans);

	spin_lock(&door_lock);
	registered = NULL;
	list_splice_init(&backlog, &orphans);
	backlog_length = 0;
	spin_unlock(&door_lock);

	list_for_each_entry_safe(session, next, &orphans, backlog)
		comms_session_leave(&session->service);
}

static long accept(void)
{
	struct comms_session *session;
	int fd;

	spin_lock(&door_lock);
	session = list_first_entry_or_null(&backlog, struct comms_session,
					   backlog);
	if (session) {
		list_del(&session->backlog);
		backlog_length--;
	}
	spin_unlock(&door_lock);
	if (!session)
		return -EAGAIN;

	session->acceptor = current->files;
	fd = anon_inode_getfd("[comms-session]", &comms_service_end_fops,
			      session, O_RDWR | O_NONBLOCK | O_CLOEXEC);
	if (fd >= 0) {
		wake_up_interruptible_all(&arrivals);
		return fd;
	}

	/* The client keeps its place while the service is out of descriptors. */
	spin_lock(&door_lock);
	list_add(&session->backlog, &backlog);
	backlog_length++;
	spin_unlock(&door_lock);
	return fd;
}

static long door_ioctl(struct file *file, unsigned int command,
		       unsigned long value)
{
	struct comms_session *session = file->private_data;
	void __user *arg = (void __user *)value;

	switch (command) {
	case COMMS_IOC_CONNECT:
		return connect(session, arg);
	case COMMS_IOC_CALL:
		return comms_call(file, &session->client, arg);
	case COMMS_IOC_SEND:
		return comms_send(file, &session->client, arg);
	case COMMS_IOC_RECEIVE:
		return comms_receive(file, &session->client, arg);
	case COMMS_IOC_LIST_UARTS:
		return comms_list_uarts(arg);
	case COMMS_IOC_LIST_NETDEVS:
		return comms_list_netdevs(arg);
	case COMMS_IOC_OPEN_UART:
		if (!is_service(session) && !capable(CAP_SYS_TTY_CONFIG))
			return -EPERM;
		return comms_open_uart(arg);
	case COMMS_IOC_OPEN_NETDEV:
		/* The packet layer itself asks for CAP_NET_RAW. */
		return comms_open_netdev(arg);
	case COMMS_IOC_REGISTER:
		return value ? -EINVAL : register_service(session);
	case COMMS_IOC_ACCEPT:
		if (!is_service(session))
			return -EPERM;
		return value ? -EINVAL : accept();
	default:
		return -ENOTTY;
	}
}

static __poll_t door_poll(struct file *file, poll_table *table)
{
	struct comms_session *session = file->private_data;
	bool waiting;

	poll_wait(file, &session->client.wait, table);
	if (!is_service(session))
		return comms_session_events(session);

	spin_lock(&door_lock);
	waiting = backlog_length;
	spin_unlock(&door_lock);
	return waiting ? EPOLLIN | EPOLLRDNORM : 0;
}

static int door_open(struct inode *inode, struct file *file)
{
	const fmode_t access = FMODE_READ | FMODE_WRITE;

	/* Leave to read the node must not be enough to talk to the service. */
	if ((file->f_mode & access) != access)
		return -EACCES;
	file->private_data = comms_session_new(file->f_cred);
	return file->private_data ? nonseekable_open(inode, file) : -ENOMEM;
}

static int door_release(struct inode *inode, struct file *file)
{
	struct comms_session *session = file->private_data;

	if (is_service(session))
		unregister_service();
	comms_session_leave(&session->client);
	return 0;
}

const struct file_operations comms_door_fops = {
	.owner = THIS_MODULE,
	.open = door_open,
	.release = door_release,
	.poll = door_poll,
	.mmap = comms_session_mmap,
	.unlocked_ioctl = door_ioctl,
	.compat_ioctl = compat_ptr_ioctl,
};

static struct miscdevice door = {
	.minor = MISC_DYNAMIC_MINOR,
	.name = "comms",
	.fops = &comms_door_fops,
	.mode = 0600,
};

static int __init comms_init(void)
{
	return comms_hardware_init() ?: misc_register(&door);
}
module_init(comms_init);

static void __exit comms_exit(void)
{
	misc_deregister(&door);
}
module_exit(comms_exit);

MODULE_DESCRIPTION("Sessions and hardware handles for the comms service");
MODULE_LICENSE("Dual MIT/GPL");
