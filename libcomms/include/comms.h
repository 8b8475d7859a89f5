// libcomms: the C interface of the comms service. Generated from libcomms/src/ffi; do not edit.
//
// Conventions:
// - A function that returns int32_t gives 0 or a negative COMMS_ERR_ number; comms_last_error()
//   then names the cause. One that returns anything else cannot fail, and gives 0 or NULL for a
//   NULL object.
// - The object comes first, then inputs, then outputs. Outputs are written only on success, unless
//   the comment differs.
// - A function that reads is named for what it reads, with _get_ if that is one struct which
//   describes the object.
// - Pointers must not be NULL unless the comment allows it; a NULL is COMMS_ERR_ARGUMENT. Closing
//   or freeing NULL does nothing.
// - What is opened is closed, and any other object is freed; in any order, except that a poker goes
//   before its chain. A function that "takes" an object, and every _close and _finish function,
//   frees it whether or not it succeeds.
// - Strings are NUL-terminated UTF-8. A buffer has the length that is passed with it. An address is
//   a sockaddr_in or a sockaddr_in6. None of them is kept after the call.
// - Text that does not fit `capacity` with its NUL is COMMS_ERR_OVERFLOW; in a struct it is cut
//   short. Text stored in a `char **` is the caller's, to free with comms_text_free().
// - A list fills at most `capacity` items and stores how many there are in `count`, which may be
//   more. With a `capacity` of 0 the array may be NULL.
// - A struct has one layout on 32 and 64 bits. Its `reserved` fields must be 0 in one that you fill
//   in. Later releases may add constants, so expect values and bits that this header does not list.
// - Time-outs are in milliseconds; a negative one means no limit. Sockets, ports and database
//   handles have theirs set on the object; any other call that can wait for long takes one.
// - A _submit_ or _notify_ function does not wait, but gives a comms_request.
// - Objects may be used by several threads at once unless their comment says otherwise, but not
//   while one of them closes the object.
// - After fork(), the child may close and free what it has inherited, which leaves the parent's
//   alone. Its other calls that need the service fail with COMMS_ERR_SESSION_CLOSED; it can open a
//   session of its own.
// - A signal does not end a blocking call, but its handler can, with comms_interrupter_raise().

#ifndef COMMS_H
#define COMMS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/socket.h>
#include <sys/uio.h>

// The release that this header belongs to.
#define COMMS_VERSION "0.1.0"
#define COMMS_VERSION_MAJOR 0
#define COMMS_VERSION_MINOR 1
#define COMMS_VERSION_PATCH 0
// A release as one number, as in: #if COMMS_VERSION_NUMBER >= COMMS_VERSION_OF(0, 1, 0)
#define COMMS_VERSION_OF(major, minor, patch) ((major) * 1000000 + (minor) * 1000 + (patch))
#define COMMS_VERSION_NUMBER \
    COMMS_VERSION_OF(COMMS_VERSION_MAJOR, COMMS_VERSION_MINOR, COMMS_VERSION_PATCH)

#define COMMS_ERR_NOT_FOUND (-1) // not found
#define COMMS_ERR_GENERAL (-2) // failed
#define COMMS_ERR_CANCEL (-3) // cancelled
#define COMMS_ERR_NO_MEMORY (-4) // out of memory or descriptors
#define COMMS_ERR_NOT_SUPPORTED (-5) // not supported
#define COMMS_ERR_ARGUMENT (-6) // invalid argument
#define COMMS_ERR_BAD_HANDLE (-8) // no such handle
#define COMMS_ERR_OVERFLOW (-9) // too long or too many
#define COMMS_ERR_UNDERFLOW (-10) // too short or too few
#define COMMS_ERR_ALREADY_EXISTS (-11) // already exists
#define COMMS_ERR_PATH_NOT_FOUND (-12) // no such folder
#define COMMS_ERR_DIED (-13) // the other party died
#define COMMS_ERR_IN_USE (-14) // in use
#define COMMS_ERR_SERVER_TERMINATED (-15) // the service has stopped
#define COMMS_ERR_SERVER_BUSY (-16) // no free message slot
#define COMMS_ERR_COMPLETION (-17) // already complete
#define COMMS_ERR_NOT_READY (-18) // not ready
#define COMMS_ERR_UNKNOWN (-19) // unknown
#define COMMS_ERR_CORRUPT (-20) // damaged or malformed data
#define COMMS_ERR_ACCESS_DENIED (-21) // access denied
#define COMMS_ERR_LOCKED (-22) // locked by someone else
#define COMMS_ERR_WRITE (-23) // write failed
#define COMMS_ERR_EOF (-25) // end of data
#define COMMS_ERR_DISK_FULL (-26) // disk full
#define COMMS_ERR_BAD_NAME (-28) // invalid name
#define COMMS_ERR_COMMS_LINE_FAIL (-29) // a handshake line dropped
#define COMMS_ERR_COMMS_FRAME (-30) // framing error
#define COMMS_ERR_COMMS_OVERRUN (-31) // received data was overrun
#define COMMS_ERR_COMMS_PARITY (-32) // parity error
#define COMMS_ERR_TIMED_OUT (-33) // timed out
#define COMMS_ERR_COULD_NOT_CONNECT (-34) // could not connect
#define COMMS_ERR_COULD_NOT_DISCONNECT (-35) // could not disconnect
#define COMMS_ERR_DISCONNECTED (-36) // disconnected
#define COMMS_ERR_BAD_DESCRIPTOR (-38) // invalid buffer
#define COMMS_ERR_ABORT (-39) // aborted
#define COMMS_ERR_TOO_BIG (-40) // too big
#define COMMS_ERR_HARDWARE_NOT_AVAILABLE (-44) // hardware not available
#define COMMS_ERR_SESSION_CLOSED (-45) // the session is closed
#define COMMS_ERR_PERMISSION_DENIED (-46) // permission denied
#define COMMS_ERR_EXTENSION_NOT_SUPPORTED (-47) // extension not supported
#define COMMS_ERR_COMMS_BREAK (-48) // break received
#define COMMS_ERR_NET_UNREACH (-190) // network unreachable
#define COMMS_ERR_HOST_UNREACH (-191) // host unreachable
#define COMMS_ERR_NO_PROTOCOL_OPT (-192) // the protocol has no such option
#define COMMS_ERR_URGENT_DATA (-193) // urgent data is waiting
#define COMMS_ERR_WOULD_BLOCK (-1000) // would block
#define COMMS_ERR_ETEL_NOT_CALL_OWNER (-2000) // the call belongs to someone else
#define COMMS_ERR_ETEL_NO_CARRIER (-2003) // no carrier
#define COMMS_ERR_ETEL_BUSY_DETECTED (-2004) // the number is busy
#define COMMS_ERR_ETEL_INITIALISATION_FAILURE (-2006) // the modem could not be initialised
#define COMMS_ERR_ETEL_CALL_NOT_ACTIVE (-2007) // no call is active
#define COMMS_ERR_ETEL_NO_ANSWER (-2008) // no answer
#define COMMS_ERR_ETEL_NO_DIAL_TONE (-2009) // no dial tone
#define COMMS_ERR_ETEL_CONFIG_PORT_FAILURE (-2010) // the modem's port could not be configured
#define COMMS_ERR_ETEL_WRONG_MODEM_TYPE (-2014) // wrong type of modem
#define COMMS_ERR_ETEL_MODEM_NOT_DETECTED (-2017) // no modem detected
#define COMMS_ERR_ETEL_MODEM_SETTINGS_CORRUPT (-2018) // invalid modem settings
#define COMMS_ERR_ETEL_CALL_ALREADY_ACTIVE (-2020) // a call is already active
#define COMMS_ERR_EXIT_NO_MODEM (-3001) // the login script found no modem
#define COMMS_ERR_EXIT_MODEM_ERROR (-3002) // the login script reported a modem error
#define COMMS_ERR_EXIT_LOGIN_FAIL (-3003) // login failed
#define COMMS_ERR_EXIT_SCRIPT_TIME_OUT (-3004) // the login script timed out
#define COMMS_ERR_EXIT_SCRIPT_ERROR (-3005) // error in the login script
#define COMMS_ERR_NET_DIAL_DATABASE_DEFAULT_UNDEFINED (-3006) // no default dial-out settings
#define COMMS_ERR_NET_DIAL_DATABASE_TYPE_UNKNOWN (-3007) // unknown service type
#define COMMS_ERR_NET_DIAL_DATABASE_NOT_FOUND (-3008) // dial-out settings not found
#define COMMS_ERR_NET_DIAL_HSCSD_NOT_SUPPORTED (-3009) // HSCSD is not supported
#define COMMS_ERR_IF_AUTHENTICATION_FAILURE (-3050) // authentication failed
#define COMMS_ERR_IF_AUTH_NOT_SECURE (-3051) // the peer offers only plain-text authentication
#define COMMS_ERR_IF_ACCOUNT_DISABLED (-3052) // the account is disabled
#define COMMS_ERR_IF_RESTRICTED_LOGON_HOURS (-3053) // outside the account's logon hours
#define COMMS_ERR_IF_PASSWD_EXPIRED (-3054) // the password has expired
#define COMMS_ERR_IF_NO_DIAL_IN_PERMISSION (-3055) // the account may not dial in
#define COMMS_ERR_IF_CHANGING_PASSWORD (-3056) // the password could not be changed
#define COMMS_ERR_IF_CALLBACK_NOT_ACCEPTABLE (-3057) // callback was refused
#define COMMS_ERR_IF_DNS_NOT_FOUND (-3058) // no DNS server
#define COMMS_ERR_IF_LRD_BAD_LINE (-3059) // the peer stopped answering
#define COMMS_ERR_BINDERS_INVALID (-17205) // the socket's link is gone
#define COMMS_ERR_CONNECTION_TERMINATED (-17210) // the connection was stopped
#define COMMS_ERR_CANNOT_FIND_PROTOCOL (-17211) // no such protocol
#define COMMS_ERR_TIER_NOT_FOUND (-17212) // no such tier
#define COMMS_ERR_CONNECTION_CONTENTION (-17213) // another connection holds the bearer
#define COMMS_ERR_PROTOCOL_NOT_READY (-17214) // the protocol is not ready
#define COMMS_ERR_FORCE_DISCONNECTED (-17215) // disconnected by force

// IPv4.
#define COMMS_FAMILY_INET 2048
// IPv6.
#define COMMS_FAMILY_INET6 2054
// The link layer of a connection's interface.
#define COMMS_FAMILY_LINK 2304

// ICMP or ICMPv6 echo: each datagram is a whole echo request or reply, from its type byte
// on.
#define COMMS_PROTOCOL_ICMP 1
// A reliable stream.
#define COMMS_PROTOCOL_TCP 6
// Datagrams.
#define COMMS_PROTOCOL_UDP 17
// Raw frames: each datagram is a whole frame, from its link-layer header on.
#define COMMS_PROTOCOL_FRAME 256

// Send what is queued, then end both directions.
#define COMMS_SHUTDOWN_NORMAL 0
// Receive no more.
#define COMMS_SHUTDOWN_STOP_INPUT 1
// Send what is queued, then send no more.
#define COMMS_SHUTDOWN_STOP_OUTPUT 2
// Drop what is queued and reset the connection.
#define COMMS_SHUTDOWN_IMMEDIATE 3

// Bytes in the kernel's receive buffer.
#define COMMS_OPTION_RECEIVE_BUFFER 2
// Bytes in the kernel's send buffer.
#define COMMS_OPTION_SEND_BUFFER 3
// Switch: a send, receive or accept that would wait fails with WouldBlock.
#define COMMS_OPTION_NON_BLOCKING 4
// Read-only: the select bits that hold now.
#define COMMS_OPTION_SELECT_POLL 6
// Read-only: the bytes that can be received now, or the size of the next datagram.
#define COMMS_OPTION_BYTES_PENDING 7
// Read-only switch: the next byte of the stream is where urgent data was sent.
#define COMMS_OPTION_AT_URGENT_MARK 8
// Read-only: the number of the last error, or 0.
#define COMMS_OPTION_LAST_ERROR 9
// The user whose sessions may take the socket over by name, or -1 for nobody.
#define COMMS_OPTION_TRANSFER_TO 10
// Switch: bind even while old connections use the address.
#define COMMS_OPTION_REUSE_ADDRESS 256
// Switch: allow sending to broadcast addresses.
#define COMMS_OPTION_BROADCAST 257
// Switch: probe an idle TCP peer.
#define COMMS_OPTION_KEEP_ALIVE 258
// Idle seconds before the first probe.
#define COMMS_OPTION_KEEP_ALIVE_IDLE 259
// Seconds between probes.
#define COMMS_OPTION_KEEP_ALIVE_INTERVAL 260
// Unanswered probes that end the connection.
#define COMMS_OPTION_KEEP_ALIVE_COUNT 261
// Switch: send small TCP segments at once.
#define COMMS_OPTION_NO_DELAY 262
// Milliseconds that sent TCP data may stay unacknowledged.
#define COMMS_OPTION_USER_TIMEOUT 263
// Switch: urgent data stays in the stream.
#define COMMS_OPTION_URGENT_INLINE 264
// The TTL or hop limit.
#define COMMS_OPTION_HOP_LIMIT 265
// The TOS or traffic class byte.
#define COMMS_OPTION_TRAFFIC_CLASS 266
// Switch: an IPv6 socket takes no IPv4 traffic.
#define COMMS_OPTION_V6_ONLY 267
// The TTL or hop limit of multicast datagrams.
#define COMMS_OPTION_MULTICAST_HOP_LIMIT 268
// Switch: multicast datagrams are delivered locally too.
#define COMMS_OPTION_MULTICAST_LOOP 269

// Every request.
#define COMMS_SOCKET_OPERATION_ALL 0
// The connect.
#define COMMS_SOCKET_OPERATION_CONNECT 1
// Accepts.
#define COMMS_SOCKET_OPERATION_ACCEPT 2
// Sends and queued writes.
#define COMMS_SOCKET_OPERATION_SEND 3
// Receives and reads.
#define COMMS_SOCKET_OPERATION_RECEIVE 4
// Selects.
#define COMMS_SOCKET_OPERATION_SELECT 5

// An IPv4 address.
#define COMMS_DNS_TYPE_A 1
// A name server.
#define COMMS_DNS_TYPE_NS 2
// The target of an alias.
#define COMMS_DNS_TYPE_CNAME 5
// The name that a pointer leads to.
#define COMMS_DNS_TYPE_PTR 12
// A mail exchanger.
#define COMMS_DNS_TYPE_MX 15
// Text.
#define COMMS_DNS_TYPE_TXT 16
// An IPv6 address.
#define COMMS_DNS_TYPE_AAAA 28
// The host and port of a service.
#define COMMS_DNS_TYPE_SRV 33
// A naming authority pointer.
#define COMMS_DNS_TYPE_NAPTR 35

// Something that comms cannot join, such as WEP or an ad-hoc network.
#define COMMS_WIFI_SECURITY_UNSUPPORTED 0
// Nothing.
#define COMMS_WIFI_SECURITY_OPEN 1
// A passphrase, by WPA2 or the first WPA.
#define COMMS_WIFI_SECURITY_WPA2 2
// A passphrase, by WPA3. It may take WPA2 as well.
#define COMMS_WIFI_SECURITY_WPA3 3
// A login or a certificate, by 802.1X.
#define COMMS_WIFI_SECURITY_ENTERPRISE 4

// From the device or the network.
#define COMMS_HEADING_RECEIVED 0
// To the device or the network.
#define COMMS_HEADING_SENT 1

// Nobody.
#define COMMS_ACCESS_EXCLUSIVE 0
// Other shared holders. Each reads every byte, and each write goes out unbroken.
#define COMMS_ACCESS_SHARED 1
// Anyone who asks for exclusive or shared access takes the port away.
#define COMMS_ACCESS_PREEMPTABLE 2

// The computer, which drives RTS and DTR.
#define COMMS_ROLE_DTE 0
// The modem, which drives CTS, DSR, DCD and RI.
#define COMMS_ROLE_DCE 1

// No parity bit.
#define COMMS_PARITY_NONE 0
// The number of ones is even.
#define COMMS_PARITY_EVEN 1
// The number of ones is odd.
#define COMMS_PARITY_ODD 2
// Always one.
#define COMMS_PARITY_MARK 3
// Always zero.
#define COMMS_PARITY_SPACE 4

// It is dropped, and the read that reaches its place fails with `CommsParity`.
#define COMMS_ON_PARITY_ERROR_FAIL 0
// It is delivered as it arrived.
#define COMMS_ON_PARITY_ERROR_IGNORE 1
// The configuration's `parity_replacement` is delivered in its place.
#define COMMS_ON_PARITY_ERROR_REPLACE 2

// Every request, notifications too.
#define COMMS_PORT_OPERATION_ALL 0
// The read and the writes.
#define COMMS_PORT_OPERATION_TRANSFERS 1
// The read.
#define COMMS_PORT_OPERATION_READ 2
// Sends and queued writes.
#define COMMS_PORT_OPERATION_WRITE 3
// Breaks.
#define COMMS_PORT_OPERATION_BREAK 4

// Bytes only.
#define COMMS_SERVE_RAW 0
// Telnet with the Com Port Control Option, by which the peer sets the line and sees its
// signals.
#define COMMS_SERVE_RFC2217 1

// The agent offers a choice of access points.
#define COMMS_DIALOG_PROMPT 1
// The agent asks before a link is started.
#define COMMS_DIALOG_WARN 2
#define COMMS_DIALOG_DO_NOT_PROMPT 3

// Use it. The client counts for the idle timers.
#define COMMS_ATTACH_NORMAL 0
// Watch it, without keeping it up.
#define COMMS_ATTACH_MONITOR 1

// Their sockets and look-ups fail with `Cancel`.
#define COMMS_STOP_NORMAL 0
// Their sockets and look-ups fail with `ConnectionTerminated`, and they should end
// quietly.
#define COMMS_STOP_AUTHORITATIVE 1

#define COMMS_LINK_STATE_DOWN 0
#define COMMS_LINK_STATE_STARTING 1
// It carries traffic.
#define COMMS_LINK_STATE_UP 2
// Configured, but not in use, because its probe gets no answer.
#define COMMS_LINK_STATE_SILENT 3
#define COMMS_LINK_STATE_STOPPING 4
// Down, and known not to work for now: it has no cable, no device, or records that no
// bearer can run.
#define COMMS_LINK_STATE_UNAVAILABLE 5

// It started it, or attached to use it.
#define COMMS_CLIENT_KIND_NORMAL 0
#define COMMS_CLIENT_KIND_MONITOR 1
// It opened a socket with no connection.
#define COMMS_CLIENT_KIND_IMPLICIT 2
// The service itself.
#define COMMS_CLIENT_KIND_SERVICE 3

#define COMMS_QUESTION_CONFIRM 0
#define COMMS_QUESTION_CHOOSE 1
#define COMMS_QUESTION_LOGIN 2
#define COMMS_QUESTION_INPUT 3

#define COMMS_ANSWER_DECLINE 0
#define COMMS_ANSWER_PROCEED 1
#define COMMS_ANSWER_CHOICE 2
#define COMMS_ANSWER_LOGIN 3
#define COMMS_ANSWER_TEXT 4

// Whichever it is.
#define COMMS_DATABASE_TYPE_UNSPECIFIED 0
// Providers, modems and locations that nothing joins. No database is of this type.
#define COMMS_DATABASE_TYPE_ISP 1
// IAP records join a service to a bearer.
#define COMMS_DATABASE_TYPE_IAP 2

// Another handle to the database was closed.
#define COMMS_DATABASE_EVENT_CLOSE 0
// The write lock was released by a commit that changed nothing.
#define COMMS_DATABASE_EVENT_UNLOCK 1
// Changes were committed.
#define COMMS_DATABASE_EVENT_COMMIT 2
// A transaction was rolled back.
#define COMMS_DATABASE_EVENT_ROLLBACK 3
// The database's file was found damaged or replaced, and was written again.
#define COMMS_DATABASE_EVENT_RECOVER 4

// Waits for the write lock.
#define COMMS_BEGIN_WRITE 0
// Takes the write lock, or fails with Locked.
#define COMMS_BEGIN_TRY_WRITE 1
// Takes no lock, and reads the database as it is now.
#define COMMS_BEGIN_READ 2

// Text, up to the column's limit.
#define COMMS_COLUMN_TYPE_TEXT 0
// An integer, up to the column's limit.
#define COMMS_COLUMN_TYPE_UINT 1
// A boolean.
#define COMMS_COLUMN_TYPE_BOOL 2
// An integer that has one of the column's words.
#define COMMS_COLUMN_TYPE_ENUM 3
// An integer whose bits have the column's words.
#define COMMS_COLUMN_TYPE_FLAGS 4
// The id of a record in another table, or 0 for none.
#define COMMS_COLUMN_TYPE_LINK 5
// An IPv4 or IPv6 address, as text.
#define COMMS_COLUMN_TYPE_ADDRESS 6

// Sections of `Field=value` lines.
#define COMMS_CED_CFG 0
// A `CommDB:Config` document.
#define COMMS_CED_XML 1

// For a modem, with its dial modifiers and the chargecard's PIN.
#define COMMS_DIAL_DIALLING 0
// For a person: only digits, `*`, `#` and `,`, with the PIN masked.
#define COMMS_DIAL_DISPLAY 1

#define COMMS_DIRECTION_OUTGOING 1
#define COMMS_DIRECTION_INCOMING 2

// Modem lines. A DTE drives RTS and DTR, a DCE the others.
#define COMMS_SIGNAL_CTS 0x1u
#define COMMS_SIGNAL_DSR 0x2u
#define COMMS_SIGNAL_DCD 0x4u
#define COMMS_SIGNAL_RI 0x8u
#define COMMS_SIGNAL_RTS 0x10u
#define COMMS_SIGNAL_DTR 0x20u

// OBEY holds output back, FAIL fails transfers while a line is low, FREE leaves
// an output line to the caller.
#define COMMS_HANDSHAKE_OBEY_XOFF 0x1u
#define COMMS_HANDSHAKE_SEND_XOFF 0x2u
#define COMMS_HANDSHAKE_OBEY_CTS 0x4u
#define COMMS_HANDSHAKE_FAIL_CTS 0x8u
#define COMMS_HANDSHAKE_OBEY_DSR 0x10u
#define COMMS_HANDSHAKE_FAIL_DSR 0x20u
#define COMMS_HANDSHAKE_OBEY_DCD 0x40u
#define COMMS_HANDSHAKE_FAIL_DCD 0x80u
#define COMMS_HANDSHAKE_FREE_RTS 0x100u
#define COMMS_HANDSHAKE_FREE_DTR 0x200u
#define COMMS_HANDSHAKE_OBEY_DTR 0x400u
#define COMMS_HANDSHAKE_FAIL_DTR 0x800u
#define COMMS_HANDSHAKE_OBEY_RTS 0x1000u
#define COMMS_HANDSHAKE_FAIL_RTS 0x2000u
#define COMMS_HANDSHAKE_FREE_DSR 0x4000u
#define COMMS_HANDSHAKE_FREE_CTS 0x8000u
#define COMMS_HANDSHAKE_FREE_DCD 0x10000u
#define COMMS_HANDSHAKE_FREE_RI 0x20000u

// The buffers of a port.
#define COMMS_BUFFER_RECEIVE 0x1u
#define COMMS_BUFFER_TRANSMIT 0x2u

// The parts of a port's settings that changed.
#define COMMS_CHANGED_RATE 0x1u
#define COMMS_CHANGED_FORMAT 0x2u
#define COMMS_CHANGED_HANDSHAKE 0x4u

// The character formats that a device takes.
#define COMMS_FORMAT_DATA_5 0x1u
#define COMMS_FORMAT_DATA_6 0x2u
#define COMMS_FORMAT_DATA_7 0x4u
#define COMMS_FORMAT_DATA_8 0x8u
#define COMMS_FORMAT_STOP_1 0x10u
#define COMMS_FORMAT_STOP_2 0x20u
#define COMMS_FORMAT_PARITY_NONE 0x100u
#define COMMS_FORMAT_PARITY_EVEN 0x200u
#define COMMS_FORMAT_PARITY_ODD 0x400u
#define COMMS_FORMAT_PARITY_MARK 0x800u
#define COMMS_FORMAT_PARITY_SPACE 0x1000u

// What a device can do besides moving bytes.
#define COMMS_FEATURE_BREAK 0x1u
#define COMMS_FEATURE_LINE_ERRORS 0x2u
#define COMMS_FEATURE_RS485 0x4u
#define COMMS_FEATURE_REMOTE_CONFIG 0x8u

#define COMMS_STAGE_UNINITIALISED 0 // not started
#define COMMS_STAGE_STARTING_SELECTION 1000 // selecting
#define COMMS_STAGE_FINISHED_SELECTION 2000 // selected
#define COMMS_STAGE_CONNECTION_FAILURE 2001 // failed
#define COMMS_STAGE_PSD_STARTING_CONFIGURATION 2500 // setting up the call
#define COMMS_STAGE_CSD_STARTING_DIALLING 2500 // dialling
#define COMMS_STAGE_CSD_FINISHED_DIALLING 2600 // dialled
#define COMMS_STAGE_CSD_SCANNING_SCRIPT 2650 // reading the login script
#define COMMS_STAGE_PSD_FINISHED_CONFIGURATION 2750 // call set up
#define COMMS_STAGE_CSD_SCANNED_SCRIPT 2750 // login script read
#define COMMS_STAGE_CSD_GETTING_LOGIN_INFO 2800 // asking for the login
#define COMMS_STAGE_CSD_GOT_LOGIN_INFO 2900 // got the login
#define COMMS_STAGE_STARTING_CONNECTION 3000 // connecting
#define COMMS_STAGE_CSD_STARTING_CONNECT 3000 // connecting the call
#define COMMS_STAGE_PSD_STARTING_ACTIVATION 3000 // activating the context
#define COMMS_STAGE_CSD_FINISHED_CONNECT 3100 // call connected
#define COMMS_STAGE_CSD_STARTING_LOG_IN 3200 // logging in
#define COMMS_STAGE_CSD_FINISHED_LOG_IN 3250 // logged in
#define COMMS_STAGE_INCOMING_CONNECTION_IN_PROGRESS 3350 // answering
#define COMMS_STAGE_CSD_STARTING_ANSWER 3350 // answering a call
#define COMMS_STAGE_PSD_ANSWERING_INCOMING 3350 // answering a context request
#define COMMS_STAGE_CSD_ANSWERED 3400 // answered
#define COMMS_STAGE_CONNECTION_OPEN 3500 // bearer open
#define COMMS_STAGE_PSD_FINISHED_ACTIVATION 3500 // context active
#define COMMS_STAGE_DATA_TRANSFER_TEMPORARILY_BLOCKED 4000 // suspended
#define COMMS_STAGE_CONNECTION_STARTING_CLOSE 4250 // closing the bearer
#define COMMS_STAGE_CSD_STARTING_HANG_UP 4250 // hanging up
#define COMMS_STAGE_PSD_STARTING_DEACTIVATION 4250 // deactivating the context
#define COMMS_STAGE_CONNECTION_CLOSED 4500 // bearer closed
#define COMMS_STAGE_CSD_FINISHED_HANG_UP 4500 // hung up
#define COMMS_STAGE_PSD_FINISHED_DEACTIVATION 4500 // context deactivated
#define COMMS_STAGE_PPP_AUTHENTICATION_COMPLETE 6000 // authenticated
#define COMMS_STAGE_PPP_CALLBACK_GRANTED 6001 // callback granted
#define COMMS_STAGE_LINK_LAYER_OPEN 7000 // up
#define COMMS_STAGE_LINK_CHANGED 7001 // addresses or servers changed
#define COMMS_STAGE_LINK_LAYER_CLOSED 8000 // down
#define COMMS_STAGE_CONFIG_DAEMON_STARTING_REGISTRATION 8300 // asking for an address
#define COMMS_STAGE_CONFIG_DAEMON_FINISHED_REGISTRATION 8400 // got an address
#define COMMS_STAGE_CONFIG_DAEMON_STARTING_DEREGISTRATION 8600 // releasing the address
#define COMMS_STAGE_CONFIG_DAEMON_FINISHED_DEREGISTRATION 8700 // address released

// Bearer bit: dial-up.
#define COMMS_BEARER_CSD 1

// Bearer bits: cellular packet data.
#define COMMS_BEARER_PSD 10

// Bearer bit: Ethernet, and whatever else has a network interface of its own.
#define COMMS_BEARER_LAN 4

// Room for an access point's name.
#define COMMS_IAP_NAME_SIZE 208

// Kind of link address: one of the link's own.
#define COMMS_LINK_ADDRESS_OWN 0

// Kind of link address: a gateway.
#define COMMS_LINK_ADDRESS_GATEWAY 1

// Kind of link address: a DNS server.
#define COMMS_LINK_ADDRESS_DNS 2

// Threshold flag: watch the bytes received, not those sent.
#define COMMS_THRESHOLD_RECEIVED 1

// Threshold flag: count from when the link came up, not from the request.
#define COMMS_THRESHOLD_TOTAL 2

// The id of a table's template record.
#define COMMS_TEMPLATE_ID 0

// Database option: views include hidden records.
#define COMMS_DATABASE_SHOW_HIDDEN 1

// Database option: views and exports include secrets. They then fail for a client that is not
// privileged.
#define COMMS_DATABASE_SHOW_SECRETS 2

// Database option: read-only records can be changed.
#define COMMS_DATABASE_OVERRIDE_READ_ONLY 4

// Import flag: add the file's records to those already there, instead of replacing them.
#define COMMS_IMPORT_APPEND 1

// Column attribute: every record needs a value.
#define COMMS_COLUMN_NOT_NULL 1

// Column attribute: reading it needs privilege.
#define COMMS_COLUMN_SECRET 2

// Column attribute: the service acts on it. Otherwise it is only stored.
#define COMMS_COLUMN_TAKES_EFFECT 4

// Record attribute: views leave it out unless asked.
#define COMMS_RECORD_HIDDEN 1

// Record attribute: changes to it are refused.
#define COMMS_RECORD_READ_ONLY 2

// Bus flag: this holder writes and reads Modbus TCP frames, which the service translates.
#define COMMS_BUS_MODBUS_TCP 1

// RS-485 bit: the driver turns the transmitter on, by RTS, only while it sends.
#define COMMS_RS485_ENABLED 1

// RS-485 bit: RTS is low while sending and high afterwards, not the reverse.
#define COMMS_RS485_RTS_ACTIVE_LOW 2

// RS-485 bit: the receiver stays on while sending.
#define COMMS_RS485_RECEIVE_WHILE_SENDING 4

// Select bit: a receive or accept would not wait.
#define COMMS_SELECT_READ 1

// Select bit: a send would not wait.
#define COMMS_SELECT_WRITE 2

// Select bit: urgent data or an error is pending.
#define COMMS_SELECT_EXCEPT 4

// Send flag: the last byte is TCP urgent data.
#define COMMS_SEND_URGENT 1

// Send flag: complete as soon as a stream has taken part of the data.
#define COMMS_SEND_PARTIAL 2

// Receive flag: leave the data to be received again.
#define COMMS_RECV_PEEK 1

// Receive flag: wait until a stream has all the bytes asked for, at most 1 MiB. If that fails, the
// next receive gets what had arrived. It combines with no other flag.
#define COMMS_RECV_EXACT 2

// Receive flag: take the byte of TCP urgent data, or fail with COMMS_ERR_NOT_FOUND.
#define COMMS_RECV_URGENT 4

// Receive flag: go on with the datagram that the last receive had no room for. Without this, its
// rest is dropped.
#define COMMS_RECV_CONTINUATION 16777216

// Receives the questions of its own user's connections, or of everyone's if it is privileged.
typedef struct comms_agent comms_agent;

// A running capture. It only watches: it opens no port and starts no connection.
typedef struct comms_capture comms_capture;

// Bytes in a series of MBufs. One thread uses it at a time. A failed call leaves its bytes as they
// were.
typedef struct comms_chain comms_chain;

// A program's use of a link.
typedef struct comms_connection comms_connection;

// A handle to the database. Outside a transaction, each change returns once it is on disk.
typedef struct comms_database comms_database;

// The DNS records that a query found. Free them with comms_dns_records_free.
typedef struct comms_dns_records comms_dns_records;

// The names and addresses of a host. Free it with comms_host_free.
typedef struct comms_host comms_host;

// Ends the blocking calls of one session. While it is raised, every call that is waiting, or would
// have to wait, fails with COMMS_ERR_CANCEL, unless it had its result already. Submitted requests
// and queued writes that nobody is waiting for go on, and closing works as usual.
typedef struct comms_interrupter comms_interrupter;

// What the service held at one moment.
typedef struct comms_leak_mark comms_leak_mark;

// A port that the service serves on a socket until this is closed.
typedef struct comms_offer comms_offer;

// The packets of one read of a capture. Free them with comms_packets_free.
typedef struct comms_packets comms_packets;

// A point in a chain that only moves forward. Going past the end is COMMS_ERR_EOF, and leaves the
// point where it was.
typedef struct comms_poker comms_poker;

// A serial port, as one of its holders has it.
typedef struct comms_port comms_port;

// A question for the user. Its strings last until it is freed.
typedef struct comms_prompt comms_prompt;

// A submitted request. End it with the `_finish` function that its `_submit_` function names, or
// free it.
typedef struct comms_request comms_request;

// A session with the service.
typedef struct comms_session comms_session;

// A TCP, UDP or ICMP echo socket.
typedef struct comms_socket comms_socket;

// Records of one table as they were when the view was opened, with a cursor that starts before the
// first. Only one thread at a time may use it.
typedef struct comms_view comms_view;

// One frame of a connection, or one read or write of a port.
typedef struct comms_packet_info {
    // When it passed, in nanoseconds since the Unix epoch.
    uint64_t time_ns;
    // A COMMS_HEADING_.
    uint32_t heading;
    // Its whole length.
    uint32_t length;
    // How many of its bytes were kept.
    uint32_t captured;
    // How many packets were lost just before it, because the reader was too slow.
    uint32_t lost;
    uint32_t reserved[6];
} comms_packet_info;

// How the settings in force stand to the files on disk. Text that is too long for its field is
// cut.
typedef struct comms_config_status {
    // Why the files on disk cannot be put in force, or empty if they can.
    char fault[1024];
    // Why nothing can be stored in the state folder, or empty if it can be written.
    char state_fault[512];
    // 1 while a trial is running.
    uint32_t in_trial;
    // The milliseconds until that trial's changes are undone.
    uint32_t trial_left_ms;
    // How many changes wait for a reload or for the next start.
    uint32_t pending_count;
    // How many settings in force are doubtful or have no effect.
    uint32_t warning_count;
    uint32_t reserved[8];
} comms_config_status;

// Overrides of the database's connection preferences. A field that is 0 overrides nothing.
typedef struct comms_preferences {
    // Use this IAP record and no other.
    uint32_t iap_id;
    // Use the access points of this AccessPoint record's selection policy.
    uint32_t group_id;
    // Use only access points of this Network record.
    uint32_t network_id;
    // A COMMS_DIRECTION_.
    uint32_t direction;
    // COMMS_BEARER_ bits.
    uint32_t bearers;
    // A COMMS_DIALOG_.
    uint32_t dialog;
    // Must be 0.
    uint32_t reserved[10];
} comms_preferences;

// A link that has been started.
typedef struct comms_connection_info {
    uint64_t uptime_ms;
    // All that has crossed the interface since the link was configured, headers included.
    uint64_t sent;
    uint64_t received;
    uint32_t iap_id;
    uint32_t network_id;
    // COMMS_BEARER_ bits.
    uint32_t bearer;
    // 1 if the interface is the host's own.
    uint32_t observed;
    // A COMMS_LINK_STATE_.
    uint32_t state;
    // A COMMS_STAGE_.
    uint32_t stage;
    uint32_t client_count;
    uint32_t interface_index;
    char interface_name[16];
    char iap[COMMS_IAP_NAME_SIZE];
    // 1 if it is up although it fails its probe, because its clients have nothing better.
    uint32_t unproven;
    // The share of its latest probes that were lost.
    uint32_t loss_percent;
    uint32_t reserved[6];
} comms_connection_info;

// An access point of the database, or an observed interface.
typedef struct comms_access_point_info {
    uint32_t id;
    // COMMS_BEARER_ bits.
    uint32_t bearer;
    // A COMMS_DIRECTION_.
    uint32_t direction;
    uint32_t observed;
    // The rank of its connection preference, or 0.
    uint32_t rank;
    // Its place, from 1, among those that a default start would try, or 0.
    uint32_t order;
    // A COMMS_LINK_STATE_.
    uint32_t state;
    // Why it is unavailable or last failed, or 0.
    int32_t error;
    char name[COMMS_IAP_NAME_SIZE];
    // Its interface or serial port.
    char device[256];
    // 1 if the device can reach the world through it now.
    uint32_t online;
    // 1 if it is up although it fails its probe.
    uint32_t unproven;
    // 1 if it loses more probes than its limit allows.
    uint32_t lossy;
    uint32_t reserved[5];
} comms_access_point_info;

// An address of a link, of its gateway or of its DNS server.
typedef struct comms_link_address {
    // A COMMS_LINK_ADDRESS_.
    uint32_t kind;
    // The length of an own address's prefix.
    uint32_t prefix;
    struct sockaddr_storage address;
    uint32_t reserved[6];
} comms_link_address;

// One user of a link.
typedef struct comms_connection_client {
    // The payload that the service has carried for it, on whichever link.
    uint64_t sent;
    uint64_t received;
    uint32_t pid;
    uint32_t uid;
    // A COMMS_CLIENT_KIND_.
    uint32_t kind;
    // 1 if it moves to another access point when this one fails.
    uint32_t follows_failover;
    uint32_t sockets;
    char program[32];
    uint32_t reserved[7];
} comms_connection_client;

// A socket on a link. An address that it does not have is AF_UNSPEC.
typedef struct comms_connection_socket {
    struct sockaddr_storage local;
    struct sockaddr_storage peer;
    char protocol[32];
    uint32_t pid;
    uint32_t reserved[7];
} comms_connection_socket;

// A sub-connection. Each link has one; id 0 stands for the whole connection.
typedef struct comms_sub_connection_info {
    uint64_t uptime_ms;
    uint64_t sent;
    uint64_t received;
    uint32_t id;
    // COMMS_BEARER_ bits.
    uint32_t bearer;
    uint32_t reserved[8];
} comms_sub_connection_info;

// A stage that a connection has reached.
typedef struct comms_progress {
    // A COMMS_STAGE_.
    uint32_t stage;
    // Why an attempt failed or the link went down, or 0.
    int32_t error;
    // The access point, or 0 before one has been selected.
    uint32_t iap_id;
    // 1 if the connection has ended, and stays down until it is started again.
    uint32_t is_final;
    char iap[COMMS_IAP_NAME_SIZE];
    // The error in words.
    char message[512];
    uint32_t reserved[8];
} comms_progress;

// The service record that a connection now uses.
typedef struct comms_service_change {
    uint32_t service_id;
    uint32_t iap_id;
    // The table, such as "LANService". Empty for an observed interface.
    char service_type[64];
    char iap[COMMS_IAP_NAME_SIZE];
    uint32_t reserved[8];
} comms_service_change;

// A link somewhere in the service came up or went down.
typedef struct comms_interface_event {
    // 1 for up, 0 for down.
    uint32_t up;
    uint32_t iap_id;
    uint32_t network_id;
    // COMMS_BEARER_ bits.
    uint32_t bearer;
    char iap[COMMS_IAP_NAME_SIZE];
    uint32_t reserved[8];
} comms_interface_event;

// A connection gained or lost a sub-connection.
typedef struct comms_sub_connection_event {
    // On closing, it holds the final totals.
    struct comms_sub_connection_info sub_connection;
    // 1 for opened, 0 for closed.
    uint32_t opened;
    uint32_t reserved[7];
} comms_sub_connection_event;

// The state of the database and of one handle to it.
typedef struct comms_database_info {
    // A COMMS_DATABASE_TYPE_.
    uint32_t kind;
    // The version of the stored format.
    uint32_t version;
    // 1 if any handle holds the write lock.
    uint32_t write_locked;
    // 1 if this handle is in a transaction.
    uint32_t in_transaction;
    uint32_t reserved[12];
} comms_database_info;

// A change notification.
typedef struct comms_database_event {
    // A COMMS_DATABASE_EVENT_.
    uint32_t kind;
    // How many earlier events were dropped because they were not collected in time.
    uint32_t missed;
    // The tables that a commit changed, with a space between them; or "*" if their names do not
    // fit.
    char tables[480];
    uint32_t reserved[6];
} comms_database_event;

// A table: one of the schema, or another that an import brought.
typedef struct comms_table_info {
    char name[72];
    // How many records it has, hidden ones included and the template not.
    uint32_t records;
    // 1 if it has a template.
    uint32_t has_template;
    uint32_t reserved[8];
} comms_table_info;

// The declaration of a field.
typedef struct comms_column_info {
    char name[72];
    // The table that a link leads to, or the field that names that table.
    char link[72];
    // A COMMS_COLUMN_TYPE_.
    uint32_t kind;
    // The most characters of a text, or the largest integer.
    uint32_t limit;
    // COMMS_COLUMN_ attributes.
    uint32_t attributes;
    uint32_t reserved[9];
} comms_column_info;

// The ids of the records that an outgoing call would use; 0 for none.
typedef struct comms_dial_out {
    uint32_t iap;
    uint32_t isp;
    uint32_t modem;
    uint32_t location;
    uint32_t chargecard;
    uint32_t reserved[11];
} comms_dial_out;

// Where the service logs to. Text that is too long for its field is cut.
typedef struct comms_log_settings {
    // The commsdbg.ini that is watched, whether or not it exists.
    char config_file[512];
    // Why that file's present contents are not in force, or empty if they are.
    char config_error[1024];
    // The path of the log file, the name or path of a serial port, or "stderr".
    char output[512];
    // Where the per-component folders and the file of recent events are.
    char folder[512];
    // 1 if each entry is written before the service goes on.
    uint32_t synchronous;
    uint32_t reserved[7];
} comms_log_settings;

// A subsystem and component that is switched on or off.
typedef struct comms_log_rule {
    char subsystem[72];
    // "*" for all.
    char component[72];
    // 0 for an exception to an earlier rule.
    uint32_t enabled;
    // 1 if it stands for the subsystem's own folder, and not for a tag of the unified log.
    uint32_t is_folder;
    uint32_t reserved[2];
} comms_log_rule;

// A modem. A text is empty if it is not known.
typedef struct comms_modem_info {
    // Where it is plugged in, such as usb-1-2, or else the name of its port.
    char name[256];
    // Such as 2c7c:0125.
    char usb_id[12];
    // Its network device.
    char device[16];
    // The access point whose link has it now.
    char in_use_by[204];
    // Its manufacturer.
    char maker[64];
    // Its model.
    char model[64];
    // Its firmware's revision.
    char firmware[128];
    // Its serial number. Privileged.
    char imei[24];
    // One of ready, locked, blocked, absent, busy and none.
    char sim[16];
    // The SIM's serial number. Privileged.
    char iccid[24];
    // The subscriber's number. Privileged.
    char imsi[24];
    // One of home, roaming, searching, denied and idle.
    char registration[16];
    // The network that it is on.
    char operator_name[64];
    // Such as LTE.
    char technology[16];
    // The strength of the signal, or 0 if that is not known.
    int32_t signal_dbm;
    uint32_t reserved[15];
} comms_modem_info;

// The settings of a port, common to all its holders.
typedef struct comms_port_config {
    // Bits per second: any rate that the driver accepts.
    uint32_t baud;
    // A COMMS_PARITY_.
    uint32_t parity;
    // COMMS_HANDSHAKE_ bits.
    uint32_t handshake;
    // A COMMS_ON_PARITY_ERROR_.
    uint32_t parity_errors;
    // 5 to 8.
    uint8_t data_bits;
    // 1 or 2.
    uint8_t stop_bits;
    uint8_t xon;
    uint8_t xoff;
    uint8_t parity_replacement;
    // 1 if a write completes when its last bit has left the device, 0 if when the driver has taken
    // it.
    uint8_t drain_writes;
    // How many of `terminators` end a `comms_port_read_full`.
    uint16_t terminator_count;
    uint8_t terminators[4];
    // COMMS_RS485_ bits.
    uint32_t rs485;
    // Between turning the transmitter on and the first bit, at most 100.
    uint32_t rs485_delay_before_ms;
    // Between the last bit and turning the transmitter off, at most 100.
    uint32_t rs485_delay_after_ms;
    // Must be zero.
    uint32_t reserved[6];
} comms_port_config;

// One port. The counts are since the service opened it.
typedef struct comms_port_info {
    // "COMM::n", "LOOPBACK::n", or the path by which it was opened.
    char name[256];
    // The device node, or empty if there is none now.
    char device[64];
    // What the name stays tied to when the device is replugged.
    char identity[256];
    char description[128];
    // 1 if the device is there.
    uint32_t present;
    // 1 if the port is open. Only then do `role` and `config` hold.
    uint32_t open;
    uint32_t role;
    uint32_t holders;
    struct comms_port_config config;
    uint64_t received;
    uint64_t sent;
    uint64_t framing_errors;
    uint64_t parity_errors;
    uint64_t overruns;
    uint64_t breaks;
    uint64_t disconnects;
    uint64_t reserved[5];
} comms_port_info;

// One user of a port.
typedef struct comms_port_holder {
    // The program's name, or the part of the service that has the port.
    char name[96];
    // 0 for a part of the service.
    uint32_t pid;
    // A COMMS_ACCESS_.
    uint32_t access;
    // 1 if it does not hold the port yet, but is next.
    uint32_t waiting;
    // Bytes in its receive buffer.
    uint32_t unread;
    // Bytes that it missed by falling behind the other holders.
    uint64_t missed;
    uint64_t reserved[3];
} comms_port_holder;

// What the service holds for one open port.
typedef struct comms_port_state {
    struct comms_port_info port;
    // Reads that are pending, from all holders.
    uint32_t pending_reads;
    // Writes and breaks that are pending, from all holders.
    uint32_t pending_writes;
    // Bytes that the driver has taken and not sent.
    uint32_t unsent;
    // 1 if the other end is holding output back.
    uint32_t output_held;
    // 1 if the service has stopped reading because a receive buffer is full.
    uint32_t input_held;
    uint32_t reserved[7];
} comms_port_state;

// What a device can do, in the role that it is open in.
typedef struct comms_port_capabilities {
    uint32_t max_baud;
    // COMMS_FORMAT_ bits.
    uint32_t formats;
    // COMMS_HANDSHAKE_ bits.
    uint32_t handshakes;
    // The COMMS_SIGNAL_ bits of the lines that can be read.
    uint32_t signals;
    // The COMMS_SIGNAL_ bits of the lines that can be set.
    uint32_t outputs;
    // COMMS_FEATURE_ bits.
    uint32_t features;
    uint32_t reserved[2];
} comms_port_capabilities;

// A client of a served port, or a terminal that a program has open.
typedef struct comms_port_client {
    // "ADDRESS:PORT", "unix:PID" or the terminal's path.
    char address[64];
    // Bytes that it missed by falling behind the other holders.
    uint64_t missed;
    uint64_t reserved[3];
} comms_port_client;

// The running service.
typedef struct comms_service_info {
    uint64_t uptime_ms;
    // Its release.
    char version[32];
    uint32_t pid;
    // How many sessions it has.
    uint32_t clients;
    // Bytes of memory that it holds for all clients together, and the most that it will.
    uint64_t memory_bytes;
    uint64_t memory_budget;
    // Descriptors that it holds for them, and the most that it will.
    uint32_t descriptors;
    uint32_t descriptor_budget;
    uint32_t reserved[2];
} comms_service_info;

// One session of the service.
typedef struct comms_client_info {
    // The session's number, which the service never reuses.
    uint64_t session;
    // Bytes of the MBufs that it has in use.
    uint64_t mbuf_bytes;
    char program[32];
    uint32_t pid;
    uint32_t uid;
    // Open sockets, ports and other objects.
    uint32_t handles;
    // Requests that are waiting.
    uint32_t waiting;
    // Bytes of memory that the service holds for it, MBufs included.
    uint64_t memory_bytes;
    // Descriptors that the service holds for it.
    uint32_t descriptors;
    uint32_t reserved[5];
} comms_client_info;

// One pool of the pond. All but `size` count buffers.
typedef struct comms_pool_info {
    // Bytes in a buffer.
    uint32_t size;
    uint32_t initial;
    uint32_t growth;
    uint32_t threshold;
    // The most it can grow to.
    uint32_t ceiling;
    uint32_t total;
    // Lent to no session.
    uint32_t free;
    // Holding a client's data.
    uint32_t in_use;
    uint32_t reserved[8];
} comms_pool_info;

// A protocol of the socket server.
typedef struct comms_protocol_info {
    char name[32];
    uint32_t family;
    uint32_t protocol;
    // The longest datagram, or 0 for a stream.
    uint32_t max_message;
    // 1 if it has been started or has a socket open.
    uint32_t loaded;
    uint32_t sockets;
    uint32_t reserved[11];
} comms_protocol_info;

// An open socket. An address that it does not have is AF_UNSPEC.
typedef struct comms_socket_info {
    struct sockaddr_storage local;
    struct sockaddr_storage peer;
    // Bytes of payload.
    uint64_t sent;
    uint64_t received;
    // Its unique name.
    char name[32];
    struct comms_protocol_info protocol;
    uint32_t reserved[8];
} comms_socket_info;

// One base station that a scan has heard.
typedef struct comms_wifi_network {
    // The network's name, with \xNN for a byte that cannot be shown. Empty for a hidden network.
    char ssid[132];
    // The base station's hardware address, as text.
    char bssid[20];
    // The centre of its channel.
    uint32_t frequency_mhz;
    // The number of its channel, or 0 if that is not known.
    uint32_t channel;
    // How strongly it was heard.
    int32_t signal_dbm;
    // A COMMS_WIFI_SECURITY_.
    uint32_t security;
    uint32_t reserved[8];
} comms_wifi_network;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// Frees text that the library stored in a `char **`.
void comms_text_free(char *text);

// Makes an address from an IPv4 or IPv6 literal and a port.
int32_t comms_address_parse(const char *literal, uint16_t port, struct sockaddr_storage *address);

// Captures what the service reads from and writes to a port, with secrets masked. Privileged.
int32_t comms_capture_open_port(const struct comms_session *session,
                                const char *port,
                                struct comms_capture **capture);

// Captures every frame on an access point's device. Each starts with a 16-byte Linux cooked
// header. Privileged.
int32_t comms_capture_open_connection(const struct comms_session *session,
                                      const char *iap,
                                      struct comms_capture **capture);

// Ends a capture.
void comms_capture_close(struct comms_capture *capture);

// Waits for one or more packets. Only one read can wait at a time.
int32_t comms_capture_read(const struct comms_capture *capture,
                           int32_t timeout_ms,
                           struct comms_packets **packets);

// Submits comms_capture_read. End it with comms_capture_finish_read.
int32_t comms_capture_submit_read(const struct comms_capture *capture,
                                  struct comms_request **request);

// Waits for a submitted read.
int32_t comms_capture_finish_read(struct comms_request *request, struct comms_packets **packets);

// The `captured` bytes of a packet, or NULL past the last. They last as long as `packets`. `info`
// may be NULL.
const uint8_t *comms_packets_at(const struct comms_packets *packets,
                                size_t index,
                                struct comms_packet_info *info);

// Frees the packets of a read.
void comms_packets_free(struct comms_packets *packets);

// A chain of `len` bytes to fill in, with room to prepend `headroom` bytes as far as one buffer
// allows.
int32_t comms_chain_alloc(const struct comms_session *session,
                          size_t len,
                          size_t headroom,
                          struct comms_chain **chain);

// Frees a chain and its buffers.
void comms_chain_free(struct comms_chain *chain);

// The number of bytes.
size_t comms_chain_len(const struct comms_chain *chain);

// How many bytes can be prepended without a new buffer.
size_t comms_chain_headroom(const struct comms_chain *chain);

// The bytes from `offset` to the end of their buffer, to read or write in place until the chain
// next changes. It is NULL at the end of the chain.
void *comms_chain_chunk_at(struct comms_chain *chain, size_t offset, size_t *len);

// Makes the chain `len` bytes long, by dropping its end or adding bytes to fill in.
int32_t comms_chain_resize(struct comms_chain *chain, size_t len);

// Copies bytes to the end.
int32_t comms_chain_extend(struct comms_chain *chain, const void *data, size_t len);

// Copies bytes to the front, into the headroom as far as that goes.
int32_t comms_chain_prepend(struct comms_chain *chain, const void *data, size_t len);

// Joins another chain to the end with no copy. It takes `other`.
int32_t comms_chain_append(struct comms_chain *chain, struct comms_chain *other);

// Cuts the chain at `offset`, and gives the rest as a new one.
int32_t comms_chain_split(struct comms_chain *chain, size_t offset, struct comms_chain **rest);

// Drops the first `count` bytes, or all if there are fewer.
int32_t comms_chain_trim_start(struct comms_chain *chain, size_t count);

// Makes the first `len` bytes contiguous.
int32_t comms_chain_align(struct comms_chain *chain, size_t len);

// Sets every byte to `value`.
int32_t comms_chain_fill(struct comms_chain *chain, uint8_t value);

// Overwrites the bytes at `offset`.
int32_t comms_chain_copy_in(struct comms_chain *chain, size_t offset, const void *data, size_t len);

// Copies out up to `capacity` bytes from `offset`, and stores how many there were in `copied` (may
// be NULL).
int32_t comms_chain_copy_out(const struct comms_chain *chain,
                             size_t offset,
                             void *data,
                             size_t capacity,
                             size_t *copied);

// A new chain with a copy of `len` bytes at `offset`, and `headroom` before them.
int32_t comms_chain_copy(const struct comms_chain *chain,
                         size_t offset,
                         size_t len,
                         size_t headroom,
                         struct comms_chain **copy);

// Starts a scan. The chain must not be used or freed until the poker has been freed.
int32_t comms_poker_new(struct comms_chain *chain, struct comms_poker **poker);

// Ends a scan. Its references stay valid until the chain next changes.
void comms_poker_free(struct comms_poker *poker);

// Moves the point `count` bytes on.
int32_t comms_poker_skip(struct comms_poker *poker, size_t count);

// The next `count` bytes, made contiguous. The point stays; the pointer remains valid as it
// advances.
int32_t comms_poker_reference(struct comms_poker *poker, size_t count, const uint8_t **data);

// The next `count` bytes, made contiguous, which may be changed in place. The point moves past
// them.
int32_t comms_poker_reference_and_skip(struct comms_poker *poker, size_t count, uint8_t **data);

// The point's offset in the chain.
size_t comms_poker_position(const struct comms_poker *poker);

// How many bytes after the point are contiguous. It is 0 only at the end of the chain.
size_t comms_poker_remainder(const struct comms_poker *poker);

// Whether the point is at the start of a buffer.
bool comms_poker_at_begin(const struct comms_poker *poker);

// Whether `protocol` is an IPv6 extension header of the standard form: hop-by-hop, routing or
// destination options.
bool comms_poker_is_extension_header(uint8_t protocol);

// Compares the settings in force with the files on disk.
int32_t comms_config_get_status(const struct comms_session *session,
                                struct comms_config_status *status);

// The settings in force as the text of a c32start.ini, without secrets. Free it with
// `comms_text_free`.
int32_t comms_config_get_text(const struct comms_session *session, char **text);

// Has the service read its files again; with `dry_run` it does not apply them. `report`, which may
// be NULL, gets a line for each change and warning: free it with `comms_text_free`. Privileged.
int32_t comms_config_reload(const struct comms_session *session, bool dry_run, char **report);

// Starts a trial of at most a day, or moves the deadline of the one that is running. Each change
// to the database or the files then applies at once, and all are undone unless
// `comms_trial_confirm` comes in time and before a reboot. Privileged.
int32_t comms_trial_begin(const struct comms_session *session, uint32_t seconds);

// Ends the trial and keeps its changes. Privileged.
int32_t comms_trial_confirm(const struct comms_session *session);

// Ends the trial and undoes its changes. `report` is as for `comms_config_reload`. Privileged.
int32_t comms_trial_roll_back(const struct comms_session *session, char **report);

// Opens a connection that is not yet started.
int32_t comms_connection_open(const struct comms_session *session,
                              struct comms_connection **connection);

// Opens a connection with the preferences and link of the one with this name, which may be in
// another process.
int32_t comms_connection_open_clone(const struct comms_session *session,
                                    const char *name,
                                    struct comms_connection **connection);

// Closes the connection and frees it. Its link stays up while its sockets or other clients need
// it.
void comms_connection_close(struct comms_connection *connection);

// The name by which it can be cloned. 32 bytes are enough.
int32_t comms_connection_name(const struct comms_connection *connection,
                              char *name,
                              size_t capacity);

// Gets online by the access point named `iap`, or by the best one if that is NULL. `overrides` may
// be NULL. It succeeds too if the connection is already up with the same arguments.
int32_t comms_connection_start(const struct comms_connection *connection,
                               const char *iap,
                               const struct comms_preferences *overrides,
                               int32_t timeout_ms);

// Submits a start, which cancelling gives up. Finish it with `comms_request_finish`.
int32_t comms_connection_submit_start(const struct comms_connection *connection,
                                      const char *iap,
                                      const struct comms_preferences *overrides,
                                      struct comms_request **request);

// Joins, as a COMMS_ATTACH_, the link of an access point that is up or starting. The connection
// ends with that link.
int32_t comms_connection_attach(const struct comms_connection *connection,
                                uint32_t iap_id,
                                uint32_t kind);

// Takes the link down for all its users, by a COMMS_STOP_, and waits until it is down. It needs
// privilege. A time-out ends only the wait.
int32_t comms_connection_stop(const struct comms_connection *connection,
                              uint32_t kind,
                              int32_t timeout_ms);

// Submits a stop. Finish it with `comms_request_finish`.
int32_t comms_connection_submit_stop(const struct comms_connection *connection,
                                     uint32_t kind,
                                     struct comms_request **request);

// Opens a socket that uses the connection's link and no other. COMMS_FAMILY_LINK with
// COMMS_PROTOCOL_FRAME gives the raw frames of its interface, and needs privilege.
int32_t comms_connection_open_socket(const struct comms_connection *connection,
                                     uint32_t family,
                                     uint32_t protocol,
                                     struct comms_socket **socket);

// As `comms_socket_connect_host`, with the look-up and the socket on this connection.
int32_t comms_connection_connect_host(const struct comms_connection *connection,
                                      const char *host,
                                      uint16_t port,
                                      int32_t timeout_ms,
                                      struct comms_socket **socket);

// Reads a "Table\\Field" of the link's records, such as "IAP\\Name", as a cfg file spells it.
// Unset is empty.
int32_t comms_connection_text_setting(const struct comms_connection *connection,
                                      const char *name,
                                      char *value,
                                      size_t capacity);

// Reads a numeric setting. It fails with COMMS_ERR_UNKNOWN if the field is not set.
int32_t comms_connection_uint_setting(const struct comms_connection *connection,
                                      const char *name,
                                      uint32_t *value);

// Reads a boolean setting. It fails with COMMS_ERR_UNKNOWN if the field is not set.
int32_t comms_connection_bool_setting(const struct comms_connection *connection,
                                      const char *name,
                                      bool *value);

// Suspends the idle timers of whichever link it is on. Each true needs its own false. It needs
// privilege.
int32_t comms_connection_set_timers_disabled(const struct comms_connection *connection,
                                             bool disabled);

// Whether this connection has suspended the idle timers.
int32_t comms_connection_timers_disabled(const struct comms_connection *connection, bool *disabled);

// Says that the program uses the link through sockets of its own, so that the idle timers watch
// the interface.
int32_t comms_connection_set_external_traffic(const struct comms_connection *connection,
                                              bool present);

// Whether it has said so.
int32_t comms_connection_external_traffic(const struct comms_connection *connection, bool *present);

// Registers an agent. A question that it does not answer within a minute is treated as if there
// were none.
int32_t comms_agent_open(const struct comms_session *session, struct comms_agent **agent);

// Unregisters the agent and frees it.
void comms_agent_close(struct comms_agent *agent);

// Waits for the next question.
int32_t comms_agent_next_prompt(const struct comms_agent *agent,
                                int32_t timeout_ms,
                                struct comms_prompt **prompt);

// Submits that wait. Finish it with `comms_agent_finish_prompt`.
int32_t comms_agent_submit_next_prompt(const struct comms_agent *agent,
                                       struct comms_request **request);

// Finishes that request.
int32_t comms_agent_finish_prompt(struct comms_request *request, struct comms_prompt **prompt);

// Gives a COMMS_ANSWER_. `reply` is the choice, the user name or the text, and `password` goes
// with a login; each may be NULL where the answer has no use for it.
int32_t comms_agent_answer(const struct comms_agent *agent,
                           const struct comms_prompt *prompt,
                           uint32_t answer,
                           const char *reply,
                           const char *password);

// Its COMMS_QUESTION_.
uint32_t comms_prompt_question(const struct comms_prompt *prompt);

// The access point that it is about.
const char *comms_prompt_iap(const struct comms_prompt *prompt);

// The program that wants the connection.
const char *comms_prompt_client(const struct comms_prompt *prompt);

// The stored user name of a login, or what a login script has received.
const char *comms_prompt_text(const struct comms_prompt *prompt);

// One of the access points to choose from, the default first, or NULL after the last.
const char *comms_prompt_choice(const struct comms_prompt *prompt, size_t index);

// Frees the prompt.
void comms_prompt_free(struct comms_prompt *prompt);

// Lists every link that has been started, by whichever client.
int32_t comms_session_connections(const struct comms_session *session,
                                  struct comms_connection_info *links,
                                  size_t capacity,
                                  size_t *count);

// Lists the access points and the observed interfaces, in the order of a default start.
int32_t comms_session_access_points(const struct comms_session *session,
                                    struct comms_access_point_info *points,
                                    size_t capacity,
                                    size_t *count);

// Describes the connection's link. It fails with COMMS_ERR_NOT_READY if it has none, as do the
// lists below.
int32_t comms_connection_get_info(const struct comms_connection *connection,
                                  struct comms_connection_info *info);

// Reads one of the facts that `comms status` shows of the link, such as "operator" or
// "lease_expires".
int32_t comms_connection_detail(const struct comms_connection *connection,
                                const char *name,
                                char *value,
                                size_t capacity);

// The link's DNS search domains, with a space between them.
int32_t comms_connection_search_domains(const struct comms_connection *connection,
                                        char *domains,
                                        size_t capacity);

// The time servers that DHCP has named for the link, with a space between them.
int32_t comms_connection_ntp_servers(const struct comms_connection *connection,
                                     char *servers,
                                     size_t capacity);

// Lists the link's addresses, gateways and DNS servers.
int32_t comms_connection_addresses(const struct comms_connection *connection,
                                   struct comms_link_address *addresses,
                                   size_t capacity,
                                   size_t *count);

// Lists the link's clients: unless the caller is privileged, only those of its own user.
int32_t comms_connection_clients(const struct comms_connection *connection,
                                 struct comms_connection_client *clients,
                                 size_t capacity,
                                 size_t *count);

// Lists the sockets of every client of the link. It needs privilege.
int32_t comms_connection_sockets(const struct comms_connection *connection,
                                 struct comms_connection_socket *sockets,
                                 size_t capacity,
                                 size_t *count);

// Lists the whole connection, with id 0, and then its sub-connection.
int32_t comms_connection_sub_connections(const struct comms_connection *connection,
                                         struct comms_sub_connection_info *infos,
                                         size_t capacity,
                                         size_t *count);

// The payload that this connection's own sockets and look-ups have moved, on whichever link. Each
// may be NULL.
int32_t comms_connection_own_counters(const struct comms_connection *connection,
                                      uint64_t *sent,
                                      uint64_t *received);

// The latest stage.
int32_t comms_connection_progress(const struct comms_connection *connection,
                                  struct comms_progress *progress);

// The latest stage that carried an error. If none has, the stage and the error are 0.
int32_t comms_connection_last_progress_error(const struct comms_connection *connection,
                                             struct comms_progress *progress);

// Waits for the oldest unread progress: any if `stage` is 0, or else that stage or one that
// carries an error.
int32_t comms_connection_next_progress(const struct comms_connection *connection,
                                       uint32_t stage,
                                       int32_t timeout_ms,
                                       struct comms_progress *progress);

// Submits that wait. Finish it with `comms_connection_finish_progress`.
int32_t comms_connection_submit_next_progress(const struct comms_connection *connection,
                                              uint32_t stage,
                                              struct comms_request **request);

// Finishes that request.
int32_t comms_connection_finish_progress(struct comms_request *request,
                                         struct comms_progress *progress);

// Waits for the oldest unread move to another access point.
int32_t comms_connection_next_service_change(const struct comms_connection *connection,
                                             int32_t timeout_ms,
                                             struct comms_service_change *change);

// Submits that wait. Finish it with `comms_connection_finish_service_change`.
int32_t comms_connection_submit_next_service_change(const struct comms_connection *connection,
                                                    struct comms_request **request);

// Finishes that request.
int32_t comms_connection_finish_service_change(struct comms_request *request,
                                               struct comms_service_change *change);

// Waits for the oldest unread up or down of any link since the connection was opened. It need not
// be started.
int32_t comms_connection_next_interface_event(const struct comms_connection *connection,
                                              int32_t timeout_ms,
                                              struct comms_interface_event *event);

// Submits that wait. Finish it with `comms_connection_finish_interface_event`.
int32_t comms_connection_submit_next_interface_event(const struct comms_connection *connection,
                                                     struct comms_request **request);

// Finishes that request.
int32_t comms_connection_finish_interface_event(struct comms_request *request,
                                                struct comms_interface_event *event);

// Waits for the oldest unread opening or closing of one of its sub-connections.
int32_t comms_connection_next_sub_connection_event(const struct comms_connection *connection,
                                                   int32_t timeout_ms,
                                                   struct comms_sub_connection_event *event);

// Submits that wait. Finish it with `comms_connection_finish_sub_connection_event`.
int32_t comms_connection_submit_next_sub_connection_event(const struct comms_connection *connection,
                                                          struct comms_request **request);

// Finishes that request.
int32_t comms_connection_finish_sub_connection_event(struct comms_request *request,
                                                     struct comms_sub_connection_event *event);

// Waits until the link has sent `bytes` more, or as the COMMS_THRESHOLD_ `flags` say, and gives
// its total.
int32_t comms_connection_wait_for_bytes(const struct comms_connection *connection,
                                        uint64_t bytes,
                                        uint32_t flags,
                                        int32_t timeout_ms,
                                        uint64_t *total);

// Submits that wait. Finish it with `comms_connection_finish_bytes`.
int32_t comms_connection_submit_wait_for_bytes(const struct comms_connection *connection,
                                               uint64_t bytes,
                                               uint32_t flags,
                                               struct comms_request **request);

// Finishes that request.
int32_t comms_connection_finish_bytes(struct comms_request *request, uint64_t *total);

// Looks at the link every `period_ms`, and gives whether bytes moved in that period once that
// differs from `believed`.
int32_t comms_connection_wait_for_activity_change(const struct comms_connection *connection,
                                                  uint32_t period_ms,
                                                  bool believed,
                                                  int32_t timeout_ms,
                                                  bool *active);

// Submits that wait. Finish it with `comms_connection_finish_activity_change`.
int32_t comms_connection_submit_wait_for_activity_change(const struct comms_connection *connection,
                                                         uint32_t period_ms,
                                                         bool believed,
                                                         struct comms_request **request);

// Finishes that request.
int32_t comms_connection_finish_activity_change(struct comms_request *request, bool *active);

// Opens a handle. `kind` is 0, or the COMMS_DATABASE_TYPE_ that the database must have.
int32_t comms_database_open(const struct comms_session *session,
                            uint32_t kind,
                            struct comms_database **database);

// Frees the handle. Once its views are closed too, an open transaction is rolled back.
void comms_database_close(struct comms_database *database);

// Turns these COMMS_DATABASE_ options on and the others off.
int32_t comms_database_set_options(const struct comms_database *database, uint32_t options);

// Limits how long each later request may wait, except for an event. One that is writing to disk
// always finishes.
int32_t comms_database_set_timeout(const struct comms_database *database, int32_t timeout_ms);

// Describes the database and the handle's transaction.
int32_t comms_database_get_info(const struct comms_database *database,
                                struct comms_database_info *info);

// Reads an integer, an enumeration's number or a link of one record. A null field comes from the
// template or its default; if it is still null this fails with COMMS_ERR_UNKNOWN.
int32_t comms_database_read_uint(const struct comms_database *database,
                                 const char *table,
                                 uint32_t id,
                                 const char *field,
                                 uint32_t *value);

// As `comms_database_read_uint`, for a boolean.
int32_t comms_database_read_bool(const struct comms_database *database,
                                 const char *table,
                                 uint32_t id,
                                 const char *field,
                                 bool *value);

// As `comms_database_read_uint`, for text. Null is empty. A secret needs privilege.
int32_t comms_database_read_text(const struct comms_database *database,
                                 const char *table,
                                 uint32_t id,
                                 const char *field,
                                 char *out,
                                 size_t capacity);

// Starts a transaction in a COMMS_BEGIN_ mode. Every read and change through the handle and its
// views is then part of it. Once another client wants the write lock, a transaction that stays
// silent for 2 s, or goes on for 10 s more, is rolled back, and fails with COMMS_ERR_ABORT until
// it is ended.
int32_t comms_database_begin(const struct comms_database *database, uint32_t mode);

// Submits a begin that waits for the write lock. End it with `comms_request_finish`.
int32_t comms_database_submit_begin(const struct comms_database *database,
                                    struct comms_request **request);

// Ends the transaction, and returns once its changes are on disk. On failure none of them was
// made.
int32_t comms_database_commit(const struct comms_database *database);

// Submits a commit. End it with `comms_request_finish`.
int32_t comms_database_submit_commit(const struct comms_database *database,
                                     struct comms_request **request);

// Ends the transaction and drops its changes.
int32_t comms_database_rollback(const struct comms_database *database);

// Waits for the next change by any client. From the first call on, events are kept until they are
// collected.
int32_t comms_database_next_event(const struct comms_database *database,
                                  int32_t timeout_ms,
                                  struct comms_database_event *event);

// Submits a wait for the next change. End it with `comms_database_finish_event`.
int32_t comms_database_submit_next_event(const struct comms_database *database,
                                         struct comms_request **request);

// Waits for a submitted wait for a change.
int32_t comms_database_finish_event(struct comms_request *request,
                                    struct comms_database_event *event);

// Creates an access point with all its records, as one change. `settings` holds keys and values
// in turn and ends with NULL: `{"device", "eth0", "dhcp", "yes", NULL}`. A key is a flag of
// `comms iap add` without its dashes. `notes` (may be NULL) gets a line for each warning; free it
// with `comms_text_free`.
int32_t comms_database_add_access_point(const struct comms_database *database,
                                        const char *name,
                                        const char *const *settings,
                                        char **notes);

// As `comms_database_add_access_point`, but changes the access point with this name or id. It
// takes the key "rename" too.
int32_t comms_database_set_access_point(const struct comms_database *database,
                                        const char *name,
                                        const char *const *settings,
                                        char **notes);

// Deletes the stored access point with this name or id, and those of its records that nothing
// else uses.
int32_t comms_database_remove_access_point(const struct comms_database *database, const char *name);

// Imports a CED file as one change. `warnings` (may be NULL) gets a line for each; free it with
// `comms_text_free`.
int32_t comms_database_import(const struct comms_database *database,
                              const void *file,
                              size_t len,
                              uint32_t flags,
                              char **warnings);

// Copies the file to the service and submits an import. End it with
// `comms_database_finish_import`.
int32_t comms_database_submit_import(const struct comms_database *database,
                                     const void *file,
                                     size_t len,
                                     uint32_t flags,
                                     struct comms_request **request);

// Waits for a submitted import.
int32_t comms_database_finish_import(struct comms_request *request, char **warnings);

// Writes every record as a CED file in a COMMS_CED_ form. Free it with `comms_text_free`.
int32_t comms_database_export(const struct comms_database *database, uint32_t format, char **file);

// Submits an export. End it with `comms_database_finish_export`.
int32_t comms_database_submit_export(const struct comms_database *database,
                                     uint32_t format,
                                     struct comms_request **request);

// Waits for a submitted export.
int32_t comms_database_finish_export(struct comms_request *request, char **file);

// Checks every record. `problems` gets a line for each fault in a setting that takes effect; free
// it with `comms_text_free`.
int32_t comms_database_check(const struct comms_database *database, char **problems);

// Lists the tables.
int32_t comms_database_tables(const struct comms_database *database,
                              struct comms_table_info *tables,
                              size_t capacity,
                              size_t *count);

// Lists the fields of a table.
int32_t comms_database_columns(const struct comms_database *database,
                               const char *table,
                               struct comms_column_info *columns,
                               size_t capacity,
                               size_t *count);

// Reads a field of GlobalSettings, or "DialOutIAP" or "AskUserBeforeDial". A boolean is 0 or 1.
// Any other name is COMMS_ERR_NOT_SUPPORTED, and a setting that is not set is COMMS_ERR_NOT_FOUND.
int32_t comms_database_global_uint(const struct comms_database *database,
                                   const char *name,
                                   uint32_t *value);

// As `comms_database_global_uint`, for text.
int32_t comms_database_global_text(const struct comms_database *database,
                                   const char *name,
                                   char *out,
                                   size_t capacity);

// Sets an integer or boolean global setting.
int32_t comms_database_set_global_uint(const struct comms_database *database,
                                       const char *name,
                                       uint32_t value);

// Sets a global setting of any type from text, as a CED file spells it. NULL clears it.
int32_t comms_database_set_global_text(const struct comms_database *database,
                                       const char *name,
                                       const char *value);

// Finds the default record of DialOutISP, DialInISP, ModemBearer or Location.
int32_t comms_database_default_record(const struct comms_database *database,
                                      const char *table,
                                      uint32_t *id);

// Makes a record the default of its table.
int32_t comms_database_set_default_record(const struct comms_database *database,
                                          const char *table,
                                          uint32_t id);

// Finds what an outgoing call would use: the first preference's records if it dials out, else the
// default ones.
int32_t comms_database_get_dial_out(const struct comms_database *database,
                                    struct comms_dial_out *dial_out);

// Turns "+44 (20) 7946 0000" into what is dialled or displayed, by a COMMS_DIAL_ mode. Location 0
// is the default one, and chargecard 0 is none. Dialling with a card needs privilege.
int32_t comms_database_resolve_number(const struct comms_database *database,
                                      const char *number,
                                      uint32_t mode,
                                      uint32_t location,
                                      uint32_t chargecard,
                                      char *out,
                                      size_t capacity);

// Opens a view of a table. `sql` is NULL for all its records, or a condition, which may end in
// ORDER BY.
int32_t comms_view_open(const struct comms_database *database,
                        const char *table,
                        const char *sql,
                        struct comms_view **view);

// Submits `comms_view_open`. End it with `comms_view_finish_open`.
int32_t comms_view_submit_open(const struct comms_database *database,
                               const char *table,
                               const char *sql,
                               struct comms_request **request);

// Waits for a submitted open.
int32_t comms_view_finish_open(struct comms_request *request, struct comms_view **view);

// Opens the result of a SELECT statement. It includes hidden records unless the statement says
// Hidden = 0.
int32_t comms_view_open_sql(const struct comms_database *database,
                            const char *statement,
                            struct comms_view **view);

// Opens the records in which a field equals an integer.
int32_t comms_view_open_matching_uint(const struct comms_database *database,
                                      const char *table,
                                      const char *field,
                                      uint32_t value,
                                      struct comms_view **view);

// Opens the records in which a field equals a boolean.
int32_t comms_view_open_matching_bool(const struct comms_database *database,
                                      const char *table,
                                      const char *field,
                                      bool value,
                                      struct comms_view **view);

// Opens the records in which a field equals a text.
int32_t comms_view_open_matching_text(const struct comms_database *database,
                                      const char *table,
                                      const char *field,
                                      const char *value,
                                      struct comms_view **view);

// Opens one record, hidden or not, with the cursor on it. COMMS_TEMPLATE_ID opens the template; if
// there is none the view is empty, and `comms_view_update` makes one.
int32_t comms_view_open_record(const struct comms_database *database,
                               const char *table,
                               uint32_t id,
                               struct comms_view **view);

// Opens the connection preferences of a COMMS_DIRECTION_, or with 0 all of them.
int32_t comms_view_open_preferences(const struct comms_database *database,
                                    uint32_t direction,
                                    struct comms_view **view);

// Opens the preferences of a direction from rank 1 down, without those of rank 0.
int32_t comms_view_open_ranked_preferences(const struct comms_database *database,
                                           uint32_t direction,
                                           struct comms_view **view);

// Opens the preferences of a direction that have this rank.
int32_t comms_view_open_preferences_at(const struct comms_database *database,
                                       uint32_t direction,
                                       uint32_t rank,
                                       struct comms_view **view);

// Opens the IAPs whose service runs over one of these bearer bits, in a direction or, with 0, in
// either.
int32_t comms_view_open_iaps(const struct comms_database *database,
                             uint32_t bearers,
                             uint32_t direction,
                             struct comms_view **view);

// Opens the proxies of one service, such as record 2 of "OutgoingGPRS".
int32_t comms_view_open_proxies(const struct comms_database *database,
                                const char *service_table,
                                uint32_t service,
                                struct comms_view **view);

// Frees the view, and drops a change that was not put.
void comms_view_close(struct comms_view *view);

// Gives the name of the view's table.
int32_t comms_view_table(const struct comms_view *view, char *out, size_t capacity);

// Counts the view's records.
int32_t comms_view_count(const struct comms_view *view, size_t *count);

// Lists the view's fields.
int32_t comms_view_columns(const struct comms_view *view,
                           struct comms_column_info *columns,
                           size_t capacity,
                           size_t *count);

// Gives the type and attributes of a field.
int32_t comms_view_column(const struct comms_view *view,
                          const char *field,
                          struct comms_column_info *info);

// Moves to the first record, or stays and fails with COMMS_ERR_NOT_FOUND.
int32_t comms_view_move_first(struct comms_view *view);

// Moves to the next record, or stays and fails with COMMS_ERR_NOT_FOUND.
int32_t comms_view_move_next(struct comms_view *view);

// Moves to the previous record, or stays and fails with COMMS_ERR_NOT_FOUND.
int32_t comms_view_move_previous(struct comms_view *view);

// Gives the id of the record at the cursor.
int32_t comms_view_id(const struct comms_view *view, uint32_t *id);

// Gives the COMMS_RECORD_ attributes of the record at the cursor.
int32_t comms_view_attributes(const struct comms_view *view, uint32_t *attributes);

// Reads an integer, an enumeration's number or a link. A null field comes from the template or its
// default; if it is still null this fails with COMMS_ERR_UNKNOWN. A field of another type is
// COMMS_ERR_CORRUPT.
int32_t comms_view_read_uint(const struct comms_view *view, const char *field, uint32_t *value);

// As `comms_view_read_uint`, for a boolean.
int32_t comms_view_read_bool(const struct comms_view *view, const char *field, bool *value);

// As `comms_view_read_uint`, for text of any length or an enumeration's word. Null text is empty.
int32_t comms_view_read_text(const struct comms_view *view,
                             const char *field,
                             char *out,
                             size_t capacity);

// Gives the bytes of a text without its NUL; 1 for another value, and 0 for null.
int32_t comms_view_read_length(const struct comms_view *view, const char *field, size_t *length);

// Starts a new record, and gives the id that it will have. Until the put or cancel, the cursor can
// be neither moved nor read.
int32_t comms_view_insert(struct comms_view *view, uint32_t *id);

// Starts a change to the record at the cursor.
int32_t comms_view_update(struct comms_view *view);

// Sets an integer, an enumeration or a link of the record being changed.
int32_t comms_view_write_uint(struct comms_view *view, const char *field, uint32_t value);

// Sets a boolean of the record being changed.
int32_t comms_view_write_bool(struct comms_view *view, const char *field, bool value);

// Sets a field of any type from text, as a CED file spells it but with no escapes.
int32_t comms_view_write_text(struct comms_view *view, const char *field, const char *value);

// Makes a field of the record being changed null.
int32_t comms_view_write_null(struct comms_view *view, const char *field);

// Gives the record being changed exactly these COMMS_RECORD_ attributes.
int32_t comms_view_write_attributes(struct comms_view *view, uint32_t attributes);

// Makes the change and leaves the cursor on its record. A change that is refused can be amended or
// cancelled.
int32_t comms_view_put(struct comms_view *view);

// Drops the change that was started.
int32_t comms_view_cancel(struct comms_view *view);

// Deletes the record at the cursor. While others link to it this fails with COMMS_ERR_IN_USE.
int32_t comms_view_delete(struct comms_view *view);

// The cause of the last failure in this thread, in words. It is valid until the thread's next
// failure.
const char *comms_last_error(void);

// Gives the session's interrupter. It does not keep the session open, and may outlast it.
int32_t comms_interrupter_new(const struct comms_session *session,
                              struct comms_interrupter **interrupter);

// Ends the calls that are waiting, and those that would wait until `comms_interrupter_clear`. This
// is the one function that a signal handler may call. It leaves errno as it was.
void comms_interrupter_raise(const struct comms_interrupter *interrupter);

// Lets calls wait again.
void comms_interrupter_clear(const struct comms_interrupter *interrupter);

// Whether it has been raised since it was last cleared.
bool comms_interrupter_is_raised(const struct comms_interrupter *interrupter);

// Frees the interrupter, and leaves it raised or clear as it is. Remove the signal handler first.
void comms_interrupter_free(struct comms_interrupter *interrupter);

// Adds up to 2,000 bytes of text to the service's log if the tag is on. `written`, which may be
// NULL, says whether it is. Tags are letters, digits and `_-.`, cut to 16 characters; the
// service's own subsystems are refused.
int32_t comms_log_write(const struct comms_session *session,
                        const char *subsystem,
                        const char *component,
                        const char *message,
                        bool *written);

// As comms_log_write, for up to 16 KiB of binary data.
int32_t comms_log_write_data(const struct comms_session *session,
                             const char *subsystem,
                             const char *component,
                             const void *data,
                             size_t len,
                             bool *written);

// Switches a tag until commsdbg.ini changes or the service restarts. The component "*" means all.
// Privileged.
int32_t comms_log_set_enabled(const struct comms_session *session,
                              const char *subsystem,
                              const char *component,
                              bool enabled);

// Where the service logs to.
int32_t comms_session_get_log_settings(const struct comms_session *session,
                                       struct comms_log_settings *settings);

// Lists the rules of the unified log, then the subsystems' folders. The last that covers a tag
// says if it is on.
int32_t comms_session_log_rules(const struct comms_session *session,
                                struct comms_log_rule *rules,
                                size_t capacity,
                                size_t *count);

// The service's last events, in the format of the unified log. Free them with `comms_text_free`.
// Privileged.
int32_t comms_session_recent_events(const struct comms_session *session, char **events);

// Lists the modems, with what is known of each without opening it.
int32_t comms_modem_list(const struct comms_session *session,
                         struct comms_modem_info *modems,
                         size_t capacity,
                         size_t *count);

// Asks a modem about itself, its SIM and its network. `modem` is its name, a port, an access point
// that uses it, its IMEI or "auto". One that no link has is opened for a moment.
int32_t comms_modem_describe(const struct comms_session *session,
                             const char *modem,
                             int32_t timeout_ms,
                             struct comms_modem_info *info);

// Sends one AT command between the service's own. If the modem prompts, it is given `body`, which
// may be NULL. It has `patience_ms` to answer. `answer` gets its lines with the result code last,
// each ended by a line feed: free it with comms_text_free. `accepted` may be NULL. Privileged.
int32_t comms_modem_command(const struct comms_session *session,
                            const char *modem,
                            const char *command,
                            const char *body,
                            uint32_t patience_ms,
                            char **answer,
                            bool *accepted);

// Submits comms_modem_command. End it with comms_modem_finish_command.
int32_t comms_modem_submit_command(const struct comms_session *session,
                                   const char *modem,
                                   const char *command,
                                   const char *body,
                                   uint32_t patience_ms,
                                   struct comms_request **request);

// Waits for the answer to a command.
int32_t comms_modem_finish_command(struct comms_request *request, char **answer, bool *accepted);

// The port of a service. `protocol` is named as in /etc/services: "tcp", "udp" or another.
int32_t comms_service_by_name(const struct comms_session *session,
                              const char *protocol,
                              const char *name,
                              uint16_t *port);

// The name of a port.
int32_t comms_service_by_port(const struct comms_session *session,
                              const char *protocol,
                              uint16_t port,
                              char *name,
                              size_t capacity);

// Names a port for every client, until the name is removed. Privileged.
int32_t comms_service_register(const struct comms_session *session,
                               const char *protocol,
                               const char *name,
                               uint16_t port);

// Undoes comms_service_register. Privileged.
int32_t comms_service_remove(const struct comms_session *session,
                             const char *protocol,
                             const char *name);

// The addresses that the net database has for a name, or COMMS_ERR_NOT_FOUND.
int32_t comms_netdb_query(const struct comms_session *session,
                          const char *name,
                          struct comms_host **host);

// Gives a name one more address in the net database. The port is ignored. Privileged.
int32_t comms_netdb_add(const struct comms_session *session,
                        const char *name,
                        const struct sockaddr *at);

// Removes one address of a name from the net database, or all if `at` is NULL. Privileged.
int32_t comms_netdb_remove(const struct comms_session *session,
                           const char *name,
                           const struct sockaddr *at);

// The id by which `comms_session_completed` reports the request. It is never 0.
uint64_t comms_request_id(const struct comms_request *request);

// Waits until the request has completed. After COMMS_ERR_TIMED_OUT, or the COMMS_ERR_CANCEL of an
// interrupter, it is still pending.
int32_t comms_request_wait(const struct comms_request *request, int32_t timeout_ms);

// Asks the service to end the request. It completes with COMMS_ERR_CANCEL, or its result if it had
// finished already.
void comms_request_cancel(const struct comms_request *request);

// Waits for a request of any kind, frees it and returns its status. Any other result is discarded.
int32_t comms_request_finish(struct comms_request *request);

// Cancels the request and frees it without waiting. Its result is discarded, data received
// included.
void comms_request_free(struct comms_request *request);

// Finds the addresses of a name, or of an IP address written as text. Servers are asked through
// `connection`, or through the session's default connection if that is NULL.
int32_t comms_resolve_name(const struct comms_session *session,
                           const struct comms_connection *connection,
                           const char *name,
                           int32_t timeout_ms,
                           struct comms_host **host);

// Submits comms_resolve_name. End it with comms_resolve_finish.
int32_t comms_resolve_submit_name(const struct comms_session *session,
                                  const struct comms_connection *connection,
                                  const char *name,
                                  struct comms_request **request);

// Finds the names of an address, whose port is ignored. `connection` may be NULL.
int32_t comms_resolve_address(const struct comms_session *session,
                              const struct comms_connection *connection,
                              const struct sockaddr *of,
                              int32_t timeout_ms,
                              struct comms_host **host);

// Submits comms_resolve_address. End it with comms_resolve_finish.
int32_t comms_resolve_submit_address(const struct comms_session *session,
                                     const struct comms_connection *connection,
                                     const struct sockaddr *of,
                                     struct comms_request **request);

// Waits for a look-up by name or by address.
int32_t comms_resolve_finish(struct comms_request *request, struct comms_host **host);

// The canonical name at index 0, then the aliases, then NULL. It lasts as long as `host`.
const char *comms_host_name(const struct comms_host *host, size_t index);

// How many addresses the host has: at least one.
size_t comms_host_address_count(const struct comms_host *host);

// One of the host's addresses, with `port` filled in. They are in the order in which to try them.
int32_t comms_host_address(const struct comms_host *host,
                           size_t index,
                           uint16_t port,
                           struct sockaddr_storage *address);

// Frees a host.
void comms_host_free(struct comms_host *host);

// Asks the servers for the records of one COMMS_DNS_TYPE_. `connection` may be NULL.
int32_t comms_dns_query(const struct comms_session *session,
                        const struct comms_connection *connection,
                        const char *name,
                        uint32_t record_type,
                        int32_t timeout_ms,
                        struct comms_dns_records **records);

// Submits comms_dns_query. End it with comms_dns_finish_query.
int32_t comms_dns_submit_query(const struct comms_session *session,
                               const struct comms_connection *connection,
                               const char *name,
                               uint32_t record_type,
                               struct comms_request **request);

// Waits for a query.
int32_t comms_dns_finish_query(struct comms_request *request, struct comms_dns_records **records);

// The text of a record (an address, a target's name, or the strings of a TXT record), or NULL past
// the last. It lasts as long as `records`. Each output may be NULL; a number that the type lacks
// is 0.
const char *comms_dns_record(const struct comms_dns_records *records,
                             size_t index,
                             uint32_t *ttl,
                             uint16_t *priority,
                             uint16_t *weight,
                             uint16_t *port);

// Frees the records of a query.
void comms_dns_records_free(struct comms_dns_records *records);

// The name of this host. 65 bytes are always enough.
int32_t comms_session_host_name(const struct comms_session *session, char *name, size_t capacity);

// Renames this host until it restarts. The client must be privileged, and the service needs
// CAP_SYS_ADMIN.
int32_t comms_session_set_host_name(const struct comms_session *session, const char *name);

// Lists the configured and discovered ports, the first loopback pair, and every other port that is
// open.
int32_t comms_session_ports(const struct comms_session *session,
                            struct comms_port_info *ports,
                            size_t capacity,
                            size_t *count);

// Lists the holders and the waiter of the port that `comms_session_ports` gives under `name`.
int32_t comms_session_port_holders(const struct comms_session *session,
                                   const char *name,
                                   struct comms_port_holder *holders,
                                   size_t capacity,
                                   size_t *count);

// Opens "COMM::n", "LOOPBACK::n" or a device's path with a COMMS_ACCESS_ and a COMMS_ROLE_. It
// fails with COMMS_ERR_LOCKED if the port is held in a way that does not admit that, and the last
// error names the holder.
int32_t comms_port_open(const struct comms_session *session,
                        const char *name,
                        uint32_t access,
                        uint32_t role,
                        struct comms_port **port);

// Submits an open. End it with `comms_port_finish_open`.
int32_t comms_port_submit_open(const struct comms_session *session,
                               const char *name,
                               uint32_t access,
                               uint32_t role,
                               struct comms_request **request);

// Waits for a submitted open.
int32_t comms_port_finish_open(struct comms_request *request, struct comms_port **port);

// Takes the one place in the queue for a port, or fails with COMMS_ERR_ACCESS_DENIED. `turn`
// completes when the port is the caller's, pre-emptable and in its last holder's role (`role` if
// it was free); end it with `comms_request_finish`. Until then the port answers
// COMMS_ERR_NOT_READY. Cancelling `turn` gives the place up.
int32_t comms_port_open_when_available(const struct comms_session *session,
                                       const char *name,
                                       uint32_t role,
                                       struct comms_port **port,
                                       struct comms_request **turn);

// Waits for queued writes, closes the port and frees it. It fails if one of those writes failed or
// stalled.
int32_t comms_port_close(struct comms_port *port);

// Upgrades a pre-emptable port to shared or exclusive. Any other change is
// COMMS_ERR_NOT_SUPPORTED.
int32_t comms_port_set_access(const struct comms_port *port, uint32_t access);

// Copies the name under which the port is listed, or fails with COMMS_ERR_OVERFLOW.
int32_t comms_port_name(const struct comms_port *port, char *name, size_t capacity);

// How the port is held: a COMMS_ACCESS_.
int32_t comms_port_access(const struct comms_port *port, uint32_t *access);

// Which end of the cable the port plays: a COMMS_ROLE_.
int32_t comms_port_role(const struct comms_port *port, uint32_t *role);

// The port's name, counters and queues.
int32_t comms_port_debug_state(const struct comms_port *port, struct comms_port_state *state);

// Limits how long each blocking read, and each blocking send, write or flush, waits before
// COMMS_ERR_TIMED_OUT.
int32_t comms_port_set_timeouts(const struct comms_port *port, int32_t read_ms, int32_t write_ms);

// Ends the waiting requests of a COMMS_PORT_OPERATION_ with COMMS_ERR_CANCEL, those that other
// threads are blocked in too. A cancelled read leaves its bytes for the next.
int32_t comms_port_cancel(const struct comms_port *port, uint32_t operation);

// Has the service relay, by a COMMS_SERVE_ protocol, between the port and a connected TCP socket
// of the same session until the peer leaves. It takes `socket`. End it with
// `comms_request_finish`.
int32_t comms_port_submit_serve(const struct comms_port *port,
                                struct comms_socket *socket,
                                uint32_t protocol,
                                struct comms_request **request);

// Makes the port a bus for as long as this holder has it. Every holder's requests then go out
// whole and one at a time, and each holder reads only the answers to its own. `mode` is spelt as
// for the command's --bus, such as "modbus-rtu".
int32_t comms_port_join_bus(const struct comms_port *port, const char *mode, uint32_t flags);

// Reads what has arrived, waiting for at least one byte. A framing error, parity error, overrun or
// unplug fails the read that reaches its place in the data; later reads go on from there.
int32_t comms_port_read(const struct comms_port *port, void *data, size_t capacity, size_t *len);

// Fills the buffer, or stops after one of the configuration's terminators. `len` (may be NULL) is
// written on failure too: the bytes from before a time-out or a line error are in the buffer.
int32_t comms_port_read_full(const struct comms_port *port,
                             void *data,
                             size_t capacity,
                             size_t *len);

// Submits a `comms_port_read` with no copy. A port takes one read at a time. End it with
// `comms_port_finish_read`.
int32_t comms_port_submit_read(const struct comms_port *port,
                               size_t max,
                               struct comms_request **request);

// Submits a `comms_port_read_full` of at most 1 MiB with no copy. End it with
// `comms_port_finish_read`.
int32_t comms_port_submit_read_full(const struct comms_port *port,
                                    size_t len,
                                    int32_t timeout_ms,
                                    struct comms_request **request);

// Waits for a submitted read. `chain` is written on failure too: with the bytes from before it, or
// NULL.
int32_t comms_port_finish_read(struct comms_request *request, struct comms_chain **chain);

// Queues one or more of the bytes and returns, as write(2) does. A failure shows in a later write,
// the flush or the close; call one of the last two before the program ends.
int32_t comms_port_write(const struct comms_port *port,
                         const void *data,
                         size_t len,
                         size_t *queued);

// Waits until all that `comms_port_write` queued has completed.
int32_t comms_port_flush(const struct comms_port *port);

// Writes all the bytes with no other holder's among them, and waits until the driver has them, or
// with `drain_writes` until they have left. With no bytes, it waits until all has left and the
// handshake allows more. `sent` (may be NULL) is written on failure too.
int32_t comms_port_send(const struct comms_port *port, const void *data, size_t len, size_t *sent);

// Submits a chain to be sent with no copy. It takes `chain`. End it with `comms_port_finish_send`.
int32_t comms_port_submit_send(const struct comms_port *port,
                               struct comms_chain *chain,
                               int32_t timeout_ms,
                               struct comms_request **request);

// Waits for a submitted send. `sent` (may be NULL) is written on failure too.
int32_t comms_port_finish_send(struct comms_request *request, size_t *sent);

// The most bytes of a blocking read or send that are in MBufs at a time, or 0 for as many as the
// pond lends.
int32_t comms_port_buffering(const struct comms_port *port, size_t *size);

// Sets what `comms_port_buffering` gives.
int32_t comms_port_set_buffering(const struct comms_port *port, size_t size);

// The number of bytes in this holder's receive buffer.
int32_t comms_port_unread(const struct comms_port *port, size_t *len);

// How many bytes this holder has missed by falling behind the port's other readers.
int32_t comms_port_missed(const struct comms_port *port, uint64_t *count);

// The size of this holder's receive buffer, 256 KiB at first.
int32_t comms_port_receive_buffer_len(const struct comms_port *port, size_t *len);

// Sets the size of this holder's receive buffer, up to 1 MiB. With 0 it receives nothing and holds
// nobody up.
int32_t comms_port_set_receive_buffer_len(const struct comms_port *port, size_t len);

// Empties the buffers that the COMMS_BUFFER_ bits name. It fails with COMMS_ERR_IN_USE while this
// holder has a read or send pending.
int32_t comms_port_reset_buffers(const struct comms_port *port, uint32_t buffers);

// The line settings.
int32_t comms_port_get_config(const struct comms_port *port, struct comms_port_config *config);

// Changes the line settings for all holders; start from those of `comms_port_get_config`. It fails
// with COMMS_ERR_IN_USE while another holder uses the port or this one has a read or send pending,
// and with COMMS_ERR_NOT_SUPPORTED, changing nothing, if the driver does not take them all.
int32_t comms_port_set_config(const struct comms_port *port,
                              const struct comms_port_config *config);

// As `comms_port_set_config`, until the port is closed or its receive buffer's length is set to 0.
// Its own reads and sends may be pending.
int32_t comms_port_borrow_config(const struct comms_port *port,
                                 const struct comms_port_config *config);

// What the device can do. The first call on real hardware tries each setting for a moment, and
// fails with COMMS_ERR_IN_USE while a read or send is pending.
int32_t comms_port_get_capabilities(const struct comms_port *port,
                                    struct comms_port_capabilities *capabilities);

// The COMMS_SIGNAL_ bits of the modem lines that are high.
int32_t comms_port_signals(const struct comms_port *port, uint32_t *signals);

// Raises and lowers lines that are outputs in the port's role.
int32_t comms_port_set_signals(const struct comms_port *port, uint32_t raise, uint32_t lower);

// Whether flow control is holding output back.
int32_t comms_port_is_output_held(const struct comms_port *port, bool *held);

// Holds the line in the break condition, for at most a minute, after the writes before it.
int32_t comms_port_send_break(const struct comms_port *port, uint32_t microseconds);

// Submits a break, which cancelling ends. End it with `comms_request_finish`.
int32_t comms_port_submit_break(const struct comms_port *port,
                                uint32_t microseconds,
                                struct comms_request **request);

// Completes when one of the lines in `mask` changes. End it with `comms_port_finish_signals`.
//
// A port takes one notification of each kind at a time. After the first request for changes of
// signals, settings or flow control, or for a break, what happens between two requests completes
// the second at once.
int32_t comms_port_notify_signals(const struct comms_port *port,
                                  uint32_t mask,
                                  struct comms_request **request);

// Waits for a signal change: the watched lines that are high, and those that changed. Each may be
// NULL.
int32_t comms_port_finish_signals(struct comms_request *request,
                                  uint32_t *signals,
                                  uint32_t *changed);

// Completes when a break is received. End it with `comms_request_finish`.
int32_t comms_port_notify_break(const struct comms_port *port, struct comms_request **request);

// Completes when another holder, or the other end of a loopback pair, changes rate, format or
// handshake. End it with `comms_port_finish_config`.
int32_t comms_port_notify_config(const struct comms_port *port, struct comms_request **request);

// Waits for a change of settings: the new ones, the COMMS_CHANGED_ bits, and whether they are the
// other end's. Each may be NULL.
int32_t comms_port_finish_config(struct comms_request *request,
                                 struct comms_port_config *config,
                                 uint32_t *changed,
                                 bool *remote);

// Completes when `comms_port_is_output_held` changes. End it with
// `comms_port_finish_flow_control`.
int32_t comms_port_notify_flow_control(const struct comms_port *port,
                                       struct comms_request **request);

// Waits for a change of flow control. `held` may be NULL.
int32_t comms_port_finish_flow_control(struct comms_request *request, bool *held);

// Completes when a read would not wait, at once if that is so now. End it with
// `comms_request_finish`.
int32_t comms_port_notify_data(const struct comms_port *port, struct comms_request **request);

// Completes when all that was written has left the device, at once if it has. End it with
// `comms_request_finish`.
int32_t comms_port_notify_output_empty(const struct comms_port *port,
                                       struct comms_request **request);

// Completes when the device is there, or with `false` when it is not; at once if that is so now.
// After COMMS_ERR_DISCONNECTED, wait for this and carry on. End it with `comms_request_finish`.
int32_t comms_port_notify_presence(const struct comms_port *port,
                                   bool present,
                                   struct comms_request **request);

// Serves the port `name` as a [Serve] section would. `options` holds its keys and values in turn
// and ends with NULL, as in {"Listen", ":2217", "Rfc2217", "yes", NULL}. A device that is not
// plugged in is waited for.
int32_t comms_offer_serve(const struct comms_session *session,
                          const char *name,
                          const char *const *options,
                          struct comms_offer **offer);

// Copies where it listens, with the port that the kernel chose in place of 0, or fails with
// COMMS_ERR_OVERFLOW.
int32_t comms_offer_address(const struct comms_offer *offer, char *address, size_t capacity);

// Submits a wait for the next thing that the offer's user should know, such as a client that was
// turned away. End it with `comms_offer_finish_notice`.
int32_t comms_offer_submit_notice(const struct comms_offer *offer, struct comms_request **request);

// Waits for a submitted notice; free it with `comms_text_free`. It fails once the offer has ended,
// with the reason.
int32_t comms_offer_finish_notice(struct comms_request *request, char **notice);

// Ends the offer, disconnects its clients and frees it.
void comms_offer_close(struct comms_offer *offer);

// Lists the served clients and attached terminals of the port that `comms_session_ports` gives
// under `name`.
int32_t comms_session_port_clients(const struct comms_session *session,
                                   const char *name,
                                   struct comms_port_client *clients,
                                   size_t capacity,
                                   size_t *count);

// Disconnects the served clients of the port `name` that are at `address`, with or without its
// port. Another user's server needs privilege.
int32_t comms_session_drop_port_client(const struct comms_session *session,
                                       const char *name,
                                       const char *address);

// Describes the service.
int32_t comms_session_get_service_info(const struct comms_session *session,
                                       struct comms_service_info *info);

// Lists the service's sessions.
int32_t comms_session_clients(const struct comms_session *session,
                              struct comms_client_info *clients,
                              size_t capacity,
                              size_t *count);

// Opens a session at COMMS_SOCKET, or else at the first default place that has a service.
int32_t comms_session_open(struct comms_session **session);

// Opens a session at `path` (NULL for the usual places), with a fixed number of message `slots` (0
// for as many as needed), whose sockets are limited to one COMMS_FAMILY_ and one COMMS_PROTOCOL_
// (0 for any).
int32_t comms_session_open_with(const char *path,
                                uint32_t slots,
                                uint32_t family,
                                uint32_t protocol,
                                struct comms_session **session);

// Opens a new session as `session` was opened, as is needed after COMMS_ERR_SERVER_TERMINATED and
// in a forked child.
int32_t comms_session_reconnect(const struct comms_session *session, struct comms_session **fresh);

// Frees the handle. The session itself ends once the objects opened in it have been closed too.
void comms_session_close(struct comms_session *session);

// The session's number, as `comms status` and the log show it.
int32_t comms_session_number(const struct comms_session *session, uint64_t *number);

// Whether the service lets this session make privileged requests.
int32_t comms_session_is_privileged(const struct comms_session *session, bool *privileged);

// Makes an empty request.
int32_t comms_session_ping(const struct comms_session *session);

// A descriptor for the caller's event loop, owned by the session. When it is readable, call
// `comms_session_completed` until that gives 0.
int32_t comms_session_poll_fd(const struct comms_session *session, int *fd);

// The id of the next submitted request that has completed, or 0 if none does within the time-out.
// Ignore ids that you do not know. It fails once the service is gone and every request has been
// reported.
int32_t comms_session_completed(const struct comms_session *session,
                                int32_t timeout_ms,
                                uint64_t *id);

// Lists the pond's pools.
int32_t comms_session_pools(const struct comms_session *session,
                            struct comms_pool_info *pools,
                            size_t capacity,
                            size_t *count);

// The bytes in all the pond's buffers, and in those that hold no client's data. Either may be
// NULL.
int32_t comms_session_mbuf_space(const struct comms_session *session,
                                 uint64_t *total,
                                 uint64_t *free);

// Stops the pond from growing past `bytes`; 0 restores the configured size. Privileged, as all
// debug controls are.
int32_t comms_debug_limit_pond(const struct comms_session *session, uint64_t bytes);

// Takes every session's spare MBufs back, lets `count` more loans succeed and fails the one after.
int32_t comms_debug_fail_mbuf_allocation_after(const struct comms_session *session, uint32_t count);

// Lets `count` more objects be opened and fails the one after.
int32_t comms_debug_fail_open_after(const struct comms_session *session, uint32_t count);

// Notes how many sessions, objects, requests and MBufs the service holds.
int32_t comms_debug_mark(const struct comms_session *session, struct comms_leak_mark **mark);

// Fails with COMMS_ERR_OVERFLOW if the service holds more of anything than it did at the mark.
int32_t comms_leak_mark_check(const struct comms_leak_mark *mark);

// Frees a mark.
void comms_leak_mark_free(struct comms_leak_mark *mark);

// Lists the protocols.
int32_t comms_session_protocols(const struct comms_session *session,
                                struct comms_protocol_info *protocols,
                                size_t capacity,
                                size_t *count);

// Finds a protocol by a name such as "tcp" or "udp6".
int32_t comms_session_find_protocol(const struct comms_session *session,
                                    const char *name,
                                    struct comms_protocol_info *info);

// Checks that a protocol works on this device, and keeps it loaded. Opening a socket does not need
// this.
int32_t comms_session_start_protocol(const struct comms_session *session,
                                     uint32_t family,
                                     uint32_t protocol);

// Unloads a protocol. It fails with COMMS_ERR_IN_USE while any client has a socket of it.
int32_t comms_session_stop_protocol(const struct comms_session *session,
                                    uint32_t family,
                                    uint32_t protocol);

// Opens a socket of a COMMS_FAMILY_ and a COMMS_PROTOCOL_. These are not the AF_ and SOCK_ numbers
// of socket(2).
int32_t comms_socket_open(const struct comms_session *session,
                          uint32_t family,
                          uint32_t protocol,
                          struct comms_socket **socket);

// Opens a TCP socket to `host`, which is a name or an IP address, by the first of its addresses
// that answers. The time-out covers the look-up and all the attempts.
int32_t comms_socket_connect_host(const struct comms_session *session,
                                  const char *host,
                                  uint16_t port,
                                  int32_t timeout_ms,
                                  struct comms_socket **socket);

// Waits for queued writes, closes the socket and frees it. It fails if one of those writes failed
// or stalled.
int32_t comms_socket_close(struct comms_socket *socket);

// Turns the socket into a plain, blocking, close-on-exec descriptor that the caller owns. It takes
// `socket`.
int32_t comms_socket_into_fd(struct comms_socket *socket, int *fd);

// Lets a session of user `uid` take the socket over, and gives the name to do it by. 32 bytes are
// enough.
int32_t comms_socket_offer_to(const struct comms_socket *socket,
                              uint32_t uid,
                              char *name,
                              size_t capacity);

// Moves a socket that was offered under `name` to this session.
int32_t comms_socket_take_over(const struct comms_session *session,
                               const char *name,
                               struct comms_socket **socket);

// Describes the socket.
int32_t comms_socket_get_info(const struct comms_socket *socket, struct comms_socket_info *info);

// Limits how long blocking calls wait: `read_ms` for receives, accepts and selects, `write_ms` for
// the others.
int32_t comms_socket_set_timeouts(const struct comms_socket *socket,
                                  int32_t read_ms,
                                  int32_t write_ms);

// Sets the local address. Port 0 picks a free one; a port below 1024 needs privilege.
int32_t comms_socket_bind(const struct comms_socket *socket, const struct sockaddr *local);

// Connects a stream, or sets the only peer of a datagram socket.
int32_t comms_socket_connect(const struct comms_socket *socket, const struct sockaddr *peer);

// Submits a connect. End it with `comms_request_finish`.
int32_t comms_socket_submit_connect(const struct comms_socket *socket,
                                    const struct sockaddr *peer,
                                    struct comms_request **request);

// Starts to queue up to `backlog` incoming connections.
int32_t comms_socket_listen(const struct comms_socket *socket, uint32_t backlog);

// Takes the next incoming connection. `peer` may be NULL.
int32_t comms_socket_accept(const struct comms_socket *listener,
                            struct comms_socket **socket,
                            struct sockaddr_storage *peer);

// Submits an accept. End it with `comms_socket_finish_accept`.
int32_t comms_socket_submit_accept(const struct comms_socket *listener,
                                   struct comms_request **request);

// Waits for a submitted accept. `peer` may be NULL.
int32_t comms_socket_finish_accept(struct comms_request *request,
                                   struct comms_socket **socket,
                                   struct sockaddr_storage *peer);

// Ends one or both directions, as the COMMS_SHUTDOWN_ mode says.
int32_t comms_socket_shutdown(const struct comms_socket *socket, uint32_t mode);

// Submits a shutdown. End it with `comms_request_finish`.
int32_t comms_socket_submit_shutdown(const struct comms_socket *socket,
                                     uint32_t mode,
                                     struct comms_request **request);

// Waits until one of the COMMS_SELECT_ bits in `events` holds, and gives those that do.
int32_t comms_socket_select(const struct comms_socket *socket, uint32_t events, uint32_t *ready);

// Submits a select. End it with `comms_socket_finish_select`.
int32_t comms_socket_submit_select(const struct comms_socket *socket,
                                   uint32_t events,
                                   struct comms_request **request);

// Waits for a submitted select.
int32_t comms_socket_finish_select(struct comms_request *request, uint32_t *ready);

// Sets a COMMS_OPTION_.
int32_t comms_socket_set_option(const struct comms_socket *socket, uint32_t option, int64_t value);

// Reads a COMMS_OPTION_.
int32_t comms_socket_option(const struct comms_socket *socket, uint32_t option, int64_t *value);

// Joins a multicast group on the interface with this index, or on the default one if it is 0.
int32_t comms_socket_join_multicast(const struct comms_socket *socket,
                                    const struct sockaddr *group,
                                    uint32_t ifindex);

// Leaves a multicast group.
int32_t comms_socket_leave_multicast(const struct comms_socket *socket,
                                     const struct sockaddr *group,
                                     uint32_t ifindex);

// Ends the waiting requests of one COMMS_SOCKET_OPERATION_ with COMMS_ERR_CANCEL, blocking ones of
// other threads too.
int32_t comms_socket_cancel(const struct comms_socket *socket, uint32_t operation);

// Queues one or more of the bytes on a stream and returns, as write(2) does. A failure shows in a
// later write, the flush or the close; call one of the last two before the program ends.
int32_t comms_socket_write(const struct comms_socket *socket,
                           const void *data,
                           size_t len,
                           size_t *queued);

// Waits until the kernel has all that `comms_socket_write` queued.
int32_t comms_socket_flush(const struct comms_socket *socket);

// Sends a datagram, or all the bytes on a stream, to `to` (NULL for the peer), and waits until the
// kernel has them. `sent` (may be NULL) is short only with COMMS_SEND_PARTIAL, or if a stream is
// non-blocking, times out or is cancelled after taking some.
int32_t comms_socket_send(const struct comms_socket *socket,
                          const void *data,
                          size_t len,
                          const struct sockaddr *to,
                          uint32_t flags,
                          size_t *sent);

// Sends each of `count` buffers as a datagram, for the cost of few. It returns the first failure.
int32_t comms_socket_send_batch(const struct comms_socket *socket,
                                const struct iovec *datagrams,
                                size_t count,
                                const struct sockaddr *to);

// Submits a chain to be sent with no copy. It takes `chain`. End it with
// `comms_socket_finish_send`.
int32_t comms_socket_submit_send(const struct comms_socket *socket,
                                 struct comms_chain *chain,
                                 const struct sockaddr *to,
                                 uint32_t flags,
                                 struct comms_request **request);

// Waits for a submitted send. `sent` may be NULL.
int32_t comms_socket_finish_send(struct comms_request *request, size_t *sent);

// Receives one or more bytes of a stream, or one datagram with its sender (`from` may be NULL).
// The end of a stream is COMMS_ERR_EOF.
int32_t comms_socket_recv(const struct comms_socket *socket,
                          void *data,
                          size_t capacity,
                          uint32_t flags,
                          size_t *received,
                          struct sockaddr_storage *from);

// Submits a receive of up to `max` bytes with no copy. End it with `comms_socket_finish_recv`.
int32_t comms_socket_submit_recv(const struct comms_socket *socket,
                                 size_t max,
                                 uint32_t flags,
                                 struct comms_request **request);

// Waits for a submitted receive. `from` and `remaining`, the bytes of a datagram that did not fit,
// may be NULL.
int32_t comms_socket_finish_recv(struct comms_request *request,
                                 struct comms_chain **chain,
                                 struct sockaddr_storage *from,
                                 size_t *remaining);

// The release of the library, such as "0.1.0".
const char *comms_version(void);

// The release of the library that is loaded, to compare with COMMS_VERSION_NUMBER.
uint32_t comms_version_number(void);

// Scans with an interface such as wlan0, and lists the base stations in range, strongest first. It
// takes a few seconds, and finds 256 at most. Privileged.
int32_t comms_wifi_scan(const struct comms_session *session,
                        const char *interface,
                        int32_t timeout_ms,
                        struct comms_wifi_network *networks,
                        size_t capacity,
                        size_t *count);

// Submits comms_wifi_scan. End it with comms_wifi_finish_scan.
int32_t comms_wifi_submit_scan(const struct comms_session *session,
                               const char *interface,
                               struct comms_request **request);

// Waits for a scan.
int32_t comms_wifi_finish_scan(struct comms_request *request,
                               struct comms_wifi_network *networks,
                               size_t capacity,
                               size_t *count);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* COMMS_H */

// SOCK_STREAM has the value of COMMS_PROTOCOL_ICMP, so as a protocol it would open the wrong kind
// of socket. Where the compiler allows, a SOCK_ name in that place is an error.
#if defined(__GNUC__) && defined(__has_attribute) && !defined(COMMS_CHECKED)
#if __has_attribute(__error__)
extern uint32_t comms_wrong_protocol(void)
    __attribute__((__error__("give COMMS_PROTOCOL_TCP or COMMS_PROTOCOL_UDP, not a SOCK_ type")));
#define COMMS_CHECKED(protocol, spelling) \
    (__builtin_strncmp(spelling, "SOCK_", 5) == 0 ? comms_wrong_protocol() : (uint32_t)(protocol))
#define comms_socket_open(session, family, protocol, socket) \
    (comms_socket_open)(session, family, COMMS_CHECKED(protocol, #protocol), socket)
#define comms_connection_open_socket(connection, family, protocol, socket) \
    (comms_connection_open_socket)(connection, family, COMMS_CHECKED(protocol, #protocol), socket)
#endif
#endif
