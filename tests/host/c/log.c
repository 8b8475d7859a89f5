// The log's settings through the C ABI. The argument is the path of the log.

#include "check.h"

int main(int argc, char **argv) {
    comms_session *session;
    comms_log_settings settings;
    comms_log_rule rules[4];
    char *events;
    size_t count;

    OK(comms_session_open(&session));
    OK(comms_session_get_log_settings(session, &settings));
    CHECK(argc == 2);
    CHECK(!strcmp(settings.output, argv[1]));
    CHECK(strstr(argv[1], settings.folder) == argv[1]);
    CHECK(strstr(settings.config_file, "commsdbg.ini"));
    CHECK(!*settings.config_error);
    CHECK(settings.synchronous);

    OK(comms_log_set_enabled(session, "app", "noisy", false));
    CHECK(comms_session_log_rules(session, rules, 4, &count) == 0);
    CHECK(count == 3);
    CHECK(!strcmp(rules[0].subsystem, "app"));
    CHECK(!strcmp(rules[0].component, "*"));
    CHECK(rules[0].enabled);
    CHECK(!strcmp(rules[1].component, "noisy"));
    CHECK(!rules[1].enabled);
    CHECK(!rules[1].is_folder);
    CHECK(!strcmp(rules[2].subsystem, "net"));
    CHECK(rules[2].enabled);
    CHECK(rules[2].is_folder);

    OK(comms_session_recent_events(session, &events));
    CHECK(strstr(events, "#Logging started") == events);
    CHECK(strstr(events, "switched the tag app noisy off\r\n"));
    comms_text_free(events);
    comms_session_close(session);
    return 0;
}
