// Prints what a server sends, and connects again whenever the link changes: online 192.0.2.1 13
// Build: cc online.c $(pkg-config --cflags --libs comms)

#include <comms.h>
#include <stdio.h>
#include <stdlib.h>

// Returns at once when the link is lost or the connection moves.
static int print_data(comms_connection *connection, struct sockaddr *server, const char *iap)
{
    comms_socket *socket = NULL;
    char data[1024];
    size_t len;

    int status = comms_connection_open_socket(connection, COMMS_FAMILY_INET, COMMS_PROTOCOL_TCP,
                                              &socket);
    if (!status)
        status = comms_socket_connect(socket, server);
    while (!status) {
        status = comms_socket_recv(socket, data, sizeof data, 0, &len, NULL);
        if (status)
            break;
        printf("%s: %.*s", iap, (int)len, data);
        fflush(stdout);
    }
    fprintf(stderr, "online: %s\n", comms_last_error());
    comms_socket_close(socket);
    return status;
}

int main(int argc, char **argv)
{
    comms_session *session = NULL;
    comms_connection *connection = NULL;
    comms_progress progress = { 0 };
    struct sockaddr_storage server;

    if (argc != 3) {
        fputs("usage: online IPV4 PORT\n", stderr);
        return 2;
    }
    int failed = comms_address_parse(argv[1], (uint16_t)atoi(argv[2]), &server)
        || comms_session_open(&session)
        || comms_connection_open(session, &connection)
        || comms_connection_start(connection, NULL, NULL, -1);
    // Every up and every move is this stage. Stages with an error come too.
    while (!failed && !progress.is_final) {
        failed = comms_connection_next_progress(connection, COMMS_STAGE_LINK_LAYER_OPEN, -1,
                                                &progress);
        if (failed)
            break;
        if (progress.error)
            fprintf(stderr, "online: %s\n", progress.message);
        else if (print_data(connection, (struct sockaddr *)&server, progress.iap) == COMMS_ERR_EOF)
            break;
    }
    if (failed)
        fprintf(stderr, "online: %s\n", comms_last_error());

    comms_connection_close(connection);
    comms_session_close(session);
    return failed || progress.is_final;
}
