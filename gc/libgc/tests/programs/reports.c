/* Cases that are judged by what they print, how they end, or what the environment does to them. */
#include "test.h"

static void overrun_then_free(void) {
    char *object = GC_debug_malloc(13, "culprit.c", 42);
    object[13] = 'x';
    GC_debug_free(object);
}

static void overrun_then_collect(void) {
    char *object = GC_debug_malloc_atomic(16, "culprit.c", 42);
    object[-1] = 'x';
    collect();
    KEEP(object);
}

static void abort_on_oom(void) { GC_abort_on_oom(); }
static void misaligned_link(void) { GC_general_register_disappearing_link((void **)((char *)GC_malloc(16) + 1), GC_malloc(8)); }
static void invisible(void) { GC_is_visible((char *)GC_malloc(16) + 1); }
static void default_warning(void) { GC_malloc(SIZE_MAX / 2); }
static void ignored_warning(void) { GC_set_warn_proc(GC_ignore_warn_proc), default_warning(); }
static void dump(void) { GC_init(), GC_add_roots(environ, environ + 1), GC_dump(); }

static void heap(void) {
    GC_init();
    word before = GC_get_gc_no();
    collect();
    printf("collects %d, ", GC_get_gc_no() > before);
    printf("large %d, ", GC_get_heap_size() >= 32 * MIB);
    printf("unlimited %d\n", GC_malloc_atomic(100 * MIB) != 0);
}

static void lifted_limit(void) { GC_init(), GC_set_max_heap_size(1024 * MIB), heap(); }

static void freed_memory(void) {
    char *object = GC_malloc(64);
    GC_free(object);
    printf("painted %d\n", is_filled(object, 0xdd, 64));
}

static void garbage(void) { GC_init(), churn(), churn(); }

static void own_malloc(void) { GC_init(), CHECK(!GC_is_heap_ptr(malloc(100)) && !GC_is_heap_ptr(strdup("x"))); }

CASES(CASE(overrun_then_free), CASE(overrun_then_collect), CASE(abort_on_oom), CASE(misaligned_link),
      CASE(invisible), CASE(default_warning), CASE(ignored_warning), CASE(dump), CASE(heap),
      CASE(lifted_limit), CASE(freed_memory), CASE(garbage), CASE(own_malloc))
