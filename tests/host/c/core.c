// Sessions, chains, the poker and sockets, through the C ABI.

#include <netinet/in.h>
#include <unistd.h>

#include "check.h"

#if COMMS_VERSION_NUMBER < COMMS_VERSION_OF(0, 1, 0)
#error the preprocessor must be able to compare versions
#endif

static comms_session *session;

static comms_socket *bound(uint32_t protocol, struct sockaddr_storage *address)
{
    comms_socket *socket;
    OK(comms_socket_open(session, COMMS_FAMILY_INET, protocol, &socket));
    OK(comms_address_parse("127.0.0.1", 0, address));
    OK(comms_socket_bind(socket, (struct sockaddr *)address));
    comms_socket_info info;
    OK(comms_socket_get_info(socket, &info));
    CHECK(info.name[0]);
    CHECK(info.peer.ss_family == AF_UNSPEC);
    CHECK(info.sent == 0);
    *address = info.local;
    return socket;
}

static void bad_arguments(void)
{
    comms_socket *socket = NULL;
    struct sockaddr_storage address;

    CHECK(comms_session_ping(NULL) == COMMS_ERR_ARGUMENT);
    CHECK(comms_socket_open(session, 2, COMMS_PROTOCOL_TCP, &socket) == COMMS_ERR_ARGUMENT);
    CHECK(socket == NULL);
    CHECK(strcmp(comms_last_error(), "2 is not a valid Family") == 0);
    CHECK(comms_socket_open(session, COMMS_FAMILY_INET, COMMS_PROTOCOL_TCP, NULL)
          == COMMS_ERR_ARGUMENT);
    CHECK(comms_address_parse("not an address", 1, &address) == COMMS_ERR_BAD_NAME);
    CHECK(comms_chain_len(NULL) == 0);
    CHECK(comms_request_id(NULL) == 0);
    OK(comms_socket_close(NULL));
}

static void listings(void)
{
    comms_protocol_info protocols[2];
    comms_pool_info pool;
    uint64_t total, free_bytes;
    size_t count;

    OK(comms_session_protocols(session, protocols, 2, &count));
    CHECK(count == 7);
    CHECK(strcmp(protocols[1].name, "udp") == 0);
    OK(comms_session_start_protocol(session, COMMS_FAMILY_INET6, COMMS_PROTOCOL_UDP));
    OK(comms_session_find_protocol(session, "udp6", protocols));
    CHECK(protocols[0].loaded);
    CHECK(protocols[0].max_message == 65527);
    OK(comms_session_stop_protocol(session, COMMS_FAMILY_INET6, COMMS_PROTOCOL_UDP));
    OK(comms_session_pools(session, &pool, 1, &count));
    OK(comms_session_mbuf_space(session, &total, &free_bytes));
    CHECK(count == 1);
    CHECK(pool.size == 4);
    CHECK(total == 4 * pool.total);
    CHECK(free_bytes == total);
}

static void chains(void)
{
    comms_chain *chain, *rest, *copy;
    comms_poker *poker;
    const uint8_t *header;
    uint8_t *body;
    char text[16] = "";

    OK(comms_debug_fail_mbuf_allocation_after(session, 0));
    CHECK(comms_chain_alloc(session, 3, 1, &chain) == COMMS_ERR_NO_MEMORY);
    OK(comms_chain_alloc(session, 3, 1, &chain));
    CHECK(comms_chain_headroom(chain) == 1);
    OK(comms_chain_fill(chain, '-'));
    OK(comms_chain_copy_in(chain, 1, "+", 1));
    OK(comms_chain_prepend(chain, "xxab", 4));
    OK(comms_chain_extend(chain, "cdefg", 5));
    OK(comms_chain_trim_start(chain, 2));
    OK(comms_chain_split(chain, 5, &rest));
    OK(comms_chain_append(rest, chain));
    OK(comms_chain_copy(rest, 0, 10, 0, &copy));
    comms_chain_free(rest);

    OK(comms_poker_new(copy, &poker));
    CHECK(comms_poker_at_begin(poker));
    CHECK(comms_poker_remainder(poker) == 4);
    OK(comms_poker_reference(poker, 6, &header));
    OK(comms_poker_skip(poker, 6));
    OK(comms_poker_reference_and_skip(poker, 3, &body));
    body[0] = 'B';
    CHECK(comms_poker_skip(poker, 2) == COMMS_ERR_EOF);
    CHECK(memcmp(header, "cdefga", 6) == 0);
    comms_poker_free(poker);
    OK(comms_chain_align(copy, 10));
    OK(comms_chain_copy_out(copy, 0, text, sizeof text, NULL));
    CHECK(strcmp(text, "cdefgaB-+-") == 0);
    CHECK(comms_poker_is_extension_header(43));
    comms_chain_free(copy);
}

static void datagrams(void)
{
    struct sockaddr_storage address, from;
    comms_socket *socket = bound(COMMS_PROTOCOL_UDP, &address);
    struct iovec batch[] = {{"one", 3}, {"two", 3}};
    comms_request *request;
    comms_chain *chain;
    char text[8];
    size_t len;

    OK(comms_socket_send_batch(socket, batch, 2, (struct sockaddr *)&address));
    OK(comms_socket_recv(socket, text, sizeof text, 0, &len, &from));
    CHECK(len == 3);
    CHECK(memcmp(text, "one", 3) == 0);
    CHECK(memcmp(&from, &address, sizeof from) == 0);
    OK(comms_socket_submit_recv(socket, 1, 0, &request));
    OK(comms_socket_finish_recv(request, &chain, NULL, &len));
    CHECK(comms_chain_len(chain) == 1);
    CHECK(len == 2);
    OK(comms_socket_submit_send(socket, chain, (struct sockaddr *)&address, 0, &request));
    CHECK(comms_socket_finish_recv(request, &chain, NULL, NULL) == COMMS_ERR_ARGUMENT);
    OK(comms_socket_close(socket));
}

static void streams(void)
{
    struct sockaddr_storage address;
    comms_socket *listener = bound(COMMS_PROTOCOL_TCP, &address), *client, *server, *moved;
    comms_request *request;
    comms_session *other;
    char text[32];
    uint32_t ready;
    int64_t value;
    size_t len;
    int fd;

    OK(comms_socket_listen(listener, 1));
    OK(comms_socket_set_timeouts(listener, 1, -1));
    CHECK(comms_socket_accept(listener, &server, NULL) == COMMS_ERR_TIMED_OUT);
    OK(comms_socket_submit_accept(listener, &request));
    CHECK(comms_request_wait(request, 1) == COMMS_ERR_TIMED_OUT);
    OK(comms_socket_open(session, COMMS_FAMILY_INET, COMMS_PROTOCOL_TCP, &client));
    OK(comms_socket_connect(client, (struct sockaddr *)&address));
    OK(comms_socket_finish_accept(request, &server, NULL));

    OK(comms_socket_submit_select(server, COMMS_SELECT_READ, &request));
    OK(comms_socket_cancel(server, COMMS_SOCKET_OPERATION_SELECT));
    CHECK(comms_socket_finish_select(request, &ready) == COMMS_ERR_CANCEL);
    OK(comms_socket_set_option(client, COMMS_OPTION_NO_DELAY, 1));
    OK(comms_socket_write(client, "data", 4, &len));
    OK(comms_socket_flush(client));
    OK(comms_socket_shutdown(client, COMMS_SHUTDOWN_NORMAL));
    OK(comms_socket_select(server, COMMS_SELECT_READ, &ready));
    OK(comms_socket_option(server, COMMS_OPTION_BYTES_PENDING, &value));
    CHECK(len == 4);
    CHECK(ready == COMMS_SELECT_READ);
    CHECK(value == 4);

    CHECK(comms_socket_offer_to(server, getuid(), text, 2) == COMMS_ERR_OVERFLOW);
    OK(comms_socket_offer_to(server, getuid(), text, sizeof text));
    OK(comms_session_reconnect(session, &other));
    OK(comms_socket_take_over(other, text, &moved));
    comms_session_close(other);
    OK(comms_socket_into_fd(moved, &fd));
    CHECK(read(fd, text, sizeof text) == 4);
    CHECK(read(fd, text, sizeof text) == 0);
    close(fd);
    OK(comms_socket_close(server));
    OK(comms_socket_close(client));
    OK(comms_socket_close(listener));
}

static void by_name(void)
{
    struct sockaddr_storage address;
    comms_socket *listener = bound(COMMS_PROTOCOL_TCP, &address), *client;
    uint16_t port = ntohs(((struct sockaddr_in *)&address)->sin_port);
    comms_socket_info info;

    CHECK(comms_socket_connect_host(session, "localhost", port, -1, &client)
          == COMMS_ERR_COULD_NOT_CONNECT);
    OK(comms_socket_listen(listener, 1));
    // Nothing listens at the name's IPv6 address, which is tried too.
    OK(comms_socket_connect_host(session, "localhost", port, 60000, &client));
    OK(comms_socket_get_info(client, &info));
    CHECK(memcmp(&info.peer, &address, sizeof address) == 0);
    OK(comms_socket_close(client));
    OK(comms_socket_close(listener));
}

// The header refuses these spellings, but a number can still arrive in a variable.
static void posix_numbers(void)
{
    uint32_t stream = SOCK_STREAM, datagram = SOCK_DGRAM;
    struct sockaddr_storage address;
    comms_socket *socket;

    CHECK(comms_socket_open(session, COMMS_FAMILY_INET, datagram, &socket) == COMMS_ERR_ARGUMENT);
    CHECK(strstr(comms_last_error(), "give COMMS_PROTOCOL_UDP"));
    OK(comms_socket_open(session, COMMS_FAMILY_INET, stream, &socket));
    OK(comms_address_parse("127.0.0.1", 80, &address));
    CHECK(comms_socket_send(socket, "GET / HTTP/1.0", 14, (struct sockaddr *)&address, 0,
        NULL) != 0);
    CHECK(strstr(comms_last_error(), "for SOCK_STREAM, give COMMS_PROTOCOL_TCP"));
    CHECK(comms_socket_listen(socket, 1) != 0);
    CHECK(strstr(comms_last_error(), "for SOCK_STREAM, give COMMS_PROTOCOL_TCP"));
    OK(comms_socket_close(socket));
}

static void service(void)
{
    comms_service_info info;
    comms_client_info clients[4];
    uint64_t number;
    size_t count;
    char *events;

    OK(comms_session_get_service_info(session, &info));
    CHECK(!strcmp(info.version, comms_version()));
    CHECK(info.pid != 0);
    CHECK(info.clients >= 1);
    CHECK(info.memory_bytes > 0);
    CHECK(info.memory_bytes < info.memory_budget);
    OK(comms_session_number(session, &number));
    OK(comms_session_clients(session, clients, 4, &count));
    while (count > 0 && clients[count - 1].session != number)
        count--;
    CHECK(count > 0);
    CHECK(clients[count - 1].pid == (uint32_t)getpid());
    OK(comms_session_recent_events(session, &events));
    comms_text_free(events);
}

int main(void)
{
    comms_leak_mark *mark;

    CHECK(comms_session_open_with("/nonexistent", 0, 0, 0, &session) == COMMS_ERR_NOT_FOUND);
    OK(comms_session_open_with(NULL, 8, 0, 0, &session));
    OK(comms_debug_mark(session, &mark));
    bad_arguments();
    listings();
    service();
    chains();
    datagrams();
    OK(comms_leak_mark_check(mark));
    comms_leak_mark_free(mark);
    streams();
    by_name();
    posix_numbers();
    CHECK(strcmp(comms_version(), COMMS_VERSION) == 0);
    CHECK(comms_version_number() == COMMS_VERSION_NUMBER);
    comms_session_close(session);
    puts(comms_version());
    return 0;
}
