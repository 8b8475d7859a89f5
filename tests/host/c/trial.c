// A trial through the C ABI. The argument is the service's c32start.ini, which sets a port to 9600.

#include "check.h"

int main(int argc, char **argv) {
    comms_session *session;
    comms_config_status status;
    char *text;

    CHECK(argc == 2);
    OK(comms_session_open(&session));
    CHECK(comms_trial_confirm(session) == COMMS_ERR_NOT_READY);
    OK(comms_trial_begin(session, 3600));
    OK(comms_config_get_status(session, &status));
    CHECK(status.in_trial);
    CHECK(status.trial_left_ms > 0);
    CHECK(!*status.fault);

    FILE *file = fopen(argv[1], "w");
    CHECK(file);
    fputs("[COMM::0]\nBaud = 4800\n", file);
    OK(fclose(file));
    OK(comms_config_reload(session, false, &text));
    CHECK(!strcmp(text, "[COMM::0] Baud = 4800 (was 9600)\n"));
    comms_text_free(text);

    OK(comms_trial_roll_back(session, NULL));
    OK(comms_config_get_text(session, &text));
    CHECK(strstr(text, "Baud = 9600"));
    comms_text_free(text);
    OK(comms_config_get_status(session, &status));
    CHECK(!status.in_trial);
    CHECK(strstr(status.fault, "rolled back"));

    OK(comms_trial_begin(session, 3600));
    OK(comms_trial_confirm(session));
    comms_session_close(session);
    return 0;
}
