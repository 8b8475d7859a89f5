// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Which files a session may hold. Only the kinds that the protocol sends are
 * allowed, since many others can refer back to the session and keep it, and
 * so the module, alive for ever.
 */

#include <linux/eventfd.h>
#include <linux/magic.h>
#include <linux/net.h>
#include <linux/sched.h>
#include <net/sock.h>

#include "compat.h"
#include "shim.h"

/* A session's shared memory: a memfd, or another file of a tmpfs. */
bool comms_is_memory(struct file *file)
{
	const fmode_t access = FMODE_READ | FMODE_WRITE;
	struct inode *inode = file_inode(file);

	return inode->i_sb->s_magic == TMPFS_MAGIC && S_ISREG(inode->i_mode) &&
	       (file->f_mode & access) == access;
}

/* The client's doorbell. */
bool comms_is_unix_stream(struct file *file)
{
	struct socket *socket = sock_from_file(file);

	return socket && socket->sk->sk_family == AF_UNIX &&
	       socket->type == SOCK_STREAM;
}

/* The service's doorbell. */
static bool is_eventfd(struct file *file)
{
	struct eventfd_ctx *context = eventfd_ctx_fileget(file);

	if (IS_ERR(context))
		return false;
	eventfd_ctx_put(context);
	return true;
}

/* A socket that a client takes out of the service. */
static bool is_ip_socket(struct file *file)
{
	struct socket *socket = sock_from_file(file);

	return socket && (socket->sk->sk_family == AF_INET ||
			  socket->sk->sk_family == AF_INET6);
}

bool comms_may_pass(struct file *file)
{
	return comms_is_memory(file) || comms_is_unix_stream(file) ||
	       is_eventfd(file) || is_ip_socket(file);
}

/* Whether the caller may give the session a Unix socket. It holds the lock. */
bool comms_may_lend_unix(struct comms_session *session)
{
	return session->acceptor == current->files;
}
