/* A program that is not linked to the library, and loads it while it runs. */
#include "test.h"

#include <dlfcn.h>

static void *(*allocate)(size_t);

static void *build_list(void *unused) {
    word *list = 0, length = 0;
    for (int i = 0; i < 400000; i++) {
        word *node = allocate(64);
        if (i % 100 == 0) node[0] = (word)list, node[1] = length++, list = node;
    }
    for (; list; list = (word *)list[0]) CHECK(list[1] == --length);
    CHECK(length == 0);
    return 0;
}

static void the_library_can_be_loaded_late(void) {
    void *library = dlopen("libgc.so.1", RTLD_NOW);
    CHECK(library);
    allocate = dlsym(library, "GC_malloc");
    __typeof__(GC_pthread_create) *create = dlsym(library, "GC_pthread_create");
    __typeof__(GC_pthread_join) *join = dlsym(library, "GC_pthread_join");
    __typeof__(GC_get_gc_no) *collections = dlsym(library, "GC_get_gc_no");
    pthread_t thread;
    CHECK(allocate(8) && create(&thread, 0, build_list, 0) == 0);
    build_list(0);
    CHECK(join(thread, 0) == 0 && collections() > 1);
}

CASES(CASE(the_library_can_be_loaded_late))
