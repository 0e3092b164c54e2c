#!/usr/bin/env bash
# Records the allocations of one process in glibc's mtrace format.
#
#   record.sh OUTPUT PROGRAM [ARGUMENT...]
#
# Needs a C compiler, and a PROGRAM that is dynamically linked and uses glibc's malloc. Only PROGRAM
# itself is recorded, not its children, so name the real binary and not a wrapper script.
set -euo pipefail

if (($# < 2)); then
    echo "usage: $0 OUTPUT PROGRAM [ARGUMENT...]" >&2
    exit 2
fi
output=$(realpath -m "$1")
shift
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

cc -shared -fPIC -o "$scratch/start.so" -x c - <<'END'
#include <mcheck.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>

extern char **environ;

static void flush(void) { fflush(NULL); }

/* Not unsetenv, which bash replaces with one that does nothing this early. */
static void forget(const char *prefix) {
    char **kept = environ;
    for (char **entry = environ; *entry; entry++)
        if (strncmp(*entry, prefix, strlen(prefix)) != 0) *kept++ = *entry;
    *kept = NULL;
}

/* Children must neither reopen the trace nor write to it. */
__attribute__((constructor)) static void start(void) {
    mtrace();
    forget("MALLOC_TRACE=");
    forget("LD_PRELOAD=");
    pthread_atfork(flush, NULL, muntrace);
}
END

# Since glibc 2.34, tracing lives in a library of its own.
debug=$(cc -print-file-name=libc_malloc_debug.so.0)
[[ -e $debug ]] || debug=
status=0
MALLOC_TRACE=$scratch/trace LD_PRELOAD="$debug $scratch/start.so" "$@" || status=$?

if [[ ! -s $scratch/trace ]]; then
    echo "$0: nothing was recorded: does $1 run, and use glibc's malloc?" >&2
    exit 1
fi
# Replay has no use for the callers, which are most of the bytes. A program that leaves by _exit
# may leave half a line, or half a realloc.
head -n "$(wc -l <"$scratch/trace")" "$scratch/trace" | LC_ALL=C sed 's/^@ .*\] //; ${/^</d}' >"$output"
exit "$status"
