#include "test.h"

#include <setjmp.h>

APART void make_garbage(size_t bytes) {
    for (size_t made = 0; made < bytes; made += 4000) CHECK(GC_malloc_atomic(4000));
}

static void disabling_nests_and_holds_off_every_collection(void) {
    GC_init();
    for (size_t lead = MIB; lead <= 5 * MIB; lead += 2 * MIB) {
        make_garbage(lead);
        GC_disable(), GC_disable();
        word before = GC_get_gc_no();
        make_garbage(12 * MIB), collect();
        GC_enable();
        make_garbage(MIB), collect();
        CHECK(GC_get_gc_no() == before && !GC_collect_a_little());
        GC_enable();
        collect();
        CHECK(GC_get_gc_no() > before);
    }
}

static int starts;
static pthread_t starter;
static void count_start(void) { starts++, starter = pthread_self(); }

static void the_start_of_a_collection_is_announced(void) {
    GC_init();
    CHECK(!GC_get_start_callback());
    GC_set_start_callback(count_start);
    collect(), collect();
    CHECK(GC_get_start_callback() == count_start && starts == 2);
    /* A heap that keeps growing needs full collections, which come by themselves. */
    for (void **list = 0, **node; starts < 4; list = node) *(node = GC_malloc(1000)) = list;
    CHECK(pthread_equal(starter, pthread_self()));
}

static void collecting_a_little_comes_to_an_end(void) {
    GC_init();
    for (int round = 0; round < 8; round++) {
        make_garbage(MIB);
        while (GC_collect_a_little()) {}
    }
}

static void an_expanded_heap_is_used_before_collecting(void) {
    GC_init();
    GC_set_warn_proc(GC_ignore_warn_proc);
    size_t before = GC_get_heap_size();
    CHECK(GC_expand_hp(64 * MIB) && GC_get_heap_size() >= before + 64 * MIB);
    CHECK(GC_get_free_bytes() >= 63 * MIB && !GC_expand_hp(SIZE_MAX / 2));
    collect();
    starts = 0, GC_set_start_callback(count_start);
    for (void **list = 0, **node; GC_get_total_bytes() < 20 * MIB; list = node) *(node = GC_malloc(1000)) = list;
    CHECK(starts == 0 || getenv("BESOM_STRESS"));
}

static void unmapping_gives_memory_back(void) {
    static void *roots[MANY];
    GC_init();
    EACH(i) memset(roots[i] = GC_malloc_atomic(32 << 10), 1, 32 << 10);
    CHECK(GC_get_heap_size() >= MANY * (32 << 10));
    memset(roots, 0, sizeof roots);
    KEEP(roots);
    scrub_stack();
    for (int round = 0; round < 4; round++) GC_gcollect_and_unmap();
    word unmapped;
    GC_get_heap_usage_safe(0, 0, &unmapped, 0, 0);
    CHECK(GC_get_heap_size() < 12 * MIB && unmapped > 16 * MIB);
}

static size_t refused;
static int warnings;
static jmp_buf escape;
static void *give_spare(size_t size) { return refused = size, &refused; }
static void *jump_out(size_t size) { longjmp(escape, 1); }
static void count_warning(char *format, word argument) { warnings += !!strstr(format, "GC Warning"); }

static void a_full_heap_warns_and_calls_the_handler(void) {
    static void *roots[MANY];
    GC_init();
    GC_set_max_heap_size(8 * MIB);
    CHECK(GC_get_warn_proc() && !GC_get_oom_fn()(1));
    GC_set_warn_proc(count_warning);
    make_garbage(32 * MIB);
    int count = 0;
    while ((roots[count] = GC_malloc(100000))) CHECK(++count < 84);
    CHECK(count > 40 && warnings > 0 && GC_get_warn_proc() == count_warning);
    CHECK(!GC_malloc_uncollectable(4 * MIB) && !GC_malloc(SIZE_MAX) && !GC_malloc_atomic(SIZE_MAX - 8));

    GC_set_oom_fn(give_spare);
    CHECK(GC_get_oom_fn() == give_spare && GC_malloc_atomic(4 * MIB) == &refused && refused == 4 * MIB);
    GC_set_oom_fn(jump_out);
    if (!setjmp(escape)) GC_malloc(4 * MIB), CHECK(0);
    GC_set_max_heap_size(0);
    CHECK(GC_malloc(16 * MIB));
    KEEP(roots);
}

/* Ending a thread unwinds it as a C++ exception does, and is the only way to do that in C. */
static void *unwind(size_t size) { pthread_exit(&refused); }
static void unwind_finalizer(void *object, void *data) { pthread_exit(&refused); }
static void *ask_too_much(void *unused) { return GC_malloc(SIZE_MAX / 2); }

static void *finalize(void *unused) {
    EACH(i) GC_register_finalizer(GC_malloc(8), unwind_finalizer, 0, 0, 0);
    collect();
    return 0;
}

static void a_callback_may_throw(void) {
    GC_init();
    GC_set_warn_proc(GC_ignore_warn_proc), GC_set_oom_fn(unwind);
    function bodies[] = { ask_too_much, finalize };
    for (int i = 0; i < 2; i++) {
        pthread_t thread;
        void *result;
        CHECK(GC_pthread_create(&thread, 0, bodies[i], 0) == 0);
        CHECK(GC_pthread_join(thread, &result) == 0 && result == &refused);
    }
}

static void the_counts_of_bytes_add_up(void) {
    GC_init();
    collect();
    GC_disable();
    size_t before = GC_get_total_bytes();
    make_garbage(2 * MIB);
    for (int i = 0; i < MIB / 512; i++) GC_free(GC_malloc_uncollectable(512));
    word size, free_bytes, recent, total;
    GC_get_heap_usage_safe(&size, &free_bytes, 0, &recent, &total);
    CHECK(size == GC_get_heap_size() && free_bytes == GC_get_free_bytes() && size - free_bytes >= 2 * MIB);
    CHECK(total == GC_get_total_bytes() && recent == GC_get_bytes_since_gc());
    CHECK(recent > 3 * MIB - 16384 && recent < 4 * MIB && total - before == recent);
    GC_enable();
    collect();
    CHECK(GC_get_bytes_since_gc() < 16384 && GC_get_total_bytes() >= total);
    CHECK(GC_get_heap_size() - GC_get_free_bytes() < MIB);
}

static void addresses_lead_to_their_objects(void) {
    static void *global;
    char *outside = malloc(8), *objects[] = { GC_malloc(40), GC_malloc_atomic(100000), GC_malloc_uncollectable(40) };
    for (int i = 0; i < 3; i++) {
        char *object = objects[i];
        CHECK(GC_base(object) == object && GC_base(object + 39) == object && GC_is_heap_ptr(object + 8));
        CHECK((void *)object > GC_least_plausible_heap_addr && (void *)object < GC_greatest_plausible_heap_addr);
    }
    CHECK(GC_base(objects[1] + 99999) == objects[1]);
    CHECK(!GC_base(0) && !GC_base(outside) && !GC_is_heap_ptr(outside) && !GC_is_heap_ptr(&global));
    CHECK(GC_is_visible(&global) == &global && GC_is_visible(objects[0] + 8) == objects[0] + 8);
}

static void hints_read_back(void) {
    GC_init();
    CHECK(GC_get_version() >> 16 == 8 && GC_get_full_freq() == 19 && GC_get_max_retries() == 0);
    CHECK(!GC_get_dont_expand() && GC_get_free_space_divisor() == 3 && GC_get_time_limit() == 999999);
    GC_set_dont_expand(1), GC_set_free_space_divisor(7), GC_set_time_limit(20), GC_enable_incremental();
    CHECK(GC_get_dont_expand() && GC_get_free_space_divisor() == 7 && GC_get_time_limit() == 20);
    char *object = GC_strdup("kept");
    collect();
    CHECK(!strcmp(object, "kept"));
}

CASES(CASE(disabling_nests_and_holds_off_every_collection), CASE(the_start_of_a_collection_is_announced),
      CASE(collecting_a_little_comes_to_an_end), CASE(an_expanded_heap_is_used_before_collecting),
      CASE(unmapping_gives_memory_back), CASE(a_full_heap_warns_and_calls_the_handler),
      CASE(a_callback_may_throw), CASE(the_counts_of_bytes_add_up),
      CASE(addresses_lead_to_their_objects), CASE(hints_read_back))
