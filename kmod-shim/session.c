// SPDX-License-Identifier: GPL-2.0 OR MIT
/* A session's lifetime, its shared memory, and the service's end of it. */

#include <linux/cred.h>
#include <linux/file.h>
#include <linux/mm.h>
#include <linux/module.h>
#include <linux/sched/signal.h>
#include <linux/shmem_fs.h>
#include <linux/slab.h>
#include <linux/uaccess.h>
#include <asm/ioctls.h>

#include "compat.h"
#include "shim.h"

/* Not EPOLLRDNORM, so that a client can wait for its inbox alone. */
#define DOORBELL_EVENTS	(EPOLLIN | EPOLLRDBAND)

struct comms_session *comms_session_new(const struct cred *cred)
{
	struct comms_session *session;

	session = kzalloc(sizeof(*session), GFP_KERNEL_ACCOUNT);
	if (!session)
		return NULL;
	kref_init(&session->ref);
	spin_lock_init(&session->lock);
	mutex_init(&session->share_lock);
	comms_end_init(&session->client, session, &session->service);
	comms_end_init(&session->service, session, &session->client);
	session->cred = get_cred(cred);
	session->pid = get_pid(task_tgid(current));
	return session;
}

static void drop_doorbell(struct comms_session *session)
{
	struct file *doorbell;

	spin_lock(&session->lock);
	doorbell = session->doorbell;
	session->doorbell = NULL;
	spin_unlock(&session->lock);
	if (!doorbell)
		return;

	if (session->doorbell_queue)
		remove_wait_queue(session->doorbell_queue,
				  &session->doorbell_entry);
	fput(doorbell);
}

static void session_free(struct kref *ref)
{
	struct comms_session *session;

	session = container_of(ref, struct comms_session, ref);
	drop_doorbell(session);
	if (session->memory)
		fput(session->memory);
	put_cred(session->cred);
	put_pid(session->pid);
	kfree(session);
}

/* Closes one end and drops its reference. */
void comms_session_leave(struct comms_end *end)
{
	comms_end_close(end);
	kref_put(&end->session->ref, session_free);
}

/* The mapping is of the memfd itself, so it outlives the session and module. */
int comms_session_mmap(struct file *file, struct vm_area_struct *vma)
{
	struct comms_session *session = file->private_data;
	struct file *memory;
	unsigned long pages;
	int err;

	/* Once set, it lives as long as the session. */
	spin_lock(&session->lock);
	memory = session->memory;
	spin_unlock(&session->lock);
	if (!memory)
		return -ENXIO;
	pages = DIV_ROUND_UP_ULL(i_size_read(file_inode(memory)), PAGE_SIZE);
	if (!(vma->vm_flags & VM_MAYSHARE) || vma->vm_pgoff > pages ||
	    vma_pages(vma) > pages - vma->vm_pgoff)
		return -EINVAL;
	/* Newer kernels check only the seals of the file that mmap() was given. */
	if (SHMEM_I(file_inode(memory))->seals &
	    (F_SEAL_WRITE | F_SEAL_FUTURE_WRITE))
		return -EPERM;

	vma_set_file(vma, memory);
	err = vfs_mmap(memory, vma);
	/* After a failure, Linux 5.10 drops the file that it passed to us. */
	if (err)
		vma_set_file(vma, file);
	return err;
}

/* What poll() tells the client: completions in its inbox or in its ring. */
__poll_t comms_session_events(struct comms_session *session)
{
	__poll_t events = comms_end_events(&session->client);
	struct file *doorbell;

	spin_lock(&session->lock);
	doorbell = session->doorbell ? get_file(session->doorbell) : NULL;
	spin_unlock(&session->lock);
	if (!doorbell)
		return events;

	if (vfs_poll(doorbell, NULL) & EPOLLIN)
		events |= DOORBELL_EVENTS;
	fput(doorbell);
	return events;
}

static int doorbell_rang(wait_queue_entry_t *entry, unsigned int mode,
			 int flags, void *key)
{
	struct comms_session *session = entry->private;

	if (!key || key_to_poll(key) & EPOLLIN)
		wake_up_interruptible_poll(&session->client.wait, DOORBELL_EVENTS);
	return 0;
}

struct doorbell_watch {
	poll_table table;
	struct comms_session *session;
};

/* Relaying wake-ups also reaches an epoll set that the client joined earlier. */
static void watch_doorbell(struct file *file, wait_queue_head_t *queue,
			   poll_table *table)
{
	struct comms_session *session;

	session = container_of(table, struct doorbell_watch, table)->session;
	if (session->doorbell_queue)
		return;
	init_waitqueue_func_entry(&session->doorbell_entry, doorbell_rang);
	session->doorbell_entry.private = session;
	session->doorbell_queue = queue;
	add_wait_queue(queue, &session->doorbell_entry);
}

static long share(struct comms_session *session, void __user *arg)
{
	struct doorbell_watch watch = { .session = session };
	struct file *memory, *doorbell;
	struct comms_share request;
	int err = 0;

	if (copy_from_user(&request, arg, sizeof(request)))
		return -EFAULT;
	if (request.flags || request.reserved)
		return -EINVAL;

	memory = fget(request.memory);
	doorbell = fget(request.doorbell);
	mutex_lock(&session->share_lock);
	spin_lock(&session->lock);
	if (!memory || !doorbell) {
		err = -EBADF;
	} else if (!comms_is_memory(memory) || !can_mmap_file(memory) ||
		   !comms_is_unix_stream(doorbell) ||
		   !comms_may_lend_unix(session)) {
		err = -EINVAL;
	} else if (session->memory) {
		err = -EBUSY;
	} else {
		session->memory = get_file(memory);
		session->doorbell = get_file(doorbell);
	}
	spin_unlock(&session->lock);

	if (!err) {
		init_poll_funcptr(&watch.table, watch_doorbell);
		vfs_poll(doorbell, &watch.table);
	}
	mutex_unlock(&session->share_lock);

	if (memory)
		fput(memory);
	if (doorbell)
		fput(doorbell);
	return err;
}

static long describe_peer(struct comms_session *session, void __user *arg)
{
	const struct group_info *groups = session->cred->group_info;
	struct user_namespace *ns = current_user_ns();
	struct comms_peer peer;
	u32 __user *out;
	u32 i;

	if (copy_from_user(&peer, arg, sizeof(peer)))
		return -EFAULT;
	if (peer.reserved)
		return -EINVAL;

	peer.pid = pid_vnr(session->pid);
	peer.uid = from_kuid_munged(ns, session->cred->euid);
	peer.gid = from_kgid_munged(ns, session->cred->egid);
	peer.group_count = groups->ngroups;
	out = u64_to_user_ptr(peer.groups);
	for (i = 0; i < min(peer.group_count, peer.group_capacity); i++)
		if (put_user(from_kgid_munged(ns, groups->gid[i]), out + i))
			return -EFAULT;
	return copy_to_user(arg, &peer, sizeof(peer)) ? -EFAULT : 0;
}

static long service_end_ioctl(struct file *file, unsigned int command,
			      unsigned long value)
{
	struct comms_session *session = file->private_data;
	void __user *arg = (void __user *)value;

	switch (command) {
	case COMMS_IOC_SEND:
		return comms_send(file, &session->service, arg);
	case COMMS_IOC_RECEIVE:
		return comms_receive(file, &session->service, arg);
	case COMMS_IOC_PEER:
		return describe_peer(session, arg);
	case COMMS_IOC_SHARE:
		return share(session, arg);
	case TIOCOUTQ:
		return put_user(comms_end_unread(&session->client),
				(int __user *)arg);
	default:
		return -ENOTTY;
	}
}

static __poll_t service_end_poll(struct file *file, poll_table *table)
{
	struct comms_session *session = file->private_data;

	poll_wait(file, &session->service.wait, table);
	return comms_end_events(&session->service);
}

/* Called at every close, even while a copy of the descriptor is in flight. */
static int service_end_flush(struct file *file, fl_owner_t closer)
{
	struct comms_session *session = file->private_data;
	bool is_acceptor;

	mutex_lock(&session->share_lock);
	spin_lock(&session->lock);
	is_acceptor = closer == session->acceptor;
	if (is_acceptor) {
		session->acceptor = NULL;
		comms_end_drop_unix_sockets(&session->client);
	}
	spin_unlock(&session->lock);
	if (is_acceptor)
		drop_doorbell(session);
	mutex_unlock(&session->share_lock);
	return 0;
}

static int service_end_release(struct inode *inode, struct file *file)
{
	struct comms_session *session = file->private_data;

	comms_session_leave(&session->service);
	return 0;
}

const struct file_operations comms_service_end_fops = {
	.owner = THIS_MODULE,
	.flush = service_end_flush,
	.release = service_end_release,
	.poll = service_end_poll,
	.unlocked_ioctl = service_end_ioctl,
	.compat_ioctl = compat_ptr_ioctl,
};
