// Captures through the C ABI.

#include "check.h"

#include <time.h>

static void expect_packet(comms_packets *packets, uint32_t heading, const char *text) {
    comms_packet_info info;
    const uint8_t *data = comms_packets_at(packets, 0, &info);
    CHECK(data);
    CHECK(info.captured == strlen(text));
    CHECK(memcmp(data, text, info.captured) == 0);
    CHECK(info.heading == heading);
    CHECK(info.length == info.captured);
    CHECK(info.lost == 0);
    CHECK(llabs((long long)(info.time_ns / 1000000000) - time(NULL)) < 600);
    CHECK(comms_packets_at(packets, 1, NULL) == NULL);
    comms_packets_free(packets);
}

int main(void) {
    comms_session *session;
    comms_capture *capture;
    comms_port *ours, *theirs;
    comms_packets *packets;
    comms_request *request;
    bool privileged;
    char reply[2];
    size_t len;

    OK(comms_session_open(&session));
    CHECK(comms_session_is_privileged(session, &privileged) == 0);
    CHECK(privileged);
    CHECK(comms_capture_open_connection(session, "nowhere", &capture) == COMMS_ERR_NOT_FOUND);
    CHECK(comms_capture_open_port(session, NULL, &capture) == COMMS_ERR_ARGUMENT);
    OK(comms_capture_open_port(session, "LOOPBACK::0", &capture));
    CHECK(comms_capture_read(capture, 1, &packets) == COMMS_ERR_TIMED_OUT);

    OK(comms_port_open(session, "LOOPBACK::0", COMMS_ACCESS_SHARED, COMMS_ROLE_DTE, &ours));
    OK(comms_port_open(session, "LOOPBACK::1", COMMS_ACCESS_SHARED, COMMS_ROLE_DTE, &theirs));
    OK(comms_port_send(ours, "ATI\r", 4, NULL));
    OK(comms_capture_read(capture, -1, &packets));
    expect_packet(packets, COMMS_HEADING_SENT, "ATI\r");

    OK(comms_capture_submit_read(capture, &request));
    OK(comms_port_send(theirs, "OK", 2, NULL));
    OK(comms_port_read_full(ours, reply, sizeof reply, &len));
    OK(comms_capture_finish_read(request, &packets));
    expect_packet(packets, COMMS_HEADING_RECEIVED, "OK");

    OK(comms_port_close(ours));
    OK(comms_port_close(theirs));
    comms_capture_close(capture);
    comms_session_close(session);
    return 0;
}
