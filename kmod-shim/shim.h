/* SPDX-License-Identifier: GPL-2.0 OR MIT */
#ifndef _COMMS_SHIM_H
#define _COMMS_SHIM_H

#include <linux/fs.h>
#include <linux/kref.h>
#include <linux/mutex.h>
#include <linux/poll.h>
#include <linux/spinlock.h>
#include <linux/wait.h>

#include "include/comms_ioctl.h"

/* One side of a session, with the frames that wait to be received there. */
struct comms_end {
	struct comms_session *session;
	struct comms_end *peer;
	wait_queue_head_t wait;
	struct list_head inbox;
	unsigned int frames;
	size_t bytes;
	bool closed;
};

enum comms_role {
	COMMS_UNDECIDED,
	COMMS_CLIENT,
	COMMS_SERVICE,
};

/* One open of /dev/comms. The service's own has nobody at the other end. */
struct comms_session {
	struct kref ref;
	/* Guards both ends. Never held across a user copy, which can stall. */
	spinlock_t lock;
	struct comms_end client;
	struct comms_end service;
	const struct cred *cred;
	struct pid *pid;

	/* Changed under the door's lock, and only from COMMS_UNDECIDED. */
	enum comms_role role;
	struct list_head backlog;

	/*
	 * A Unix socket can hold descriptors, a session's among them, and the
	 * kernel's garbage collector cannot see the references that we keep. So
	 * only the process that accepted the session may give it Unix sockets,
	 * and we let go of them when that process closes the service's end,
	 * which breaks any cycle. This is NULL from then on.
	 */
	fl_owner_t acceptor;

	/* Orders COMMS_IOC_SHARE, which sets these once, and that close. */
	struct mutex share_lock;
	struct file *memory;
	struct file *doorbell;
	wait_queue_head_t *doorbell_queue;
	wait_queue_entry_t doorbell_entry;
};

/* files.c */
bool comms_is_memory(struct file *file);
bool comms_is_unix_stream(struct file *file);
bool comms_may_pass(struct file *file);
bool comms_may_lend_unix(struct comms_session *session);

/* frames.c */
void comms_end_init(struct comms_end *end, struct comms_session *session,
		    struct comms_end *peer);
void comms_end_close(struct comms_end *end);
void comms_end_drop_unix_sockets(struct comms_end *end);
size_t comms_end_unread(struct comms_end *end);
__poll_t comms_end_events(struct comms_end *end);
long comms_send(struct file *file, struct comms_end *end, void __user *arg);
long comms_receive(struct file *file, struct comms_end *end, void __user *arg);
long comms_call(struct file *file, struct comms_end *end, void __user *arg);

/* session.c */
extern const struct file_operations comms_service_end_fops;
struct comms_session *comms_session_new(const struct cred *cred);
void comms_session_leave(struct comms_end *end);
int comms_session_mmap(struct file *file, struct vm_area_struct *vma);
__poll_t comms_session_events(struct comms_session *session);

/* hardware.c */
int comms_hardware_init(void);
long comms_list_uarts(void __user *arg);
long comms_list_netdevs(void __user *arg);
long comms_open_uart(void __user *arg);
long comms_open_netdev(void __user *arg);

/* door.c */
extern const struct file_operations comms_door_fops;
int comms_ensure_connected(struct file *file);

#endif
