// Copies standard input to a TCP server and the server to standard output, from one poll() loop and
// with no copy between the program and the service: event_loop 127.0.0.1 7

#include <comms.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define CHUNK 65536

static comms_session *session;
static comms_socket *server;
static comms_request *sending, *receiving;
static bool input_open = true;

static void check(int status)
{
    if (status != 0) {
        fprintf(stderr, "event_loop: %s\n", comms_last_error());
        exit(1);
    }
}

static void send_input(void)
{
    comms_chain *chain;
    size_t room;

    check(comms_chain_alloc(session, CHUNK, 0, &chain));
    void *buffer = comms_chain_chunk_at(chain, 0, &room);
    ssize_t count = read(STDIN_FILENO, buffer, room);
    if (count > 0) {
        check(comms_chain_resize(chain, (size_t)count));
        check(comms_socket_submit_send(server, chain, NULL, 0, &sending));
    } else {
        comms_chain_free(chain);
        input_open = false;
        check(comms_socket_submit_shutdown(server, COMMS_SHUTDOWN_STOP_OUTPUT, &sending));
    }
}

static void print_received(void)
{
    comms_chain *chain;
    size_t offset = 0, len;
    void *chunk;

    int status = comms_socket_finish_recv(receiving, &chain, NULL, NULL);
    receiving = NULL;
    if (status == COMMS_ERR_EOF)
        return;
    check(status);
    check(comms_socket_submit_recv(server, CHUNK, 0, &receiving));
    for (; (chunk = comms_chain_chunk_at(chain, offset, &len)) != NULL; offset += len)
        fwrite(chunk, 1, len, stdout);
    fflush(stdout);
    comms_chain_free(chain);
}

int main(int argc, char **argv)
{
    struct sockaddr_storage address;
    int session_fd;
    uint64_t id;

    if (argc != 3) {
        fputs("usage: event_loop IPV4 PORT\n", stderr);
        return 2;
    }
    check(comms_address_parse(argv[1], (uint16_t)atoi(argv[2]), &address));
    check(comms_session_open(&session));
    check(comms_session_poll_fd(session, &session_fd));
    check(comms_socket_open(session, COMMS_FAMILY_INET, COMMS_PROTOCOL_TCP, &server));
    check(comms_socket_connect(server, (struct sockaddr *)&address));
    check(comms_socket_submit_recv(server, CHUNK, 0, &receiving));

    while (receiving != NULL) {
        // Input is read only while no send is under way. poll() ignores a negative descriptor.
        int input_fd = input_open && sending == NULL ? STDIN_FILENO : -1;
        struct pollfd fds[] = {{session_fd, POLLIN, 0}, {input_fd, POLLIN, 0}};
        poll(fds, 2, -1);
        if (fds[1].revents != 0)
            send_input();
        for (;;) {
            check(comms_session_completed(session, 0, &id));
            if (id == 0)
                break;
            if (id == comms_request_id(receiving)) {
                print_received();
            } else if (id == comms_request_id(sending)) {
                check(comms_request_finish(sending));
                sending = NULL;
            }
        }
    }
    comms_request_free(sending);
    check(comms_socket_close(server));
    comms_session_close(session);
    return 0;
}
