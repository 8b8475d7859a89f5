// The resolvers and the net database from C. It runs in the network lab, where server.lab has an
// address and a service.

#include "check.h"

#include <arpa/inet.h>

static bool has_address(const comms_host *host, size_t index, const char *literal) {
    struct sockaddr_storage found, wanted;
    OK(comms_host_address(host, index, 80, &found));
    OK(comms_address_parse(literal, 80, &wanted));
    return memcmp(&found, &wanted, sizeof(struct sockaddr_in)) == 0;
}

static void servers(comms_session *session) {
    comms_connection *connection;
    comms_request *request;
    comms_host *host;
    OK(comms_connection_open(session, &connection));
    CHECK(comms_resolve_name(session, connection, "www.lab", -1, &host) == COMMS_ERR_NOT_READY);
    OK(comms_connection_start(connection, "backup", NULL, -1));

    OK(comms_resolve_submit_name(session, connection, "www.lab", &request));
    OK(comms_resolve_finish(request, &host));
    CHECK(!strcmp(comms_host_name(host, 0), "server.lab"));
    CHECK(!strcmp(comms_host_name(host, 1), "www.lab"));
    CHECK(!comms_host_name(host, 2));
    CHECK(comms_host_address_count(host) == 1);
    CHECK(has_address(host, 0, "198.51.100.1"));
    struct sockaddr_storage address;
    CHECK(comms_host_address(host, 1, 0, &address) == COMMS_ERR_NOT_FOUND);
    OK(comms_host_address(host, 0, 0, &address));
    comms_host_free(host);

    OK(comms_resolve_address(session, connection, (struct sockaddr *)&address, -1, &host));
    CHECK(!strcmp(comms_host_name(host, 0), "server.lab"));
    comms_host_free(host);
    OK(comms_resolve_submit_address(session, connection, (struct sockaddr *)&address, &request));
    comms_request_free(request);
    CHECK(comms_resolve_name(session, connection, "nothing.lab", -1, &host) == COMMS_ERR_NOT_FOUND);

    comms_socket *socket;
    char link[7];
    size_t len;
    OK(comms_connection_connect_host(connection, "www.lab", 13, 60000, &socket));
    OK(comms_socket_recv(socket, link, sizeof link, COMMS_RECV_EXACT, &len, NULL));
    CHECK(memcmp(link, "uplink1", sizeof link) == 0);
    OK(comms_socket_close(socket));

    comms_dns_records *records;
    uint16_t priority, port;
    OK(comms_dns_submit_query(session, connection, "_mqtt._tcp.lab", COMMS_DNS_TYPE_SRV, &request));
    OK(comms_dns_finish_query(request, &records));
    CHECK(!strcmp(comms_dns_record(records, 0, NULL, &priority, NULL, &port), "server.lab"));
    CHECK(priority == 10);
    CHECK(port == 1883);
    CHECK(!comms_dns_record(records, 1, NULL, NULL, NULL, NULL));
    comms_dns_records_free(records);
    CHECK(comms_dns_query(session, connection, "server.lab", 999, -1, &records)
          == COMMS_ERR_ARGUMENT);
    comms_connection_close(connection);
}

static void local_names(comms_session *session) {
    struct sockaddr_storage address;
    comms_host *host;
    OK(comms_address_parse("192.0.2.7", 0, &address));
    OK(comms_netdb_add(session, "plc", (struct sockaddr *)&address));
    OK(comms_netdb_query(session, "PLC", &host));
    CHECK(has_address(host, 0, "192.0.2.7"));
    comms_host_free(host);
    OK(comms_netdb_remove(session, "plc", NULL));
    CHECK(comms_netdb_query(session, "plc", &host) == COMMS_ERR_NOT_FOUND);

    char name[65];
    uint16_t port;
    OK(comms_service_register(session, "udp", "telemetry", 40123));
    OK(comms_service_by_name(session, "udp", "telemetry", &port));
    CHECK(comms_service_by_port(session, "udp", port, name, 4) == COMMS_ERR_OVERFLOW);
    OK(comms_service_by_port(session, "udp", 40123, name, sizeof name));
    CHECK(!strcmp(name, "telemetry"));
    OK(comms_service_remove(session, "udp", name));

    OK(comms_session_set_host_name(session, "gateway-7"));
    OK(comms_session_host_name(session, name, sizeof name));
    CHECK(!strcmp(name, "gateway-7"));
    CHECK(comms_resolve_name(session, NULL, NULL, -1, &host) == COMMS_ERR_ARGUMENT);
}

int main(void) {
    comms_session *session;
    OK(comms_session_open(&session));
    servers(session);
    local_names(session);
    comms_session_close(session);
    return 0;
}
