// A program that is meant to outlive an upgrade. For each line of its input it reads a setting,
// uses a serial port and asks the lab's server which uplink it came by, and prints one line.
// It uses only calls that the first release had.

#include <comms.h>
#include <stdio.h>

#define NAMING_PORT 13

struct handles {
    comms_session *session;
    comms_database *database;
    comms_port *near;
    comms_port *far;
};

static int32_t open_all(struct handles *all)
{
    int32_t status = comms_database_open(all->session, 0, &all->database);
    if (!status)
        status = comms_port_open(all->session, "LOOPBACK::0", COMMS_ACCESS_SHARED,
                                 COMMS_ROLE_DTE, &all->near);
    if (!status)
        status = comms_port_open(all->session, "LOOPBACK::1", COMMS_ACCESS_SHARED,
                                 COMMS_ROLE_DTE, &all->far);
    return status;
}

static int32_t reconnect(struct handles *all)
{
    struct handles old = *all;

    int32_t status = comms_session_reconnect(old.session, &all->session);
    if (status)
        return status;
    comms_port_close(old.near);
    comms_port_close(old.far);
    comms_database_close(old.database);
    comms_session_close(old.session);
    return open_all(all);
}

static int32_t work(const struct handles *all, const struct sockaddr *server)
{
    char name[256] = "";
    char serial[5] = "";
    char uplink[8] = "";
    comms_socket *socket = NULL;
    size_t len;

    int32_t status = comms_database_read_text(all->database, "IAP", 1, "Name", name, sizeof name);
    if (!status)
        status = comms_port_send(all->near, "ping", sizeof serial - 1, NULL);
    if (!status)
        status = comms_port_read_full(all->far, serial, sizeof serial - 1, &len);
    if (!status)
        status = comms_socket_open(all->session, COMMS_FAMILY_INET, COMMS_PROTOCOL_TCP, &socket);
    if (!status)
        status = comms_socket_connect(socket, server);
    if (!status)
        status = comms_socket_recv(socket, uplink, sizeof uplink - 1, COMMS_RECV_EXACT, &len, NULL);
    if (!status)
        printf("%s %s %s\n", name, serial, uplink);
    comms_socket_close(socket);
    return status;
}

int main(int argc, char **argv)
{
    struct handles all = { 0 };
    struct sockaddr_storage server;
    char line[16];

    if (argc != 2)
        return 2;
    int32_t status = comms_address_parse(argv[1], NAMING_PORT, &server);
    if (!status)
        status = comms_session_open(&all.session);
    if (!status)
        status = open_all(&all);
    while (!status && fgets(line, sizeof line, stdin)) {
        status = work(&all, (struct sockaddr *)&server);
        if (status == COMMS_ERR_SERVER_TERMINATED) {
            printf("reconnected: ");
            status = reconnect(&all);
            if (!status)
                status = work(&all, (struct sockaddr *)&server);
        }
        fflush(stdout);
    }
    if (status)
        printf("error %d: %s\n", status, comms_last_error());
    return status != 0;
}
