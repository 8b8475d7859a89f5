// A forked child and its parent's session leave each other alone.

#include <sys/wait.h>
#include <unistd.h>

#include "check.h"

static comms_session *session;
static comms_port *near, *far;
static comms_database *database;
static comms_request *reading;
static comms_chain *chain;

static void close_everything(void)
{
    comms_chain_free(chain);
    comms_request_free(reading);
    OK(comms_port_close(near));
    OK(comms_port_close(far));
    comms_database_close(database);
    comms_session_close(session);
}

static void child(void)
{
    comms_session *own;
    comms_chain *another;
    size_t len;
    int fd;

    CHECK(comms_session_ping(session) == COMMS_ERR_SESSION_CLOSED);
    CHECK(strstr(comms_last_error(), "fork"));
    CHECK(comms_session_poll_fd(session, &fd) == COMMS_ERR_SESSION_CLOSED);
    CHECK(comms_chain_alloc(session, 1, 0, &another) == COMMS_ERR_SESSION_CLOSED);
    CHECK(comms_port_send(near, "child", 5, NULL) == COMMS_ERR_SESSION_CLOSED);
    CHECK(comms_port_write(near, "child", 5, &len) == COMMS_ERR_SESSION_CLOSED);
    CHECK(comms_database_rollback(database) == COMMS_ERR_SESSION_CLOSED);
    OK(comms_chain_fill(chain, 'c'));
    OK(comms_session_reconnect(session, &own));
    close_everything();
    OK(comms_session_ping(own));
    comms_session_close(own);
}

static void the_parent_goes_on_after_its_child_has_closed_everything(void)
{
    comms_chain *another, *received;
    char text[7] = "";
    int status;

    OK(comms_session_open(&session));
    OK(comms_port_open(session, "LOOPBACK::0", COMMS_ACCESS_EXCLUSIVE, COMMS_ROLE_DTE, &near));
    OK(comms_port_open(session, "LOOPBACK::1", COMMS_ACCESS_EXCLUSIVE, COMMS_ROLE_DTE, &far));
    OK(comms_database_open(session, 0, &database));
    OK(comms_database_begin(database, COMMS_BEGIN_WRITE));
    OK(comms_port_submit_read_full(far, 6, -1, &reading));
    OK(comms_chain_alloc(session, 6, 0, &chain));
    OK(comms_chain_fill(chain, 'p'));

    if (fork() == 0) {
        child();
        exit(0);
    }
    CHECK(wait(&status) > 0);
    CHECK(status == 0);

    // Had the child freed the chain's buffer, this one would be given it.
    OK(comms_chain_alloc(session, 6, 0, &another));
    OK(comms_chain_fill(another, 'x'));
    comms_chain_free(another);
    OK(comms_chain_copy_out(chain, 0, text, 6, NULL));
    CHECK(strcmp(text, "pppppp") == 0);
    OK(comms_port_send(near, "parent", 6, NULL));
    OK(comms_port_finish_read(reading, &received));
    reading = NULL;
    OK(comms_chain_copy_out(received, 0, text, 6, NULL));
    comms_chain_free(received);
    CHECK(strcmp(text, "parent") == 0);
    OK(comms_database_commit(database));
    close_everything();
}

static void a_child_that_lives_on_does_not_keep_the_session_open(void)
{
    comms_request *turn;
    int release[2];
    char byte;

    OK(pipe(release));
    if (fork() == 0) {
        OK(comms_session_open(&session));
        OK(comms_port_open(session, "LOOPBACK::2", COMMS_ACCESS_EXCLUSIVE, COMMS_ROLE_DTE, &near));
        close(release[1]);
        // The parent dies with the port open, and its child stays until the test is over.
        if (fork() == 0)
            CHECK(read(release[0], &byte, 1) == 0);
        _exit(0);
    }
    CHECK(wait(NULL) > 0);
    OK(comms_session_open(&session));
    OK(comms_port_open_when_available(session, "LOOPBACK::2", COMMS_ROLE_DTE, &near, &turn));
    OK(comms_request_wait(turn, 60000));
    OK(comms_request_finish(turn));
    OK(comms_port_close(near));
    comms_session_close(session);
}

int main(void)
{
    the_parent_goes_on_after_its_child_has_closed_everything();
    a_child_that_lives_on_does_not_keep_the_session_open();
    return 0;
}
