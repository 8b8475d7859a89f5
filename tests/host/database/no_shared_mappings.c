// Preloaded into the service, this makes its database's folder behave as JFFS2 does: a file that is
// open for writing cannot be mapped shared.

#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

typedef void *mapper(void *, size_t, int, int, int, off64_t);

static bool is_writable_database_file(int file) {
    char name[32];
    char target[PATH_MAX] = {0};
    snprintf(name, sizeof name, "/proc/self/fd/%d", file);
    if (readlink(name, target, sizeof target - 1) < 0 || !strstr(target, "/database/"))
        return false;
    return (fcntl(file, F_GETFL) & O_ACCMODE) == O_RDWR;
}

void *mmap64(void *address, size_t length, int access, int flags, int file, off64_t offset) {
    if ((flags & MAP_SHARED) && is_writable_database_file(file)) {
        errno = EINVAL;
        return MAP_FAILED;
    }
    mapper *real = (mapper *)dlsym(RTLD_NEXT, "mmap64");
    return real(address, length, access, flags, file, offset);
}

void *mmap(void *address, size_t length, int access, int flags, int file, off_t offset) {
    return mmap64(address, length, access, flags, file, offset);
}
