// Every call of the connection ABI, against the access points "primary" (1) and "backup" (2).

#include <netinet/in.h>

#include "../../host/c/check.h"

#define PATIENCE 60000

static void describe(comms_session *session, comms_connection *connection)
{
    comms_connection_info info, links[2];
    comms_access_point_info points[2];
    comms_link_address addresses[4];
    comms_sub_connection_info subs[2];
    char text[64];
    uint32_t number;
    size_t count;
    bool flag;

    OK(comms_connection_get_info(connection, &info));
    CHECK(!strcmp(info.iap, "primary") && !strcmp(info.interface_name, "wan0"));
    CHECK(info.state == COMMS_LINK_STATE_UP && info.bearer == COMMS_BEARER_LAN);
    OK(comms_session_connections(session, links, 2, &count));
    CHECK(count == 1 && links[0].iap_id == 1);
    OK(comms_session_access_points(session, points, 2, &count));
    CHECK(count == 2 && points[1].rank == 2 && !strcmp(points[1].device, "wan1"));
    CHECK(points[0].online && !points[0].unproven && !points[1].online);
    OK(comms_connection_addresses(connection, addresses, 4, &count));
    CHECK(count == 3 && addresses[0].prefix == 24 && addresses[2].kind == COMMS_LINK_ADDRESS_DNS);
    CHECK(ntohl(((struct sockaddr_in *)&addresses[1].address)->sin_addr.s_addr) == 0x0a0a0001);
    OK(comms_connection_sub_connections(connection, subs, 2, &count));
    CHECK(count == 2 && subs[0].id == 0 && subs[1].id != 0);
    OK(comms_connection_search_domains(connection, text, sizeof text));
    OK(comms_connection_ntp_servers(connection, text, sizeof text));
    CHECK(text[0] == '\0');
    OK(comms_connection_detail(connection, "lease_expires", text, sizeof text));
    CHECK(comms_connection_detail(connection, "operator", text, sizeof text) == COMMS_ERR_NOT_FOUND);

    OK(comms_connection_text_setting(connection, "LANBearer\\Device", text, sizeof text));
    CHECK(!strcmp(text, "wan0"));
    CHECK(comms_connection_text_setting(connection, "LANBearer\\Device", text, 4) == COMMS_ERR_OVERFLOW);
    OK(comms_connection_uint_setting(connection, "IAP\\Id", &number));
    OK(comms_connection_bool_setting(connection, "LANService\\IpAddrFromServer", &flag));
    CHECK(number == 1 && flag);

    OK(comms_connection_set_timers_disabled(connection, true));
    OK(comms_connection_timers_disabled(connection, &flag));
    CHECK(flag);
    OK(comms_connection_set_external_traffic(connection, false));
    OK(comms_connection_external_traffic(connection, &flag));
    CHECK(!flag);
}

static void talk(comms_connection *connection)
{
    comms_socket *socket;
    comms_request *growth, *activity;
    comms_connection_socket sockets[1];
    comms_connection_client clients[1];
    struct sockaddr_storage server;
    char greeting[8];
    uint64_t bytes;
    size_t count;
    bool active;

    OK(comms_connection_submit_wait_for_bytes(connection, 8, COMMS_THRESHOLD_RECEIVED, &growth));
    OK(comms_connection_submit_wait_for_activity_change(connection, 100, false, &activity));
    OK(comms_address_parse("198.51.100.1", 13, &server));
    OK(comms_connection_open_socket(connection, COMMS_FAMILY_INET, COMMS_PROTOCOL_TCP, &socket));
    OK(comms_socket_connect(socket, (struct sockaddr *)&server));
    OK(comms_socket_recv(socket, greeting, sizeof greeting, COMMS_RECV_EXACT, &count, NULL));
    CHECK(!memcmp(greeting, "uplink0\n", 8));
    OK(comms_connection_finish_bytes(growth, &bytes));
    OK(comms_connection_finish_activity_change(activity, &active));
    CHECK(bytes >= 8 && active);
    OK(comms_connection_wait_for_activity_change(connection, 100, true, PATIENCE, &active));
    CHECK(comms_connection_wait_for_bytes(connection, 1u << 30, COMMS_THRESHOLD_TOTAL, 1, &bytes) == COMMS_ERR_TIMED_OUT);
    CHECK(comms_connection_wait_for_bytes(connection, 1, 4, 1, &bytes) == COMMS_ERR_ARGUMENT);

    OK(comms_connection_own_counters(connection, NULL, &bytes));
    CHECK(bytes == 8);
    OK(comms_connection_clients(connection, clients, 1, &count));
    CHECK(count == 1 && clients[0].sockets == 1 && clients[0].received == 8);
    OK(comms_connection_sockets(connection, sockets, 1, &count));
    CHECK(count == 1 && !strcmp(sockets[0].protocol, "tcp") && sockets[0].peer.ss_family == AF_INET);
    comms_socket_close(socket);
}

static void stop(comms_session *session, comms_connection *connection)
{
    comms_connection *clone, *monitor;
    comms_progress progress;
    comms_interface_event event;
    comms_sub_connection_event sub;
    comms_request *request;
    char name[32];

    OK(comms_connection_name(connection, name, sizeof name));
    OK(comms_connection_open_clone(session, name, &clone));
    OK(comms_connection_open(session, &monitor));
    OK(comms_connection_attach(monitor, 1, COMMS_ATTACH_MONITOR));
    CHECK(comms_connection_stop(monitor, 7, -1) == COMMS_ERR_ARGUMENT);
    OK(comms_connection_submit_next_interface_event(monitor, &request));
    OK(comms_connection_stop(monitor, COMMS_STOP_AUTHORITATIVE, -1));
    OK(comms_connection_finish_interface_event(request, &event));
    CHECK(!event.up && event.iap_id == 1);
    OK(comms_connection_next_sub_connection_event(monitor, PATIENCE, &sub));
    OK(comms_connection_submit_next_sub_connection_event(monitor, &request));
    OK(comms_connection_finish_sub_connection_event(request, &sub));
    CHECK(!sub.opened && sub.sub_connection.received > 8);
    OK(comms_connection_next_progress(clone, COMMS_STAGE_LINK_LAYER_CLOSED, PATIENCE, &progress));
    CHECK(progress.error == COMMS_ERR_CONNECTION_TERMINATED && progress.is_final && strstr(progress.message, "stopped"));
    OK(comms_connection_last_progress_error(connection, &progress));
    CHECK(progress.stage == COMMS_STAGE_LINK_LAYER_CLOSED);
    comms_connection_close(clone);
    comms_connection_close(monitor);
}

static void choose(comms_session *session, comms_connection *connection)
{
    comms_preferences overrides = { .dialog = COMMS_DIALOG_PROMPT, .bearers = COMMS_BEARER_LAN };
    comms_agent *agent;
    comms_prompt *prompt;
    comms_request *start, *request;
    comms_service_change change;

    OK(comms_agent_open(session, &agent));
    CHECK(comms_agent_next_prompt(agent, 1, &prompt) == COMMS_ERR_TIMED_OUT);
    OK(comms_agent_submit_next_prompt(agent, &request));
    OK(comms_connection_submit_start(connection, NULL, &overrides, &start));
    OK(comms_agent_finish_prompt(request, &prompt));
    CHECK(comms_prompt_question(prompt) == COMMS_QUESTION_CHOOSE && !strcmp(comms_prompt_iap(prompt), "primary"));
    CHECK(*comms_prompt_client(prompt) && !*comms_prompt_text(prompt) && !comms_prompt_choice(prompt, 2));
    CHECK(comms_agent_answer(agent, prompt, COMMS_ANSWER_CHOICE, NULL, NULL) == COMMS_ERR_ARGUMENT);
    OK(comms_agent_answer(agent, prompt, COMMS_ANSWER_CHOICE, comms_prompt_choice(prompt, 1), NULL));
    comms_prompt_free(prompt);
    comms_agent_close(agent);
    OK(comms_request_finish(start));

    OK(comms_connection_submit_next_service_change(connection, &request));
    OK(comms_connection_finish_service_change(request, &change));
    CHECK(!strcmp(change.iap, "backup") && !strcmp(change.service_type, "LANService"));
    OK(comms_connection_submit_stop(connection, COMMS_STOP_NORMAL, &request));
    OK(comms_request_finish(request));
}

int main(void)
{
    comms_preferences reserved = { .reserved = { 1 } };
    comms_session *session;
    comms_connection *connection;
    comms_request *request;
    comms_progress progress;

    // The layouts are the same for 32 and 64 bits, and are released.
    CHECK(sizeof(comms_preferences) == 64 && sizeof(comms_progress) == 768 && sizeof(comms_connection_info) == 312);
    OK(comms_session_open(&session));
    OK(comms_connection_open(session, &connection));
    CHECK(comms_connection_start(connection, NULL, &reserved, PATIENCE) == COMMS_ERR_ARGUMENT);
    OK(comms_connection_submit_next_progress(connection, COMMS_STAGE_LINK_LAYER_OPEN, &request));
    OK(comms_connection_start(connection, "primary", NULL, PATIENCE));
    OK(comms_connection_finish_progress(request, &progress));
    CHECK(progress.stage == COMMS_STAGE_LINK_LAYER_OPEN && !strcmp(progress.iap, "primary"));
    OK(comms_connection_progress(connection, &progress));
    CHECK(progress.error == 0 && progress.iap_id == 1);

    describe(session, connection);
    talk(connection);
    stop(session, connection);
    choose(session, connection);
    comms_connection_close(connection);
    comms_session_close(session);
    return 0;
}
