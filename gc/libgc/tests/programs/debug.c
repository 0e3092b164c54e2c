#include "test.h"

static void guarded_objects_have_their_kinds(void) {
    GC_init();
    watch *kept = new_watch(), *lost = new_watch(), *rooted = new_watch();
    void **scanned = GC_debug_malloc(MANY * 8, "", 0), **atomic = GC_debug_malloc_atomic(MANY * 8, "", 0);
    void ***hidden = malloc(MANY * 8);
    CHECK(is_filled(scanned, 0, MANY * 8) && (uintptr_t)scanned % 16 == 0 && GC_base(scanned) < (void *)scanned);
    EACH(i) {
        scanned[i] = watched(kept, GC_malloc(8)), atomic[i] = watched(lost, GC_malloc(8));
        *(hidden[i] = GC_debug_malloc_uncollectable(8, "", 0)) = watched(rooted, GC_malloc(8));
    }
    collect_both_ways();
    CHECK(dead(kept) == 0 && dead(rooted) == 0 && dead(lost) > MOST);
    EACH(i) GC_debug_free(hidden[i]);
    GC_debug_free(scanned), GC_debug_free(atomic), GC_debug_free(0);
    collect();
}

static int finalized;

static void count(void *object, void *data) {
    CHECK(*(void **)object == object && data == &finalized);
    finalized++;
}

static void their_finalizers_get_the_program_s_pointer(void) {
    GC_init();
    EACH(i) {
        void **object = GC_debug_malloc(8, "", 0), *old_data;
        finalizer old;
        *object = object;
        GC_debug_register_finalizer_ignore_self(object, count, &old, 0, 0);
        GC_debug_register_finalizer_ignore_self(object, count, &finalized, &old, &old_data);
        CHECK(old == count && old_data == &old);
    }
    collect_both_ways();
    CHECK(finalized > MOST);
}

CASES(CASE(guarded_objects_have_their_kinds), CASE(their_finalizers_get_the_program_s_pointer))
