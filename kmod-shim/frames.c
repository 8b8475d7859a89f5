// SPDX-License-Identifier: GPL-2.0 OR MIT
/* Bounded queues of frames between the two ends of a session. */

#include <linux/file.h>
#include <linux/mm.h>
#include <linux/slab.h>
#include <linux/uaccess.h>

#include "shim.h"

/* An inbox takes one more frame, of any legal size, while it is below both. */
#define INBOX_FRAMES	64
#define INBOX_BYTES	(256 << 10)

struct comms_message {
	struct list_head link;
	struct file *files[COMMS_MAX_DESCRIPTORS];
	u32 file_count;
	bool has_unix_socket;
	u32 size;
	u8 data[] __aligned(8);
};

/* Completions have their length and tag where requests do. */
static struct comms_request_header *header_of(struct comms_message *message)
{
	return (struct comms_request_header *)message->data;
}

static bool is_client(struct comms_end *end)
{
	return end == &end->session->client;
}

/* Safe under a spinlock, since fput() leaves the real work for later. */
static void message_drop_files(struct comms_message *message)
{
	while (message->file_count)
		fput(message->files[--message->file_count]);
}

static void message_free(struct comms_message *message)
{
	message_drop_files(message);
	kvfree(message);
}

static int message_add_file(struct comms_message *message, int fd)
{
	struct file *file = fget(fd);

	if (!file)
		return -EBADF;
	message->files[message->file_count++] = file;
	message->has_unix_socket |= comms_is_unix_stream(file);
	return comms_may_pass(file) ? 0 : -EINVAL;
}

static struct comms_message *message_from_user(const struct comms_frame *frame)
{
	struct comms_message *message;
	int err = 0;
	u32 i;

	message = kvmalloc(struct_size(message, data, frame->size),
			   GFP_KERNEL_ACCOUNT);
	if (!message)
		return ERR_PTR(-ENOMEM);
	message->size = frame->size;
	message->file_count = 0;
	message->has_unix_socket = false;

	if (copy_from_user(message->data, u64_to_user_ptr(frame->data),
			   frame->size))
		err = -EFAULT;
	else if (le32_to_cpu(header_of(message)->length) != frame->size)
		err = -EINVAL;
	for (i = 0; !err && i < frame->descriptor_count; i++)
		err = message_add_file(message, frame->descriptors[i]);
	if (err) {
		message_free(message);
		return ERR_PTR(err);
	}
	return message;
}

/* On success the message's files have become the caller's descriptors. */
static int message_to_user(struct comms_message *message,
			   struct comms_frame *frame,
			   struct comms_frame __user *out)
{
	u32 count, i;

	if (copy_to_user(u64_to_user_ptr(frame->data), message->data,
			 message->size))
		return -EFAULT;

	for (count = 0; count < message->file_count; count++) {
		frame->descriptors[count] = get_unused_fd_flags(O_CLOEXEC);
		if (frame->descriptors[count] < 0)
			break;
	}
	/* Out of descriptors: deliver the frame bare rather than jam the inbox. */
	if (count < message->file_count)
		while (count)
			put_unused_fd(frame->descriptors[--count]);

	frame->length = message->size;
	frame->descriptor_count = count;
	if (copy_to_user(out, frame, sizeof(*frame))) {
		while (count)
			put_unused_fd(frame->descriptors[--count]);
		return -EFAULT;
	}
	for (i = 0; i < count; i++)
		fd_install(frame->descriptors[i], message->files[i]);
	message->file_count -= count;
	return 0;
}

static bool has_room(struct comms_end *end)
{
	return end->frames < INBOX_FRAMES && end->bytes < INBOX_BYTES;
}

/* Queues the message for the peer, and then owns it. */
static int try_push(struct comms_end *end, struct comms_message *message)
{
	struct comms_end *peer = end->peer;
	int err = 0;

	spin_lock(&end->session->lock);
	if (peer->closed) {
		err = -ECONNRESET;
	} else if (!has_room(peer)) {
		err = -EAGAIN;
	} else if (message->has_unix_socket &&
		   !comms_may_lend_unix(end->session)) {
		err = -EINVAL;
	} else {
		list_add_tail(&message->link, &peer->inbox);
		peer->frames++;
		peer->bytes += message->size;
	}
	spin_unlock(&end->session->lock);

	if (!err)
		wake_up_interruptible_poll(&peer->wait, EPOLLIN | EPOLLRDNORM);
	return err;
}

/*
 * Takes the oldest message, or the oldest with this tag. It still counts
 * against the inbox until put_back() or retire().
 */
static struct comms_message *try_take(struct comms_end *end, const __le32 *tag)
{
	struct comms_message *message, *found;

	spin_lock(&end->session->lock);
	found = ERR_PTR(end->peer->closed ? -ECONNRESET : -EAGAIN);
	list_for_each_entry(message, &end->inbox, link) {
		if (!tag || header_of(message)->tag == *tag) {
			list_del(&message->link);
			found = message;
			break;
		}
	}
	spin_unlock(&end->session->lock);
	return found;
}

static void put_back(struct comms_end *end, struct comms_message *message)
{
	spin_lock(&end->session->lock);
	if (message->has_unix_socket && !end->session->acceptor)
		message_drop_files(message);
	list_add(&message->link, &end->inbox);
	spin_unlock(&end->session->lock);
	wake_up_interruptible_poll(&end->wait, EPOLLIN | EPOLLRDNORM);
}

static void retire(struct comms_end *end, struct comms_message *message)
{
	bool was_full;

	spin_lock(&end->session->lock);
	was_full = !has_room(end);
	end->frames--;
	end->bytes -= message->size;
	spin_unlock(&end->session->lock);

	if (was_full)
		wake_up_interruptible_poll(&end->peer->wait,
					   EPOLLOUT | EPOLLWRNORM);
	message_free(message);
}

static int send_frame(struct file *file, struct comms_end *end,
		      const struct comms_frame *frame)
{
	bool client = is_client(end);
	struct comms_message *message;
	int err;

	if (frame->flags || frame->size < sizeof(struct comms_request_header) ||
	    frame->descriptor_count > (client ? 0 : COMMS_MAX_DESCRIPTORS))
		return -EINVAL;
	if (frame->size > (client ? COMMS_MAX_REQUEST : COMMS_MAX_COMPLETION))
		return -E2BIG;

	message = message_from_user(frame);
	if (IS_ERR(message))
		return PTR_ERR(message);

	err = client ? comms_ensure_connected(file) : 0;
	if (!err)
		err = try_push(end, message);
	if (err == -EAGAIN && !(file->f_flags & O_NONBLOCK) &&
	    wait_event_interruptible(end->wait,
				     (err = try_push(end, message)) != -EAGAIN))
		err = -ERESTARTSYS;
	if (err)
		message_free(message);
	return err;
}

static int receive_frame(struct file *file, struct comms_end *end,
			 struct comms_frame *frame,
			 struct comms_frame __user *out, const __le32 *tag)
{
	struct comms_message *const none = ERR_PTR(-EAGAIN);
	struct comms_message *message;
	int err;

	if (READ_ONCE(end->session->role) != COMMS_CLIENT)
		return -ENOTCONN;

	message = try_take(end, tag);
	if (message == none && !(file->f_flags & O_NONBLOCK) &&
	    wait_event_interruptible(end->wait,
				     (message = try_take(end, tag)) != none))
		return -ERESTARTSYS;
	if (IS_ERR(message))
		return PTR_ERR(message);

	if (message->size > frame->size)
		err = put_user(message->size, &out->length) ?: -EMSGSIZE;
	else
		err = message_to_user(message, frame, out);
	if (err)
		put_back(end, message);
	else
		retire(end, message);
	return err;
}

long comms_send(struct file *file, struct comms_end *end, void __user *arg)
{
	struct comms_frame frame;

	if (copy_from_user(&frame, arg, sizeof(frame)))
		return -EFAULT;
	return send_frame(file, end, &frame);
}

long comms_receive(struct file *file, struct comms_end *end, void __user *arg)
{
	struct comms_frame frame;

	if (copy_from_user(&frame, arg, sizeof(frame)))
		return -EFAULT;
	if (frame.flags)
		return -EINVAL;
	return receive_frame(file, end, &frame, arg, NULL);
}

long comms_call(struct file *file, struct comms_end *end, void __user *arg)
{
	struct comms_request_header __user *header;
	struct comms_call __user *out = arg;
	struct comms_call call;
	__le32 tag;
	int err;

	if (copy_from_user(&call, arg, sizeof(call)))
		return -EFAULT;
	if (call.flags & ~COMMS_CALL_SENT || call.reply.flags ||
	    call.request_size < sizeof(*header))
		return -EINVAL;
	header = u64_to_user_ptr(call.request);
	/* Writing the flags now finds a read-only call before it has effects. */
	if (get_user(tag, &header->tag) || put_user(call.flags, &out->flags))
		return -EFAULT;

	if (!(call.flags & COMMS_CALL_SENT)) {
		struct comms_frame request = {
			.data = call.request,
			.size = call.request_size,
		};

		err = send_frame(file, end, &request) ?:
		      put_user(COMMS_CALL_SENT, &out->flags);
		if (err)
			return err;
	}
	return receive_frame(file, end, &call.reply, &out->reply, &tag) ?:
	       put_user(0, &out->flags);
}

/* Such frames are then delivered bare. The caller holds the session's lock. */
void comms_end_drop_unix_sockets(struct comms_end *end)
{
	struct comms_message *message;

	list_for_each_entry(message, &end->inbox, link)
		if (message->has_unix_socket)
			message_drop_files(message);
}

/* The bytes of memory that the frames waiting at this end take. */
size_t comms_end_unread(struct comms_end *end)
{
	size_t bytes;

	spin_lock(&end->session->lock);
	bytes = end->bytes + end->frames * sizeof(struct comms_message);
	spin_unlock(&end->session->lock);
	return bytes;
}

__poll_t comms_end_events(struct comms_end *end)
{
	__poll_t events = 0;

	spin_lock(&end->session->lock);
	if (!list_empty(&end->inbox))
		events |= EPOLLIN | EPOLLRDNORM;
	if (end->peer->closed)
		events |= EPOLLIN | EPOLLRDNORM | EPOLLHUP;
	else if (has_room(end->peer))
		events |= EPOLLOUT | EPOLLWRNORM;
	spin_unlock(&end->session->lock);
	return events;
}

void comms_end_init(struct comms_end *end, struct comms_session *session,
		    struct comms_end *peer)
{
	end->session = session;
	end->peer = peer;
	init_waitqueue_head(&end->wait);
	INIT_LIST_HEAD(&end->inbox);
}

/* The peer can still receive what this end has sent. */
void comms_end_close(struct comms_end *end)
{
	struct comms_message *message, *next;
	LIST_HEAD(unread);

	spin_lock(&end->session->lock);
	end->closed = true;
	list_splice_init(&end->inbox, &unread);
	spin_unlock(&end->session->lock);

	wake_up_interruptible_all(&end->peer->wait);
	list_for_each_entry_safe(message, next, &unread, link)
		message_free(message);
}
