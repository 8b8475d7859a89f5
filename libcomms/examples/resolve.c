// Prints the addresses of a name, as the default connection's DNS servers give them: resolve NAME
#include <comms.h>
#include <netdb.h>
#include <stdio.h>

int main(int argc, char **argv) {
    comms_session *session = NULL;
    comms_host *host = NULL;
    if (argc != 2) {
        fputs("usage: resolve NAME\n", stderr);
        return 2;
    }

    int error = comms_session_open(&session);
    if (!error)
        error = comms_resolve_name(session, NULL, argv[1], 5000, &host);
    if (error)
        fprintf(stderr, "%s\n", comms_last_error());

    struct sockaddr_storage address;
    char text[NI_MAXHOST];
    for (size_t i = 0; i < comms_host_address_count(host); i++) {
        if (!comms_host_address(host, i, 0, &address) &&
            !getnameinfo((struct sockaddr *)&address, sizeof address, text, sizeof text,
                         NULL, 0, NI_NUMERICHOST))
            printf("%s %s\n", comms_host_name(host, 0), text);
    }
    comms_host_free(host);
    comms_session_close(session);
    return error != 0;
}
