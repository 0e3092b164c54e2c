#include "test.h"

static void a_link_is_cleared_when_its_object_dies(void) {
    static void *roots[MANY];
    GC_init();
    watch *young = new_watch(), *old = new_watch();
    EACH(i) roots[i] = watched(old, GC_malloc(i % 100 ? 16 : 20000)), watched(young, GC_malloc_atomic(16));
    collect_both_ways();
    EACH(i) CHECK(old->links[i] == roots[i]);
    CHECK(dead(young) > MOST);
    memset(roots, 0, sizeof roots);
    KEEP(roots);
    collect();
    CHECK(dead(old) > MOST);
}

static void links_are_replaced_moved_and_removed(void) {
    GC_init();
    void *lasting = GC_malloc(8), **links = calloc(4 * MANY, 8);
    int moved_and_cleared = 0;
    EACH(i) {
        void *object = GC_malloc(8), **replaced = &links[4 * i], **from = replaced + 1, **to = from + 1, **removed = to + 1;
        *replaced = *from = *to = *removed = links;
        CHECK(GC_general_register_disappearing_link(replaced, object) == SUCCESS);
        CHECK(GC_general_register_disappearing_link(replaced, lasting) == DUPLICATE);
        CHECK(GC_move_disappearing_link(from, to) == NOT_FOUND);
        CHECK(GC_general_register_disappearing_link(from, object) == SUCCESS);
        CHECK(GC_move_disappearing_link(from, from) == SUCCESS);
        CHECK(GC_move_disappearing_link(from, replaced) == DUPLICATE);
        CHECK(GC_move_disappearing_link(from, to) == SUCCESS && !GC_unregister_disappearing_link(from));
        CHECK(GC_general_register_disappearing_link(removed, object) == SUCCESS);
        CHECK(GC_unregister_disappearing_link(removed) && !GC_unregister_disappearing_link(removed));
        KEEP(object);
    }
    collect_both_ways();
    EACH(i) {
        CHECK(links[4 * i] && links[4 * i + 1] && links[4 * i + 3]);
        moved_and_cleared += !links[4 * i + 2] && !GC_unregister_disappearing_link(&links[4 * i + 2]);
    }
    CHECK(moved_and_cleared > MOST);
    KEEP(lasting);
}

/* Otherwise it would later be cleared in whatever object had taken its place. */
static void a_link_goes_with_the_object_that_it_is_in(void) {
    GC_init();
    void *target = GC_malloc(8), ***places = malloc(MANY * 8);
    GC_disable();
    EACH(i) GC_general_register_disappearing_link(places[i] = GC_malloc_atomic(16), target);
    GC_enable();
    collect();
    int gone = 0;
    EACH(i) gone += !GC_unregister_disappearing_link(places[i]);
    CHECK(gone > MOST);
    KEEP(target);
}

static int finalized;

static void expect_cleared(void *object, void *link) {
    CHECK(!*(void **)link);
    finalized++;
}

static void links_are_cleared_before_finalizers_run(void) {
    GC_init();
    watch *children = new_watch();
    EACH(i) {
        void **parent = GC_malloc(8);
        *parent = watched(children, GC_malloc(8));
        GC_register_finalizer(parent, expect_cleared, &children->links[i], 0, 0);
    }
    collect_both_ways();
    CHECK(finalized > MOST);
}

/* Without threads, a program can count on collections happening only inside its calls. */
static void one_thread_needs_no_lock_to_read_a_link(void) {
    static word *links[MANY];
    GC_init();
    for (word end = GC_get_gc_no() + 8, turn = 0; GC_get_gc_no() < end; turn++) {
        word **link = &links[turn % MANY], collections = GC_get_gc_no();
        volatile word disguised = (word)*link;
        for (volatile int wait = 0; wait < 20; wait++) {}
        CHECK(GC_get_gc_no() == collections && (!disguised || *(word *)~disguised == turn % MANY));
        word *object = GC_malloc_atomic(400);
        *object = turn % MANY;
        if (!*link) {
            *link = (word *)~(word)object;
            GC_general_register_disappearing_link((void **)link, object);
        }
    }
}

CASES(CASE(a_link_is_cleared_when_its_object_dies), CASE(links_are_replaced_moved_and_removed),
      CASE(a_link_goes_with_the_object_that_it_is_in), CASE(links_are_cleared_before_finalizers_run),
      CASE(one_thread_needs_no_lock_to_read_a_link))
