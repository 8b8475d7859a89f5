// The serial part of the C ABI. With no argument it tries every call on a loopback pair; with a
// port that echoes and a size, it sends that many bytes and checks that they come back.

#include "check.h"

#include <netinet/in.h>
#include <unistd.h>

_Static_assert(sizeof(comms_port_config) == 64 && sizeof(comms_port_capabilities) == 32,
        "released layouts");
_Static_assert(sizeof(comms_port_info) == 880 && sizeof(comms_port_holder) == 144,
        "released layouts");
_Static_assert(sizeof(comms_port_state) == 928, "released layouts");

static comms_session *session;

static comms_port *open_port(const char *name, uint32_t access)
{
    comms_port *port;
    OK(comms_port_open(session, name, access, COMMS_ROLE_DTE, &port));
    return port;
}

static void arbitration(void)
{
    comms_port *first, *second, *waiter;
    comms_request *opening, *turn;
    comms_port_holder holders[2];
    comms_port_info ports[1];
    uint32_t value;
    size_t count;

    OK(comms_port_submit_open(session, "LOOPBACK::2", COMMS_ACCESS_PREEMPTABLE, COMMS_ROLE_DCE,
        &opening));
    OK(comms_port_finish_open(opening, &first));
    OK(comms_port_set_access(first, COMMS_ACCESS_EXCLUSIVE));
    CHECK(comms_port_open(session, "LOOPBACK::2", COMMS_ACCESS_SHARED, COMMS_ROLE_DCE, &second)
          == COMMS_ERR_LOCKED);
    CHECK(comms_port_open(session, "LOOPBACK::2", 9, COMMS_ROLE_DCE, &second)
          == COMMS_ERR_ARGUMENT);
    CHECK(comms_port_open(session, NULL, 0, 0, &second) == COMMS_ERR_ARGUMENT);
    OK(comms_port_open_when_available(session, "LOOPBACK::2", COMMS_ROLE_DTE, &waiter, &turn));
    CHECK(comms_port_role(waiter, &value) == COMMS_ERR_NOT_READY);
    CHECK(comms_session_ports(session, ports, 1, &count) == 0);
    CHECK(count >= 3);
    CHECK(strstr(ports[0].name, "::"));
    OK(comms_session_port_holders(session, "LOOPBACK::2", holders, 2, &count));
    CHECK(count == 2);
    CHECK(holders[0].pid == (uint32_t)getpid());
    CHECK(!holders[0].waiting);
    CHECK(holders[1].waiting);
    OK(comms_port_close(first));
    OK(comms_request_finish(turn));
    CHECK(comms_port_role(waiter, &value) == 0);
    CHECK(value == COMMS_ROLE_DCE);
    CHECK(comms_port_access(waiter, &value) == 0);
    CHECK(value == COMMS_ACCESS_PREEMPTABLE);
    OK(comms_port_close(waiter));
    OK(comms_port_close(NULL));
}

static void settings(comms_port *near, comms_port *far)
{
    comms_port_config config, told;
    comms_port_capabilities capabilities;
    comms_request *change;
    uint32_t changed;
    bool remote;

    OK(comms_port_get_capabilities(near, &capabilities));
    CHECK(capabilities.outputs == (COMMS_SIGNAL_RTS | COMMS_SIGNAL_DTR));
    CHECK(capabilities.features & COMMS_FEATURE_BREAK);
    CHECK(capabilities.formats & COMMS_FORMAT_PARITY_MARK);
    CHECK(capabilities.handshakes & COMMS_HANDSHAKE_OBEY_CTS);
    OK(comms_port_get_config(near, &config));
    CHECK(config.baud == 9600);
    CHECK(config.parity == COMMS_PARITY_NONE);
    CHECK(config.xoff == 0x13);
    config.terminator_count = 5;
    CHECK(comms_port_set_config(near, &config) == COMMS_ERR_ARGUMENT);
    config.terminator_count = 1;
    config.reserved[5] = 1;
    CHECK(comms_port_set_config(near, &config) == COMMS_ERR_ARGUMENT);
    config.reserved[5] = 0;
    config.rs485 = COMMS_RS485_ENABLED;
    CHECK(comms_port_set_config(near, &config) == COMMS_ERR_NOT_SUPPORTED);
    config.rs485 = 0;
    config.terminators[0] = '\n';
    config.handshake = COMMS_HANDSHAKE_OBEY_CTS;
    config.parity_errors = COMMS_ON_PARITY_ERROR_REPLACE;
    OK(comms_port_notify_config(far, &change));
    OK(comms_port_set_config(near, &config));
    OK(comms_port_finish_config(change, &told, &changed, &remote));
    CHECK(memcmp(&told, &config, sizeof told) == 0);
    CHECK(changed == COMMS_CHANGED_HANDSHAKE);
    CHECK(remote);
}

static void lines(comms_port *near, comms_port *far)
{
    comms_request *signal, *flow, *empty, *heard, *breaking;
    comms_port_state state;
    uint32_t high, changed;
    bool held;

    OK(comms_port_notify_signals(near, COMMS_SIGNAL_CTS | COMMS_SIGNAL_DSR, &signal));
    OK(comms_port_notify_flow_control(near, &flow));
    OK(comms_port_set_signals(far, 0, COMMS_SIGNAL_RTS));
    OK(comms_port_finish_signals(signal, &high, &changed));
    CHECK(high == COMMS_SIGNAL_DSR);
    CHECK(changed == COMMS_SIGNAL_CTS);
    CHECK(comms_port_finish_flow_control(flow, &held) == 0);
    CHECK(held);
    CHECK(comms_port_is_output_held(near, &held) == 0);
    CHECK(held);
    CHECK(comms_port_signals(near, &high) == 0);
    CHECK(!(high & COMMS_SIGNAL_CTS));

    OK(comms_port_send(near, "held", 4, NULL));
    CHECK(comms_port_debug_state(near, &state) == 0);
    CHECK(state.unsent == 4);
    CHECK(!strcmp(state.port.name, "LOOPBACK::0"));
    char name[12];
    CHECK(comms_port_name(near, name, sizeof name) == 0);
    CHECK(!strcmp(name, "LOOPBACK::0"));
    CHECK(comms_port_name(near, name, sizeof name - 1) == COMMS_ERR_OVERFLOW);
    OK(comms_port_notify_output_empty(near, &empty));
    OK(comms_port_reset_buffers(near, COMMS_BUFFER_TRANSMIT));
    OK(comms_request_finish(empty));
    OK(comms_port_set_signals(far, COMMS_SIGNAL_RTS, 0));

    OK(comms_port_notify_break(far, &heard));
    OK(comms_port_send_break(near, 1000));
    OK(comms_request_finish(heard));
    OK(comms_port_submit_break(near, 60000000, &breaking));
    OK(comms_port_cancel(near, COMMS_PORT_OPERATION_BREAK));
    CHECK(comms_request_finish(breaking) == COMMS_ERR_CANCEL);
    OK(comms_port_notify_presence(near, true, &heard));
    OK(comms_request_finish(heard));
}

static void transfers(comms_port *near, comms_port *far)
{
    comms_request *request;
    comms_chain *chain;
    uint64_t missed;
    char text[16];
    size_t len;

    OK(comms_port_set_buffering(near, 3));
    CHECK(comms_port_buffering(near, &len) == 0);
    CHECK(len == 3);
    OK(comms_port_set_receive_buffer_len(near, 100));
    CHECK(comms_port_receive_buffer_len(near, &len) == 0);
    CHECK(len == 100);
    OK(comms_port_notify_data(near, &request));
    CHECK(comms_port_write(far, "line\nrest", 9, &len) == 0);
    CHECK(len == 9);
    OK(comms_port_flush(far));
    OK(comms_request_finish(request));
    CHECK(comms_port_unread(near, &len) == 0);
    CHECK(len == 9);
    CHECK(comms_port_missed(near, &missed) == 0);
    CHECK(missed == 0);
    CHECK(comms_port_read_full(near, text, sizeof text, &len) == 0);
    CHECK(len == 5);
    CHECK(!memcmp(text, "line\n", 5));
    OK(comms_port_set_timeouts(near, 10, -1));
    CHECK(comms_port_read_full(near, text, sizeof text, &len) == COMMS_ERR_TIMED_OUT);
    CHECK(len == 4);

    OK(comms_port_submit_read_full(far, 5, 1, &request));
    CHECK(comms_request_finish(request) == COMMS_ERR_TIMED_OUT);
    OK(comms_port_send(near, "ab", 2, NULL));
    OK(comms_port_submit_read_full(far, 5, 10, &request));
    CHECK(comms_port_finish_read(request, &chain) == COMMS_ERR_TIMED_OUT);
    CHECK(comms_chain_len(chain) == 2);
    OK(comms_port_submit_send(far, chain, -1, &request));
    CHECK(comms_port_finish_send(request, &len) == 0);
    CHECK(len == 2);
    OK(comms_port_submit_read(near, 100, &request));
    CHECK(comms_port_finish_read(request, &chain) == 0);
    CHECK(comms_chain_len(chain) == 2);
    comms_chain_free(chain);
    OK(comms_port_submit_read(near, 100, &request));
    comms_request_cancel(request);
    CHECK(comms_port_finish_read(request, &chain) == COMMS_ERR_CANCEL);
    CHECK(chain == NULL);
}

static void bus(void)
{
    static const char question[] = "\0\7\0\0\0\6\1\3\0\0\0\1";
    comms_port *master = open_port("LOOPBACK::8", COMMS_ACCESS_SHARED);
    comms_port *device = open_port("LOOPBACK::9", COMMS_ACCESS_SHARED);
    char frame[11];

    CHECK(comms_port_join_bus(master, "modbus", 0) == COMMS_ERR_ARGUMENT);
    CHECK(comms_port_join_bus(master, "modbus-rtu", 2) == COMMS_ERR_ARGUMENT);
    OK(comms_port_join_bus(master, "modbus-rtu,timeout=60000", COMMS_BUS_MODBUS_TCP));
    OK(comms_port_send(master, question, sizeof question - 1, NULL));
    OK(comms_port_read_full(device, frame, 8, NULL));
    CHECK(memcmp(frame, "\1\3\0\0\0\1\x84\x0a", 8) == 0);
    OK(comms_port_send(device, "\1\3\2\0\0\xb8\x44", 7, NULL));
    OK(comms_port_read_full(master, frame, 11, NULL));
    CHECK(memcmp(frame, "\0\7\0\0\0\5\1\3\2\0\0", 11) == 0);
    OK(comms_port_close(master));
    OK(comms_port_close(device));
}

static void serving(comms_port *near, comms_port *far)
{
    struct sockaddr_in address = { .sin_family = AF_INET,
        .sin_addr.s_addr = htonl(INADDR_LOOPBACK) };
    socklen_t size = sizeof address;
    comms_socket *client;
    comms_request *request;
    char text[2];

    int listener = socket(AF_INET, SOCK_STREAM, 0);
    OK(bind(listener, (struct sockaddr *)&address, size) || listen(listener, 1));
    OK(getsockname(listener, (struct sockaddr *)&address, &size));
    OK(comms_socket_open(session, COMMS_FAMILY_INET, COMMS_PROTOCOL_TCP, &client));
    OK(comms_socket_connect(client, (struct sockaddr *)&address));
    OK(comms_port_submit_serve(near, client, COMMS_SERVE_RAW, &request));
    CHECK(write(accept(listener, NULL, NULL), "hi", 2) == 2);
    CHECK(comms_port_read_full(far, text, 2, NULL) == 0);
    CHECK(!memcmp(text, "hi", 2));
    comms_request_free(request);
}

static void offering(void)
{
    const char *options[] = { "Listen", "127.0.0.1:0", "max-clients", "1", NULL };
    const char *unpaired[] = { "Listen", NULL };
    struct sockaddr_in address = { .sin_family = AF_INET };
    comms_port *far = open_port("LOOPBACK::9", COMMS_ACCESS_SHARED);
    int first = socket(AF_INET, SOCK_STREAM, 0);
    int second = socket(AF_INET, SOCK_STREAM, 0);
    comms_port_client client;
    comms_port_config config;
    comms_request *request;
    comms_offer *offer;
    char text[64], *notice;
    size_t count;

    CHECK(comms_offer_serve(session, "LOOPBACK::8", unpaired, &offer) == COMMS_ERR_ARGUMENT);
    OK(comms_offer_serve(session, "LOOPBACK::8", options, &offer));
    OK(comms_offer_address(offer, text, sizeof text));
    address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    address.sin_port = htons((uint16_t)atoi(strchr(text, ':') + 1));
    CHECK(connect(first, (struct sockaddr *)&address, sizeof address) == 0);
    CHECK(write(first, "hi", 2) == 2);
    OK(comms_port_read_full(far, text, 2, NULL));

    OK(comms_offer_submit_notice(offer, &request));
    CHECK(connect(second, (struct sockaddr *)&address, sizeof address) == 0);
    OK(comms_offer_finish_notice(request, &notice));
    CHECK(strstr(notice, "turned 127.0.0.1 away") != NULL);
    comms_text_free(notice);

    OK(comms_session_port_clients(session, "LOOPBACK::8", &client, 1, &count));
    CHECK(count == 1);
    OK(comms_session_drop_port_client(session, "LOOPBACK::8", client.address));
    CHECK(read(first, text, 1) == 0);
    comms_offer_close(offer);

    OK(comms_port_get_config(far, &config));
    config.baud = 300;
    OK(comms_port_borrow_config(far, &config));
    OK(comms_port_set_receive_buffer_len(far, 0));
    OK(comms_port_get_config(far, &config));
    CHECK(config.baud == 9600);
    OK(comms_port_close(far));
}

static unsigned char next_byte(uint64_t *state)
{
    *state = *state * 6364136223846793005u + 1442695040888963407u;
    return (unsigned char)(*state >> 56);
}

static void echo(comms_port *port, size_t total)
{
    static unsigned char block[1 << 16];
    uint64_t out = 1, in = 1;

    for (size_t done = 0, len; done < total; done += sizeof block) {
        for (size_t i = 0; i < sizeof block; i++)
            block[i] = next_byte(&out);
        OK(comms_port_send(port, block, sizeof block, NULL));
        for (size_t left = sizeof block; left > 0; left -= len) {
            OK(comms_port_read(port, block, left, &len));
            for (size_t i = 0; i < len; i++)
                CHECK(block[i] == next_byte(&in));
        }
    }
    OK(comms_port_close(port));
}

int main(int argc, char **argv)
{
    OK(comms_session_open(&session));
    if (argc == 3) {
        echo(open_port(argv[1], COMMS_ACCESS_EXCLUSIVE), (size_t)atol(argv[2]));
    } else {
        comms_port *near = open_port("LOOPBACK::0", COMMS_ACCESS_SHARED);
        comms_port *far = open_port("LOOPBACK::1", COMMS_ACCESS_SHARED);
        arbitration();
        settings(near, far);
        lines(near, far);
        transfers(near, far);
        serving(near, far);
        offering();
        bus();
        OK(comms_port_close(near) || comms_port_close(far));
    }
    comms_session_close(session);
    return 0;
}
