/* SPDX-License-Identifier: (GPL-2.0 WITH Linux-syscall-note) OR MIT */
/*
 * The interface of /dev/comms.
 *
 * Every structure has one layout for 32-bit and 64-bit programs. Addresses are
 * passed as __u64. Unknown flags and non-zero reserved fields give EINVAL,
 * unknown commands ENOTTY. New descriptors are close-on-exec.
 */
#ifndef _UAPI_COMMS_IOCTL_H
#define _UAPI_COMMS_IOCTL_H

#include <linux/ioctl.h>
#include <linux/types.h>

#define COMMS_DEVICE_PATH	"/dev/comms"

#define COMMS_MAX_REQUEST	(1 << 20)	/* bytes, with the header */
#define COMMS_MAX_COMPLETION	(16 << 20)	/* bytes, with the header */
#define COMMS_MAX_DESCRIPTORS	8		/* per completion */
#define COMMS_MAX_DEVICES	4096		/* per listing */
#define COMMS_CONNECT_WAIT_MS	5000		/* without COMMS_IOC_CONNECT */

/* Success need not ring the doorbell. */
#define COMMS_REQUEST_QUIET	(1U << 0)
/* No completion is wanted. For COMMS_IOC_SEND; a call would wait for ever. */
#define COMMS_REQUEST_NO_REPLY	(1U << 1)

/**
 * struct comms_request_header - start of a request; the body follows
 * @length: size of the whole frame
 * @op: a COMMS_OP_* code
 * @flags: COMMS_REQUEST_*
 * @tag: any value that no unanswered request of the session has
 * @handle: the port, socket or other object, or zero
 * @timeout_us: how long the request may wait; zero for no limit
 */
struct comms_request_header {
	__le32 length;
	__le16 op;
	__le16 flags;
	__le32 tag;
	__le32 handle;
	__le64 timeout_us __attribute__((aligned(8)));
};

/**
 * struct comms_completion_header - start of a completion; the body follows,
 *                                  then the error text
 * @length: size of the whole frame
 * @op: that of the request
 * @flags: zero
 * @tag: that of the request
 * @status: signed; zero or a negative error code of comms (not an errno)
 * @message_length: size of the error text
 * @descriptor_count: how many descriptors the service sent
 */
struct comms_completion_header {
	__le32 length;
	__le16 op;
	__le16 flags;
	__le32 tag;
	__le32 status;
	__le32 message_length;
	__le32 descriptor_count;
};

/**
 * struct comms_frame - a frame to send, or room to receive one
 * @data: address of the bytes
 * @size: size of the frame to send, or of the room
 * @length: set on receiving, and on EMSGSIZE, to the size of the frame
 * @flags: zero
 * @descriptor_count: how many @descriptors to send (only the service may); set
 *                    on receiving, to zero if the caller is out of descriptors
 * @descriptors: descriptors that travel with the frame
 */
struct comms_frame {
	__aligned_u64 data;
	__u32 size;
	__u32 length;
	__u32 flags;
	__u32 descriptor_count;
	__s32 descriptors[COMMS_MAX_DESCRIPTORS];
};

/* The request has been sent: only wait for its completion. */
#define COMMS_CALL_SENT		(1U << 0)

/**
 * struct comms_call - a request, and room for its completion
 * @request: address of the request frame
 * @request_size: its size
 * @flags: zero at first. COMMS_CALL_SENT is set when the request has gone and
 *         cleared when the completion is delivered, so a call that fails with
 *         EINTR, EAGAIN or EMSGSIZE can be repeated and is still sent once.
 * @reply: receives the completion that has the request's tag
 */
struct comms_call {
	__aligned_u64 request;
	__u32 request_size;
	__u32 flags;
	struct comms_frame reply;
};

/**
 * struct comms_connect - how to start the session
 * @timeout_ms: how long to wait for a service; zero for not at all
 * @flags: zero
 */
struct comms_connect {
	__u32 timeout_ms;
	__u32 flags;
};

/**
 * struct comms_device - a UART or a network device
 * @id: a UART's device number (st_rdev), or an interface index
 * @reserved: zero
 * @name: the kernel's name for it, NUL-terminated
 */
struct comms_device {
	__u32 id;
	__u32 reserved[3];
	char name[32];
};

/**
 * struct comms_list - room for a listing
 * @devices: address of an array of struct comms_device
 * @capacity: its number of entries, at most COMMS_MAX_DEVICES
 * @count: set to the number of devices, which may exceed @capacity
 * @flags: zero
 * @reserved: zero
 */
struct comms_list {
	__aligned_u64 devices;
	__u32 capacity;
	__u32 count;
	__u32 flags;
	__u32 reserved;
};

/* Frames without their link-level header, as SOCK_DGRAM in packet(7). */
#define COMMS_OPEN_COOKED	(1U << 0)

/**
 * struct comms_open - the device to open
 * @id: as in struct comms_device
 * @flags: COMMS_OPEN_* for a network device; zero for a UART
 * @protocol: the EtherType to receive, in host order; zero for a UART
 * @reserved: zero
 */
struct comms_open {
	__u32 id;
	__u32 flags;
	__u16 protocol;
	__u16 reserved[3];
};

/**
 * struct comms_peer - who opened the session
 * @groups: address of an array of __u32 for the supplementary groups
 * @group_capacity: its number of entries
 * @group_count: set to the number of groups, which may exceed @group_capacity
 * @pid: set to the process ID
 * @uid: set to the effective user ID
 * @gid: set to the effective group ID
 * @reserved: zero
 */
struct comms_peer {
	__aligned_u64 groups;
	__u32 group_capacity;
	__u32 group_count;
	__u32 pid;
	__u32 uid;
	__u32 gid;
	__u32 reserved;
};

/**
 * struct comms_share - what stands behind the client's mmap() and poll()
 * @memory: the session's memfd
 * @doorbell: a socket that is readable when the ring holds completions
 * @flags: zero
 * @reserved: zero
 */
struct comms_share {
	__s32 memory;
	__s32 doorbell;
	__u32 flags;
	__u32 reserved;
};

#define COMMS_IOC_TYPE		0xC5

/* Sessions. SEND and RECEIVE also work on the service's end. */
#define COMMS_IOC_CONNECT	_IOW(COMMS_IOC_TYPE, 0x00, struct comms_connect)
#define COMMS_IOC_CALL		_IOWR(COMMS_IOC_TYPE, 0x01, struct comms_call)
#define COMMS_IOC_SEND		_IOW(COMMS_IOC_TYPE, 0x02, struct comms_frame)
#define COMMS_IOC_RECEIVE	_IOWR(COMMS_IOC_TYPE, 0x03, struct comms_frame)

/* Hardware. The OPEN commands return a non-blocking descriptor. */
#define COMMS_IOC_LIST_UARTS	_IOWR(COMMS_IOC_TYPE, 0x10, struct comms_list)
#define COMMS_IOC_LIST_NETDEVS	_IOWR(COMMS_IOC_TYPE, 0x11, struct comms_list)
#define COMMS_IOC_OPEN_UART	_IOW(COMMS_IOC_TYPE, 0x12, struct comms_open)
#define COMMS_IOC_OPEN_NETDEV	_IOW(COMMS_IOC_TYPE, 0x13, struct comms_open)

/*
 * The service. REGISTER and ACCEPT take zero as their argument. ACCEPT never
 * waits, and returns the service's end of a session: a non-blocking descriptor
 * that takes PEER and SHARE, and TIOCOUTQ for the bytes that the client has yet
 * to receive.
 */
#define COMMS_IOC_REGISTER	_IO(COMMS_IOC_TYPE, 0x20)
#define COMMS_IOC_ACCEPT	_IO(COMMS_IOC_TYPE, 0x21)
#define COMMS_IOC_PEER		_IOWR(COMMS_IOC_TYPE, 0x22, struct comms_peer)
#define COMMS_IOC_SHARE		_IOW(COMMS_IOC_TYPE, 0x23, struct comms_share)

/* Operations */
#define COMMS_OP_HELLO				0x0001
#define COMMS_OP_ATTACH				0x0002
#define COMMS_OP_CLOSE				0x0003
#define COMMS_OP_CANCEL				0x0004
#define COMMS_OP_LEND				0x0005
#define COMMS_OP_PING				0x0006
#define COMMS_OP_GET_POND			0x0007
#define COMMS_OP_GET_SERVICE			0x0008
#define COMMS_OP_SET_DEBUG			0x0009
#define COMMS_OP_COUNT_RESOURCES		0x000a
#define COMMS_OP_LIST_PROTOCOLS			0x0101
#define COMMS_OP_START_PROTOCOL			0x0102
#define COMMS_OP_STOP_PROTOCOL			0x0103
#define COMMS_OP_OPEN_SOCKET			0x0110
#define COMMS_OP_TAKE_OVER_SOCKET		0x0111
#define COMMS_OP_DETACH_SOCKET			0x0112
#define COMMS_OP_GET_SOCKET_INFO		0x0113
#define COMMS_OP_BIND				0x0114
#define COMMS_OP_CONNECT			0x0115
#define COMMS_OP_LISTEN				0x0116
#define COMMS_OP_ACCEPT				0x0117
#define COMMS_OP_SEND_DATA			0x0118
#define COMMS_OP_RECEIVE_DATA			0x0119
#define COMMS_OP_SHUTDOWN_SOCKET		0x011a
#define COMMS_OP_SELECT				0x011b
#define COMMS_OP_SET_OPTION			0x011c
#define COMMS_OP_GET_OPTION			0x011d
#define COMMS_OP_SET_MEMBERSHIP			0x011e
#define COMMS_OP_OPEN_PORT			0x0201
#define COMMS_OP_AWAIT_PORT			0x0202
#define COMMS_OP_SET_PORT_ACCESS		0x0203
#define COMMS_OP_LIST_PORTS			0x0204
#define COMMS_OP_READ_PORT			0x0205
#define COMMS_OP_WRITE_PORT			0x0206
#define COMMS_OP_SEND_BREAK			0x0207
#define COMMS_OP_GET_PORT_CONFIG		0x0208
#define COMMS_OP_SET_PORT_CONFIG		0x0209
#define COMMS_OP_GET_PORT_CAPABILITIES		0x020a
#define COMMS_OP_GET_SIGNALS			0x020b
#define COMMS_OP_SET_SIGNALS			0x020c
#define COMMS_OP_GET_FLOW_CONTROL		0x020d
#define COMMS_OP_GET_HANDLE_STATE		0x020e
#define COMMS_OP_SET_RECEIVE_BUFFER		0x020f
#define COMMS_OP_RESET_BUFFERS			0x0210
#define COMMS_OP_GET_DEBUG_STATE		0x0211
#define COMMS_OP_NOTIFY_SIGNALS			0x0212
#define COMMS_OP_NOTIFY_BREAK			0x0213
#define COMMS_OP_NOTIFY_CONFIG			0x0214
#define COMMS_OP_NOTIFY_FLOW_CONTROL		0x0215
#define COMMS_OP_NOTIFY_DATA			0x0216
#define COMMS_OP_NOTIFY_OUTPUT_EMPTY		0x0217
#define COMMS_OP_NOTIFY_PRESENCE		0x0218
#define COMMS_OP_SERVE_PORT			0x0219
#define COMMS_OP_OPEN_HANDOVER			0x021a
#define COMMS_OP_OPEN_OFFER			0x021b
#define COMMS_OP_NEXT_OFFER_NOTICE		0x021c
#define COMMS_OP_DROP_PEER			0x021d
#define COMMS_OP_BORROW_PORT_CONFIG		0x021e
#define COMMS_OP_JOIN_BUS			0x0230
#define COMMS_OP_OPEN_DATABASE			0x0301
#define COMMS_OP_GET_DATABASE_INFO		0x0302
#define COMMS_OP_READ_FIELD			0x0303
#define COMMS_OP_QUERY_RECORDS			0x0304
#define COMMS_OP_DESCRIBE_TABLES		0x0305
#define COMMS_OP_EXPORT_DATABASE		0x0306
#define COMMS_OP_CHECK_DATABASE			0x0307
#define COMMS_OP_FETCH_ANSWER			0x0308
#define COMMS_OP_GET_GLOBAL_SETTING		0x0309
#define COMMS_OP_GET_DIAL_OUT			0x030a
#define COMMS_OP_RESOLVE_NUMBER			0x030b
#define COMMS_OP_BEGIN_TRANSACTION		0x0310
#define COMMS_OP_COMMIT_TRANSACTION		0x0311
#define COMMS_OP_ROLL_BACK_TRANSACTION		0x0312
#define COMMS_OP_CHANGE_RECORD			0x0313
#define COMMS_OP_SET_GLOBAL_SETTING		0x0314
#define COMMS_OP_RESERVE_RECORD_ID		0x0315
#define COMMS_OP_UPLOAD_FILE			0x0316
#define COMMS_OP_IMPORT_DATABASE		0x0317
#define COMMS_OP_CHANGE_ACCESS_POINT		0x0318
#define COMMS_OP_NEXT_DATABASE_EVENT		0x0320
#define COMMS_OP_OPEN_CONNECTION		0x0400
#define COMMS_OP_START_CONNECTION		0x0401
#define COMMS_OP_ATTACH_CONNECTION		0x0402
#define COMMS_OP_STOP_CONNECTION		0x0403
#define COMMS_OP_GET_CONNECTION_STATE		0x0404
#define COMMS_OP_GET_CONNECTION_INFO		0x0405
#define COMMS_OP_NEXT_PROGRESS			0x0406
#define COMMS_OP_NEXT_SERVICE_CHANGE		0x0407
#define COMMS_OP_NEXT_INTERFACE_EVENT		0x0408
#define COMMS_OP_GET_SETTING			0x0409
#define COMMS_OP_DISABLE_TIMERS			0x040a
#define COMMS_OP_SET_EXTERNAL_TRAFFIC		0x040b
#define COMMS_OP_LIST_CONNECTION_SOCKETS	0x040c
#define COMMS_OP_LIST_SUB_CONNECTIONS		0x040d
#define COMMS_OP_NEXT_SUB_CONNECTION_EVENT	0x040e
#define COMMS_OP_AWAIT_SENT			0x040f
#define COMMS_OP_AWAIT_RECEIVED			0x0410
#define COMMS_OP_AWAIT_ACTIVITY			0x0411
#define COMMS_OP_LIST_CONNECTIONS		0x0412
#define COMMS_OP_LIST_ACCESS_POINTS		0x0413
#define COMMS_OP_CONFINE_SESSION		0x041f
#define COMMS_OP_REGISTER_AGENT			0x0420
#define COMMS_OP_NEXT_PROMPT			0x0421
#define COMMS_OP_ANSWER_PROMPT			0x0422
#define COMMS_OP_HOST_BY_NAME			0x0500
#define COMMS_OP_HOST_BY_ADDRESS		0x0501
#define COMMS_OP_QUERY_DNS			0x0502
#define COMMS_OP_GET_HOST_NAME			0x0503
#define COMMS_OP_SET_HOST_NAME			0x0504
#define COMMS_OP_SERVICE_BY_NAME		0x0510
#define COMMS_OP_SERVICE_BY_PORT		0x0511
#define COMMS_OP_REGISTER_SERVICE		0x0512
#define COMMS_OP_REMOVE_SERVICE			0x0513
#define COMMS_OP_LIST_HOSTS			0x0520
#define COMMS_OP_ADD_HOST			0x0521
#define COMMS_OP_REMOVE_HOST			0x0522
#define COMMS_OP_WRITE_LOG_TEXT			0x0600
#define COMMS_OP_WRITE_LOG_DATA			0x0601
#define COMMS_OP_SWITCH_LOG			0x0602
#define COMMS_OP_GET_LOG_SETTINGS		0x0603
#define COMMS_OP_GET_RECENT_EVENTS		0x0604
#define COMMS_OP_CAPTURE_PORT			0x0a00
#define COMMS_OP_CAPTURE_CONNECTION		0x0a01
#define COMMS_OP_READ_CAPTURE			0x0a02
#define COMMS_OP_LIST_MODEMS			0x0b00
#define COMMS_OP_DESCRIBE_MODEM			0x0b01
#define COMMS_OP_SEND_AT_COMMAND		0x0b02
#define COMMS_OP_GET_CONFIG_STATUS		0x0c00
#define COMMS_OP_GET_CONFIG_TEXT		0x0c01
#define COMMS_OP_RELOAD_CONFIG			0x0c02
#define COMMS_OP_BEGIN_TRIAL			0x0c03
#define COMMS_OP_CONFIRM_TRIAL			0x0c04
#define COMMS_OP_ROLL_BACK_TRIAL		0x0c05
#define COMMS_OP_SCAN_WIFI			0x0d00

#endif /* _UAPI_COMMS_IOCTL_H */
