#include "test.h"

/* Makes objects, and lets them grow old. Then only word `strong` of each must keep what is stored in
   it, and word `weak` must not. */
static void check_words(void **(*make)(void), int strong, int weak) {
    watch *kept = new_watch(), *lost = new_watch();
    void ***objects = GC_malloc(MANY * 8);
    EACH(i) objects[i] = make(), CHECK(!objects[i][strong] && !objects[i][weak]);
    churn();
    EACH(i) objects[i][strong] = watched(kept, GC_malloc(8));
    EACH(i) objects[i][weak] = watched(lost, GC_malloc(8));
    collect_both_ways();
    CHECK(dead(kept) == 0 && dead(lost) > MOST);
    KEEP(objects);
}

static word descriptor;
static size_t size;
static int kind;

static void **typed(void) { return GC_malloc_explicitly_typed(size, descriptor); }
static void **of_kind(void) { return GC_generic_malloc(size, kind); }

static void typed_objects_follow_their_bitmap(void) {
    GC_init();
    /* The second bit that is set is not one of the meaningful ones. */
    word bitmap = 1 << 2 | 1 << 3;
    size = 32, descriptor = GC_make_descriptor(&bitmap, 3);
    check_words(typed, 2, 3);
    check_words(typed, 2, 0);
}

static void bitmaps_may_be_long(void) {
    GC_init();
    for (int last = 61; last < 200; last += last < 64 ? 1 : 130) {
        word bitmap[4] = { 0 };
        bitmap[last / 64] = 1ul << last % 64;
        size = (last + 1) * 8, descriptor = GC_make_descriptor(bitmap, last + 1);
        memset(bitmap, 0, sizeof bitmap);
        check_words(typed, last, last - 1);
    }
}

static void a_large_typed_object_is_traced_on_every_page(void) {
    static word bitmap[2 * MANY / 64 + 1];
    GC_init();
    memset(bitmap, 0x55, sizeof bitmap);
    watch *kept = new_watch(), *lost = new_watch();
    void **large = GC_malloc_explicitly_typed(2 * MANY * 8, GC_make_descriptor(bitmap, 2 * MANY));
    churn();
    EACH(i) large[2 * i] = watched(kept, GC_malloc(8)), large[2 * i + 1] = watched(lost, GC_malloc(8));
    collect_both_ways();
    CHECK(dead(kept) == 0 && dead(lost) > MOST);
    KEEP(large);
}

static void kinds_follow_a_length_or_a_bitmap(void) {
    GC_init();
    size = 48, kind = GC_new_kind(GC_new_free_list(), 16 | LENGTH_TAG, 0, 1);
    check_words(of_kind, 1, 2);
    kind = GC_new_kind(GC_new_free_list(), 1ul << (63 - 4) | BITMAP_TAG, 0, 1);
    check_words(of_kind, 4, 1);
}

static void **grown(void) { return GC_realloc(GC_generic_malloc(40, kind), size); }

static void a_kind_may_add_the_size_and_outlasts_realloc(void) {
    GC_init();
    size = 120, kind = GC_new_kind(GC_new_free_list(), -32 | LENGTH_TAG, 1, 1);
    check_words(of_kind, 10, 14);
    check_words(grown, 10, 14);
}

static void **describing_itself(void) {
    void **object = of_kind();
    object[1] = (void *)(1ul << (63 - 3) | BITMAP_TAG);
    return object;
}

static void **with_a_type(void) {
    static word type[2] = { 0, 1ul << (63 - 3) | BITMAP_TAG };
    void **object = of_kind();
    object[0] = type;
    return object;
}

static void descriptors_may_be_in_the_object_or_its_type(void) {
    GC_init();
    size = 40, kind = GC_new_kind(GC_new_free_list(), 8 | PER_OBJECT_TAG, 0, 1);
    check_words(describing_itself, 3, 2);
    kind = GC_new_kind(GC_new_free_list(), (-8 - 0x10) | PER_OBJECT_TAG, 0, 1);
    check_words(with_a_type, 3, 2);
}

/* Word 1 is null, or points to a word of C's memory. What that points to is marked. */
static mark_stack mark_outside(word *object, mark_stack top, mark_stack limit, word environment) {
    void **outside = (void **)object[1];
    CHECK(environment == 77);
    if (outside && *outside >= GC_least_plausible_heap_addr && *outside <= GC_greatest_plausible_heap_addr)
        return GC_mark_and_push(*outside, top, limit, outside);
    return top;
}

static void make_procedure_kind(void) {
    GC_init();
    word procedure = (77ul << 6 | GC_new_proc(mark_outside)) << 2 | PROCEDURE_TAG;
    size = 24, kind = GC_new_kind(GC_new_free_list(), procedure, 0, 1);
}

static void a_mark_procedure_sees_stores_outside_the_heap(void) {
    make_procedure_kind();
    watch *kept = new_watch(), *lost = new_watch();
    void ***objects = GC_malloc(MANY * 8), **outside = calloc(MANY, 8);
    EACH(i) objects[i] = of_kind(), objects[i][1] = &outside[i];
    EACH(i) objects[i][2] = watched(lost, GC_malloc(8));
    churn();
    EACH(i) outside[i] = watched(kept, GC_malloc(8));
    collect_both_ways();
    CHECK(dead(kept) == 0 && dead(lost) > MOST);
    EACH(i) objects[i] = 0;
    collect();
    CHECK(dead(kept) > MOST);
    KEEP(objects);
}

/* Each link is found only by marking the one before, by turns in three ways. */
static void a_long_chain_of_mixed_kinds_is_kept(void) {
    enum { LINKS = 20 * MANY };
    make_procedure_kind();
    word bitmap = 1 << 1, next_only = GC_make_descriptor(&bitmap, 2);
    watch *kept = new_watch();
    void **outside = calloc(LINKS, 8), **head = 0;
    for (int i = 0; i < LINKS; i++) {
        void **link = i % 3 == 0 ? of_kind() : i % 3 == 1 ? GC_malloc(16) : GC_malloc_explicitly_typed(16, next_only);
        outside[i] = head;
        link[1] = i % 3 == 0 ? &outside[i] : head;
        head = i % 20 ? link : watched(kept, link);
    }
    collect_both_ways();
    CHECK(dead(kept) == 0);
    KEEP(head);
}

static void the_standard_kinds_have_their_numbers(void) {
    GC_init();
    watch *kept = new_watch(), *lost = new_watch();
    void **scanned = GC_generic_malloc(MANY * 8, NORMAL), **atomic = GC_generic_malloc(MANY * 8, ATOMIC);
    EACH(i) scanned[i] = watched(kept, GC_malloc(8)), atomic[i] = watched(lost, GC_malloc(8));
    collect();
    CHECK(dead(kept) == 0 && dead(lost) > MOST);
    KEEP(scanned), KEEP(atomic);
}

CASES(CASE(typed_objects_follow_their_bitmap), CASE(bitmaps_may_be_long),
      CASE(a_large_typed_object_is_traced_on_every_page), CASE(kinds_follow_a_length_or_a_bitmap),
      CASE(a_kind_may_add_the_size_and_outlasts_realloc),
      CASE(descriptors_may_be_in_the_object_or_its_type),
      CASE(a_mark_procedure_sees_stores_outside_the_heap), CASE(a_long_chain_of_mixed_kinds_is_kept),
      CASE(the_standard_kinds_have_their_numbers))
