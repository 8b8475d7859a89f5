// Calls the database's C interface on gateway.cfg. With an argument, it stalls in a transaction
// instead.

#include <comms.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CHECK(condition)                                                                           \
    do {                                                                                           \
        if (!(condition)) {                                                                        \
            fprintf(stderr, "line %d: %s (%s)\n", __LINE__, #condition, comms_last_error());       \
            exit(1);                                                                               \
        }                                                                                          \
    } while (0)
#define OK(call) CHECK((call) == 0)

static comms_database *db;
static comms_view *view;
static comms_request *request;
static char text[64];
static uint32_t number;
static bool flag;

// Closes the view that `opened` opened, and returns how many records it had.
static size_t counted(int32_t opened) {
    size_t count;
    OK(opened);
    OK(comms_view_count(view, &count));
    comms_view_close(view);
    return count;
}

static void selects(void) {
    CHECK(counted(comms_view_open(db, "IAP", NULL, &view)) == 3);
    CHECK(counted(comms_view_open_sql(db, "SELECT * FROM IAP", &view)) == 4);
    CHECK(counted(comms_view_open_matching_uint(db, "IAP", "IAPBearer", 1, &view)) == 2);
    CHECK(counted(comms_view_open_matching_bool(db, "Location", "Mobile", true, &view)) == 0);
    CHECK(counted(comms_view_open_matching_text(db, "IAP", "Name", "cell", &view)) == 1);
    CHECK(counted(comms_view_open_record(db, "ModemBearer", COMMS_TEMPLATE_ID, &view)) == 1);
    CHECK(counted(comms_view_open_preferences(db, 0, &view)) == 3);
    CHECK(counted(comms_view_open_ranked_preferences(db, 1, &view)) == 2);
    CHECK(counted(comms_view_open_preferences_at(db, 1, 2, &view)) == 1);
    CHECK(counted(comms_view_open_iaps(db, 0x3, 1, &view)) == 2);
    CHECK(counted(comms_view_open_proxies(db, "OutgoingGPRS", 1, &view)) == 1);
    OK(comms_view_submit_open(db, "IAP", "Name LIKE 'w%'", &request));
    CHECK(counted(comms_view_finish_open(request, &view)) == 1);
    CHECK(comms_view_open(db, NULL, NULL, &view) == COMMS_ERR_ARGUMENT);
    CHECK(comms_view_open(db, "IPA", NULL, &view) == COMMS_ERR_NOT_FOUND);
    CHECK(strstr(comms_last_error(), "IAP"));
}

static void reads(void) {
    comms_column_info column;
    size_t length;
    OK(comms_database_set_options(db, COMMS_DATABASE_SHOW_SECRETS));
    CHECK(comms_database_set_options(db, 0x100) == COMMS_ERR_ARGUMENT);
    OK(comms_view_open(db, "modembearer", NULL, &view));
    OK(comms_view_table(view, text, sizeof text));
    CHECK(!strcmp(text, "ModemBearer"));
    OK(comms_view_move_first(view));
    CHECK(comms_view_move_previous(view) == COMMS_ERR_NOT_FOUND);
    OK(comms_view_read_text(view, "SimPin", text, sizeof text));
    CHECK(!strcmp(text, "2468"));
    OK(comms_view_move_next(view));
    OK(comms_view_id(view, &number));
    CHECK(number == 300);
    OK(comms_view_read_text(view, "Rate", text, sizeof text));
    CHECK(!strcmp(text, "9600"));
    OK(comms_view_read_uint(view, "Rate", &number));
    CHECK(number == 14);
    CHECK(comms_view_read_bool(view, "MessageDeliveryReport", &flag) == COMMS_ERR_UNKNOWN);
    OK(comms_view_read_length(view, "Name", &length));
    CHECK(length == strlen("Café modem"));
    CHECK(comms_view_read_text(view, "Name", text, length) == COMMS_ERR_OVERFLOW);
    OK(comms_view_column(view, "SimPin", &column));
    CHECK(column.kind == COMMS_COLUMN_TYPE_TEXT);
    CHECK(column.limit == 50);
    CHECK((column.attributes & COMMS_COLUMN_SECRET));
    OK(comms_view_columns(view, &column, 1, &length));
    CHECK(length > 50);
    CHECK(!strcmp(column.name, "Name"));
    comms_view_close(view);
    OK(comms_database_read_uint(db, "IAP", 5, "IAPBearer", &number));
    CHECK(number == 300);
    OK(comms_database_read_bool(db, "LANService", 1, "IpAddrFromServer", &flag));
    CHECK(flag);
    OK(comms_database_read_text(db, "LANBearer", 1, "Device", text, sizeof text));
    CHECK(!strcmp(text, "wan0"));
}

static void writes(void) {
    comms_request *watching;
    comms_database_event event;
    comms_database_info info;
    OK(comms_database_submit_next_event(db, &watching));
    OK(comms_database_submit_begin(db, &request));
    OK(comms_request_finish(request));
    OK(comms_database_get_info(db, &info));
    CHECK(info.in_transaction);
    CHECK(info.write_locked);
    CHECK(info.version == 1);
    OK(comms_view_open(db, "Location", NULL, &view));
    OK(comms_view_insert(view, &number));
    CHECK(number == 2);
    OK(comms_view_write_text(view, "Name", "Van"));
    OK(comms_view_write_bool(view, "Mobile", true));
    OK(comms_view_write_uint(view, "PauseAfterDialout", 2));
    OK(comms_view_write_null(view, "AreaCode"));
    OK(comms_view_write_attributes(view, COMMS_RECORD_HIDDEN));
    OK(comms_view_put(view));
    OK(comms_view_attributes(view, &number));
    CHECK(number == COMMS_RECORD_HIDDEN);
    OK(comms_database_submit_commit(db, &request));
    OK(comms_request_finish(request));
    OK(comms_database_finish_event(watching, &event));
    CHECK(event.kind == COMMS_DATABASE_EVENT_COMMIT);
    CHECK(!strcmp(event.tables, "Location"));

    OK(comms_database_begin(db, COMMS_BEGIN_TRY_WRITE));
    OK(comms_view_update(view));
    OK(comms_view_cancel(view));
    OK(comms_view_delete(view));
    OK(comms_database_rollback(db));
    comms_view_close(view);
    OK(comms_database_next_event(db, -1, &event));
    CHECK(event.kind == COMMS_DATABASE_EVENT_ROLLBACK);
    OK(comms_database_read_bool(db, "Location", 2, "Mobile", &flag));
    CHECK(flag);
    CHECK(comms_database_commit(db) == COMMS_ERR_NOT_READY);
    OK(comms_database_set_timeout(db, 1));
    CHECK(comms_database_next_event(db, 1, &event) == COMMS_ERR_TIMED_OUT);
    OK(comms_database_set_timeout(db, -1));
}

static void settings(void) {
    comms_dial_out dial_out;
    OK(comms_database_set_global_uint(db, "DialOutIAP", 5));
    OK(comms_database_get_dial_out(db, &dial_out));
    CHECK(dial_out.iap == 5);
    CHECK(dial_out.modem == 300);
    OK(comms_database_global_uint(db, "AskUserBeforeDial", &number));
    CHECK(number == 0);
    OK(comms_database_set_global_text(db, "BearerAvailabilityCheckTSY", "mm"));
    OK(comms_database_global_text(db, "BearerAvailablityCheckTSY", text, sizeof text));
    CHECK(!strcmp(text, "mm"));
    OK(comms_database_set_global_text(db, "LocationForDataAndFax", NULL));
    CHECK(comms_database_default_record(db, "Location", &number) == COMMS_ERR_NOT_FOUND);
    OK(comms_database_set_default_record(db, "Location", 1));
    OK(comms_database_resolve_number(db, "+1 163 2960000", COMMS_DIAL_DIALLING, 0, 0, text,
                                     sizeof text));
    CHECK(!strcmp(text, "T9,0011632960000"));
}

static void schema(void) {
    OK(comms_view_open_record(db, "ModemBearer", 1, &view));
    OK(comms_view_read_text(view, "SpeakerPref", text, sizeof text));
    CHECK(!text[0]);
    comms_view_close(view);

    comms_table_info table;
    comms_column_info columns[32];
    size_t count;
    OK(comms_database_tables(db, &table, 1, &count));
    CHECK(count > 16);
    CHECK(table.name[0]);
    OK(comms_database_columns(db, "iap", columns, 32, &count));
    CHECK(count <= 32);
    while (count > 0 && strcmp(columns[count - 1].name, "IAPNetwork"))
        count--;
    CHECK(count > 0);
    CHECK(!strcmp(columns[count - 1].link, "Network"));
}

static void files(void) {
    char *file, *lines;
    OK(comms_database_export(db, COMMS_CED_XML, &file));
    OK(comms_database_import(db, file, strlen(file), 0, NULL));
    comms_text_free(file);
    OK(comms_database_submit_export(db, COMMS_CED_CFG, &request));
    OK(comms_database_finish_export(request, &file));
    OK(comms_database_submit_import(db, file, strlen(file), COMMS_IMPORT_APPEND, &request));
    comms_text_free(file);
    OK(comms_database_finish_import(request, &lines));
    CHECK(!strncmp(lines, "line ", 5));
    comms_text_free(lines);
    OK(comms_database_check(db, &lines));
    CHECK(strstr(lines, "already has Ranking"));
    comms_text_free(lines);
    CHECK(comms_database_import(db, "", 0, 0, NULL) == COMMS_ERR_CORRUPT);
}

static void hold(void) {
    OK(comms_database_begin(db, COMMS_BEGIN_WRITE));
    OK(comms_view_open(db, "Network", NULL, &view));
    OK(comms_view_insert(view, &number));
    OK(comms_view_put(view));
    CHECK(puts("holding") >= 0);
    CHECK(fflush(stdout) == 0);
    pause();
}

static void access_points(void) {
    const char *lan[] = {"device", "test0", "address", "192.0.2.9/24", NULL};
    const char *rename[] = {"rename", "yard", NULL};
    const char *no_value[] = {"mtu", NULL};
    char *notes;
    OK(comms_database_add_access_point(db, "plant", lan, &notes));
    CHECK(strstr(notes, "no DNS server"));
    comms_text_free(notes);
    CHECK(comms_database_add_access_point(db, "other", NULL, NULL) == COMMS_ERR_ARGUMENT);
    CHECK(comms_database_set_access_point(db, "plant", no_value, NULL) == COMMS_ERR_ARGUMENT);
    OK(comms_database_set_access_point(db, "plant", rename, NULL));
    CHECK(comms_database_remove_access_point(db, "plant") == COMMS_ERR_NOT_FOUND);
    OK(comms_database_remove_access_point(db, "yard"));
}

int main(int argc, char **argv) {
    comms_session *session;
    (void)argv;
    OK(comms_session_open(&session));
    OK(comms_database_open(session, COMMS_DATABASE_TYPE_IAP, &db));
    if (argc > 1)
        hold();
    selects();
    reads();
    writes();
    settings();
    schema();
    access_points();
    files();
    comms_database_close(db);
    comms_session_close(session);
    puts("done");
    return 0;
}
