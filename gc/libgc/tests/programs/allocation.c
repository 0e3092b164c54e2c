#include "test.h"

static void objects_are_aligned_cleared_and_apart(void) {
    void *(*allocators[])(size_t) = {
        GC_malloc, GC_malloc_ignore_off_page, GC_malloc_uncollectable,
        GC_malloc_atomic, GC_malloc_atomic_ignore_off_page, GC_malloc_atomic_uncollectable,
    };
    void *objects[6][40];
    churn();
    for (int kind = 0; kind < 6; kind++)
        for (size_t i = 0, size = 0; i < 40; i++, size += 1 + size / 3) {
            char *object = objects[kind][i] = allocators[kind](size);
            CHECK(object && (uintptr_t)object % 16 == 0 && GC_size(object) >= size);
            CHECK(kind >= 3 || is_filled(object, 0, size));
            memset(object, 1 + kind * 40 + i, size);
        }
    collect_both_ways();
    for (int kind = 0; kind < 6; kind++)
        for (size_t i = 0, size = 0; i < 40; i++, size += 1 + size / 3)
            CHECK(is_filled(objects[kind][i], 1 + kind * 40 + i, size));
}

static void only_scanned_objects_keep_others(void) {
    GC_init();
    watch *kept = new_watch(), *lost = new_watch();
    void **scanned = GC_malloc(MANY * 8), **atomic = GC_malloc_atomic(MANY * 8);
    EACH(i) scanned[i] = watched(kept, GC_malloc(24)), atomic[i] = watched(lost, GC_malloc(24));
    collect_both_ways();
    CHECK(dead(kept) == 0 && dead(lost) > MOST);
    KEEP(scanned), KEEP(atomic);
}

static void uncollectable_objects_are_roots_until_freed(void) {
    GC_init();
    watch *kept = new_watch(), *lost = new_watch();
    void ***scanned = malloc(MANY * 8), ***atomic = malloc(MANY * 8);
    EACH(i) {
        size_t size = i % 100 ? 24 : 20000;
        *(scanned[i] = GC_malloc_uncollectable(size)) = watched(kept, GC_malloc(24));
        *(atomic[i] = GC_malloc_atomic_uncollectable(size)) = watched(lost, GC_malloc(24));
        atomic[i][1] = atomic;
    }
    collect_both_ways();
    CHECK(dead(kept) == 0 && dead(lost) > MOST);
    EACH(i) CHECK(*scanned[i] == kept->links[i] && atomic[i][1] == atomic);
    EACH(i) GC_free(scanned[i]), GC_free(atomic[i]);
    collect();
    CHECK(dead(kept) > MOST);
}

static void pointers_inside_and_just_past_an_object_keep_it(void) {
    GC_init();
    CHECK(GC_get_all_interior_pointers() == 1);
    watch *inside = new_watch(), *past = new_watch();
    char **holder = GC_malloc(2 * MANY * 8);
    EACH(i) {
        holder[2 * i] = (char *)watched(inside, GC_malloc(32)) + 13;
        holder[2 * i + 1] = (char *)watched(past, GC_malloc_atomic(32)) + 32;
        GC_malloc_atomic(32);
    }
    collect_both_ways();
    CHECK(dead(inside) == 0 && dead(past) == 0);
    KEEP(holder);
}

static void check_without_interior_pointers(void) {
    static char *roots[MANY];
    GC_init();
    GC_register_displacement(3);
    CHECK(GC_get_all_interior_pointers() == 0 && GC_size(GC_malloc(32)) == 32);
    watch *tagged = new_watch(), *neighbours = new_watch();
    EACH(i) {
        watched(neighbours, GC_malloc(32));
        roots[i] = (char *)watched(tagged, GC_malloc(32)) + i % 2 * 3;
    }
    collect_both_ways();
    CHECK(dead(tagged) == 0 && dead(neighbours) > MOST);
    KEEP(roots);
}

static void interior_pointers_are_switched_off_by_the_setter(void) {
    GC_set_all_interior_pointers(0);
    check_without_interior_pointers();
}

static void interior_pointers_are_switched_off_by_the_variable(void) {
    GC_all_interior_pointers = 0;
    check_without_interior_pointers();
}

static void freed_memory_is_reused_without_a_collection(void) {
    static char *objects[MANY];
    GC_init();
    GC_disable();
    GC_free(0);
    for (int round = 0; round < 100; round++) {
        EACH(i) {
            size_t size = i % 250 ? 8 + i % 700 : 100000;
            objects[i] = i % 2 ? GC_malloc_atomic(size) : GC_malloc(size);
            CHECK(i % 2 || is_filled(objects[i], 0, size));
            memset(objects[i], 1 + i % 200, size);
        }
        EACH(i) CHECK(is_filled(objects[i], 1 + i % 200, 8));
        EACH(i) GC_free(objects[i]);
    }
    CHECK(GC_get_heap_size() < 16 * MIB);
}

/* What is freed before a collection must not be handed out both by it and by the list. */
static void freeing_goes_on_across_collections(void) {
    static int *objects[MANY];
    GC_init();
    for (word end = GC_get_gc_no() + 6, turn = 0; GC_get_gc_no() < end; turn++) {
        int slot = turn * 7919 % MANY, **object = &objects[slot];
        CHECK(!*object || ((*object)[0] == slot && (*object)[9] == slot));
        if (turn % 3) GC_free(*object);
        size_t size = turn % 1001 ? 40 : 20000;
        *object = turn % 2 ? GC_malloc(size) : GC_malloc_atomic(size);
        (*object)[0] = (*object)[9] = slot;
    }
}

static void realloc_keeps_the_contents_and_clears_the_rest(void) {
    GC_init();
    char *bytes = GC_realloc(0, 10);
    size_t sizes[] = { 10, 12, 100, 90, 100, 5000, 40000, 30000, 40000, 300000, 7 };
    for (int i = 0; i < 10; i++) {
        size_t old = sizes[i], new = sizes[i + 1], both = old < new ? old : new;
        memset(bytes, 1 + i, old);
        bytes = GC_realloc(bytes, new);
        CHECK(is_filled(bytes, 1 + i, both) && is_filled(bytes + both, 0, new - both));
    }
    GC_set_warn_proc(GC_ignore_warn_proc);
    CHECK(!GC_realloc(bytes, SIZE_MAX / 2) && is_filled(bytes, 10, 7));
    CHECK(!GC_realloc(bytes, 0));
}

static void realloc_keeps_the_kind(void) {
    GC_init();
    watch *kept = new_watch(), *lost = new_watch(), *rooted = new_watch();
    void **scanned = GC_realloc(GC_malloc(8), MANY * 8);
    void **atomic = GC_realloc(GC_malloc_atomic(8), MANY * 8);
    void ***hidden = malloc(MANY * 8);
    EACH(i) {
        scanned[i] = watched(kept, GC_malloc(8)), atomic[i] = watched(lost, GC_malloc(8));
        hidden[i] = GC_realloc(GC_malloc_uncollectable(8), 200);
        hidden[i][20] = watched(rooted, GC_malloc(8));
    }
    collect_both_ways();
    CHECK(dead(kept) == 0 && dead(rooted) == 0 && dead(lost) > MOST);
    KEEP(scanned), KEEP(atomic);
}

static void strings_are_copied(void) {
    const char unended[3] = "abc";
    CHECK(!strcmp(GC_strdup("broom"), "broom") && !strcmp(GC_strdup(""), "") && !GC_strdup(0));
    CHECK(!strcmp(GC_strndup("broom", 2), "br") && !strcmp(GC_strndup("broom", 99), "broom"));
    CHECK(!strcmp(GC_strndup(unended, 3), "abc") && GC_base(GC_strdup("x")));
}

static void free_lists_last_through_collections(void) {
    GC_init();
    watch *kept = new_watch();
    void **objects = GC_malloc(MANY * 8), *list = 0;
    EACH(i) {
        if (!list && i % 2) list = GC_malloc_many(40);
        if (!list) GC_generic_malloc_many(48, NORMAL, &list);
        if (i % 300 == 1) collect_both_ways();
        void **object = objects[i] = watched(kept, list);
        list = *object;
        CHECK(GC_base(object) == object && GC_size(object) == 48 && is_filled(object + 1, 0, 32));
        memset(object, 1 + i % 200, 40);
    }
    EACH(i) CHECK(is_filled(objects[i], 1 + i % 200, 40));
    CHECK(dead(kept) == 0);
}

static void atomic_free_lists_are_not_scanned(void) {
    GC_init();
    watch *lost = new_watch();
    void ***objects = GC_malloc(MANY * 8);
    for (int i = 0; i < MANY;) {
        void *list;
        GC_generic_malloc_many(32, ATOMIC, &list);
        for (CHECK(list); list && i < MANY; list = *(void **)list) objects[i++] = list;
    }
    EACH(i) objects[i][1] = watched(lost, GC_malloc(8)), objects[i][2] = &objects[i];
    collect_both_ways();
    EACH(i) CHECK(objects[i][2] == &objects[i]);
    CHECK(dead(lost) > MOST);
}

static int warnings;
static void count_warning(char *format, word argument) { warnings++; }

static void besom_warns_of_a_bad_free_and_goes_on(void) {
    char *object = GC_strdup("still here"), *freed = GC_malloc(8);
    GC_set_warn_proc(count_warning);
    GC_free(object + 1), GC_free(&warnings);
    CHECK(!GC_realloc(object + 1, 100) && warnings == 3 && !strcmp(object, "still here"));
    GC_free(freed), GC_free(freed);
    CHECK(warnings == 4);
}

CASES(CASE(objects_are_aligned_cleared_and_apart), CASE(only_scanned_objects_keep_others),
      CASE(uncollectable_objects_are_roots_until_freed),
      CASE(pointers_inside_and_just_past_an_object_keep_it),
      CASE(interior_pointers_are_switched_off_by_the_setter),
      CASE(interior_pointers_are_switched_off_by_the_variable),
      CASE(freed_memory_is_reused_without_a_collection), CASE(freeing_goes_on_across_collections),
      CASE(realloc_keeps_the_contents_and_clears_the_rest), CASE(realloc_keeps_the_kind),
      CASE(strings_are_copied), CASE(free_lists_last_through_collections),
      CASE(atomic_free_lists_are_not_scanned), CASE(besom_warns_of_a_bad_free_and_goes_on))
