// Adds entries to the service's log. Switch them on with: comms log enable tracker
#include <comms.h>
#include <stdio.h>
#include <string.h>

int main(void) {
    static const char sentence[] = "$GPGGA,,,,,,0,00,,,M,,M,,*66\r\n";
    comms_session *session = NULL;
    bool written = false;

    int error = comms_session_open(&session);
    if (!error)
        error = comms_log_write(session, "tracker", "gps", "no fix for 30 s", &written);
    if (!error && written)
        error = comms_log_write_data(session, "tracker", "gps", sentence, strlen(sentence), NULL);

    if (error)
        fprintf(stderr, "%s\n", comms_last_error());
    else
        puts(written ? "logged" : "the tag is off");
    comms_session_close(session);
    return error != 0;
}
