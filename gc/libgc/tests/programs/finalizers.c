#include "test.h"

static int firsts, seconds;

/* Every object has a child in word 1, which its finalizer must be able to read. */
static void count(void *object, void *counter) {
    CHECK(!strcmp(((char **)object)[1], "child"));
    ++*(int *)counter;
}

APART void **finalizable(registration *how, int *counter) {
    void **object = GC_malloc(24);
    object[1] = GC_strdup("child");
    how(object, count, counter, 0, 0);
    return object;
}

/* Makes pairs in which the first points to the second, and so to the first if they are `cyclic`. */
APART void make_pairs(registration *how, int cyclic) {
    GC_init();
    GC_set_warn_proc(GC_ignore_warn_proc);
    GC_disable();
    EACH(i) {
        void **first = finalizable(how, &firsts), **second = finalizable(how, &seconds);
        first[0] = second, second[0] = cyclic ? first : 0;
    }
    GC_enable();
}

static void only_dead_objects_are_finalized_and_once(void) {
    static void *roots[MANY];
    GC_init();
    EACH(i) finalizable(GC_register_finalizer, &firsts), roots[i] = finalizable(GC_register_finalizer, &seconds);
    collect_both_ways();
    CHECK(firsts > MOST && firsts <= MANY && seconds == 0);
    KEEP(roots);
}

static void allocating_is_enough_to_run_them(void) {
    GC_init();
    EACH(i) finalizable(GC_register_finalizer_no_order, &firsts);
    for (int round = 0; firsts <= MOST; round++) churn(), CHECK(round < 200);
}

static void check_order(registration *how) {
    make_pairs(how, 0);
    collect();
    CHECK(firsts > MOST && seconds == 0);
    collect();
    CHECK(seconds > MOST);
}

static void a_holder_goes_before_what_it_holds(void) { check_order(GC_register_finalizer); }
static void so_it_does_when_ignoring_itself(void) { check_order(GC_register_finalizer_ignore_self); }

static void ordered_cycles_are_never_finalized(void) {
    make_pairs(GC_register_finalizer, 1);
    make_pairs(GC_register_finalizer_ignore_self, 1);
    collect_both_ways();
    CHECK(firsts == 0 && seconds == 0);
}

static void unordered_cycles_go_at_once(void) {
    GC_java_finalization = 0;
    CHECK(!GC_get_java_finalization());
    GC_set_java_finalization(1);
    CHECK(GC_java_finalization);
    make_pairs(GC_register_finalizer_no_order, 1);
    collect();
    CHECK(firsts > MOST && seconds > MOST);
}

static void a_pointer_to_itself_can_be_ignored(void) {
    GC_init();
    GC_set_warn_proc(GC_ignore_warn_proc);
    EACH(i) {
        void **lax = finalizable(GC_register_finalizer_ignore_self, &firsts);
        void **strict = finalizable(GC_register_finalizer, &seconds);
        lax[0] = lax, lax[2] = lax + 1, strict[0] = strict;
    }
    collect_both_ways();
    CHECK(firsts > MOST && seconds == 0);
}

static void order_follows_a_typed_object_s_bitmap(void) {
    GC_init();
    word bitmap = 1 << 0 | 1 << 1, descriptor = GC_make_descriptor(&bitmap, 3);
    GC_disable();
    EACH(i) {
        void **first = GC_malloc_explicitly_typed(24, descriptor);
        first[0] = finalizable(GC_register_finalizer, &seconds), first[1] = GC_strdup("child"), first[2] = first;
        GC_register_finalizer(first, count, &firsts, 0, 0);
    }
    GC_enable();
    collect();
    CHECK(firsts > MOST && seconds == 0);
}

static void registering_again_replaces_or_removes(void) {
    GC_init();
    finalizer old;
    void *old_data;
    EACH(i) {
        void *replaced = finalizable(GC_register_finalizer, &seconds);
        GC_register_finalizer_no_order(replaced, count, &firsts, &old, &old_data);
        CHECK(old == count && old_data == &seconds);
        void *removed = finalizable(GC_register_finalizer, &seconds);
        GC_register_finalizer(removed, 0, 0, &old, 0);
        CHECK(old == count);
        GC_register_finalizer(removed, 0, 0, &old, &old_data);
        CHECK(!old && !old_data);
    }
    for (int twice = 0; twice < 2; twice++) {
        old = count, old_data = &firsts;
        GC_register_finalizer(&firsts, count, &seconds, &old, &old_data);
        CHECK(!old && !old_data);
    }
    collect_both_ways();
    CHECK(firsts > MOST && seconds == 0);
}

static int notices;
static void notice(void) { notices++; }
static void read_data(void *object, void *data) {
    CHECK(!strcmp(data, "data"));
    count(object, &firsts);
}

static void on_demand_they_wait_with_their_data(void) {
    static void *roots[MANY];
    GC_init();
    GC_set_finalize_on_demand(1);
    GC_set_finalizer_notifier(notice);
    CHECK(GC_get_finalize_on_demand());
    EACH(i) roots[i] = finalizable(GC_register_finalizer, &seconds);
    churn();
    watch *data = new_watch();
    EACH(i) GC_register_finalizer(roots[i], read_data, watched(data, GC_strdup("data")), 0, 0);
    collect_both_ways();
    CHECK(notices == 0 && GC_invoke_finalizers() == 0);
    memset(roots, 0, sizeof roots);
    KEEP(roots);
    word before = GC_get_gc_no();
    collect();
    CHECK(notices == 1);
    collect_both_ways();
    CHECK(notices <= GC_get_gc_no() - before && firsts == 0 && dead(data) == 0);
    int ran = GC_invoke_finalizers();
    CHECK(ran > MOST && ran == firsts && GC_invoke_finalizers() == 0);
    collect();
    CHECK(dead(data) > MOST);
}

static void *revived[MANY];

static void revive(void *object, void *slot) {
    revived[(word)slot] = object;
    GC_register_finalizer(object, count, &seconds, 0, 0);
    for (int i = 0; i < 50; i++) memset(GC_malloc(200), 0xee, 200);
    firsts++;
}

static void a_finalizer_may_allocate_and_revive(void) {
    GC_init();
    EACH(i) GC_register_finalizer(finalizable(GC_register_finalizer, &seconds), revive, (void *)(word)i, 0, 0);
    collect_both_ways();
    CHECK(firsts > MOST && seconds == 0);
    memset(revived, 0, sizeof revived);
    KEEP(revived);
    collect();
    CHECK(seconds > MOST);
}

CASES(CASE(only_dead_objects_are_finalized_and_once), CASE(allocating_is_enough_to_run_them),
      CASE(a_holder_goes_before_what_it_holds), CASE(so_it_does_when_ignoring_itself),
      CASE(ordered_cycles_are_never_finalized), CASE(unordered_cycles_go_at_once),
      CASE(a_pointer_to_itself_can_be_ignored), CASE(order_follows_a_typed_object_s_bitmap),
      CASE(registering_again_replaces_or_removes), CASE(on_demand_they_wait_with_their_data),
      CASE(a_finalizer_may_allocate_and_revive))
