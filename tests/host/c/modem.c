// Modems through the C ABI. The service has one access point, "modem", on the test modem.

#include "check.h"

int main(void) {
    comms_session *session;
    comms_modem_info modems[2], info;
    comms_request *request;
    size_t count;
    char *answer;
    bool accepted;

    OK(comms_session_open(&session));
    OK(comms_modem_list(session, modems, 2, &count));
    CHECK(count == 1);
    OK(comms_modem_describe(session, modems[0].name, -1, &info));
    CHECK(!strcmp(info.model, "TM-1"));
    CHECK(!strcmp(info.sim, "ready"));
    CHECK(info.signal_dbm == -73);

    OK(comms_modem_command(session, "modem", "AT+CSQ", NULL, 30000, &answer, &accepted));
    CHECK(accepted);
    CHECK(!strcmp(answer, "+CSQ: 20,99\nOK\n"));
    comms_text_free(answer);

    OK(comms_modem_submit_command(session, "modem", "AT+NONSENSE", NULL, 30000, &request));
    OK(comms_modem_finish_command(request, &answer, &accepted));
    CHECK(!accepted);
    comms_text_free(answer);

    CHECK(comms_modem_describe(session, "nothing", -1, &info) != 0);
    comms_session_close(session);
    return 0;
}
