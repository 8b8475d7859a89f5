// A signal handler ends blocking calls, whichever thread it runs on, and nothing is lost.

#include <pthread.h>
#include <signal.h>

#include "check.h"

static comms_interrupter *interrupter;
static comms_session *session;
static comms_port *near, *far;

static void on_signal(int number)
{
    (void)number;
    comms_interrupter_raise(interrupter);
}

static void *read_until_interrupted(void *port)
{
    char byte;
    size_t len;

    CHECK(comms_port_read(port, &byte, 1, &len) == COMMS_ERR_CANCEL);
    return NULL;
}

static pthread_t start_reading(comms_port *port)
{
    comms_port_state state;
    pthread_t thread;

    OK(pthread_create(&thread, NULL, read_until_interrupted, port));
    do {
        OK(comms_port_debug_state(port, &state));
    } while (state.pending_reads == 0);
    return thread;
}

static void every_waiting_thread_is_ended(void)
{
    // The first is asleep before the session has an interrupter.
    pthread_t first = start_reading(near);
    OK(comms_interrupter_new(session, &interrupter));
    pthread_t second = start_reading(far);
    OK(raise(SIGUSR1));
    OK(pthread_join(first, NULL));
    OK(pthread_join(second, NULL));
    CHECK(comms_interrupter_is_raised(interrupter));
    comms_interrupter_clear(interrupter);

    pthread_t signalled = start_reading(near);
    OK(pthread_kill(signalled, SIGUSR1));
    OK(pthread_join(signalled, NULL));
    comms_interrupter_clear(interrupter);
}

static void a_signal_before_the_call_is_not_missed(void)
{
    comms_request *request;
    uint64_t id;

    OK(comms_port_notify_break(far, &request));
    OK(raise(SIGUSR1));
    read_until_interrupted(near);
    CHECK(comms_request_wait(request, -1) == COMMS_ERR_CANCEL);
    CHECK(comms_session_completed(session, -1, &id) == COMMS_ERR_CANCEL);
    OK(comms_session_completed(session, 0, &id));
    OK(comms_session_ping(session));
    comms_interrupter_clear(interrupter);
    // Only the wait was ended, and not the request.
    OK(comms_port_send_break(near, 1000));
    OK(comms_request_finish(request));
}

static void queued_writes_stay_whole(void)
{
    static unsigned char data[1 << 20];
    size_t sent = 0, len;
    int status;

    for (size_t i = 0; i < sizeof data; i++)
        data[i] = (unsigned char)(i % 251);
    OK(raise(SIGUSR1));
    // Nobody reads, so the writes fill every buffer and then one has to wait.
    while ((status = comms_port_write(near, data + sent, sizeof data - sent, &len)) == 0)
        sent += len;
    CHECK(status == COMMS_ERR_CANCEL);
    CHECK(sent > 0);
    comms_interrupter_clear(interrupter);

    unsigned char *received = malloc(sent);
    OK(comms_port_read_full(far, received, sent, &len));
    CHECK(memcmp(received, data, sent) == 0);
    OK(comms_port_flush(near));
    free(received);
}

int main(void)
{
    // With SA_RESTART the kernel takes up an interrupted system call again, which is the hard case.
    struct sigaction action = { .sa_handler = on_signal, .sa_flags = SA_RESTART };

    OK(sigaction(SIGUSR1, &action, NULL));
    OK(comms_session_open(&session));
    OK(comms_port_open(session, "LOOPBACK::0", COMMS_ACCESS_EXCLUSIVE, COMMS_ROLE_DTE, &near));
    OK(comms_port_open(session, "LOOPBACK::1", COMMS_ACCESS_EXCLUSIVE, COMMS_ROLE_DTE, &far));
    every_waiting_thread_is_ended();
    a_signal_before_the_call_is_not_missed();
    queued_writes_stay_whole();
    OK(comms_port_close(near));
    OK(comms_port_close(far));
    comms_session_close(session);
    comms_interrupter_raise(interrupter);
    comms_interrupter_free(interrupter);
    return 0;
}
