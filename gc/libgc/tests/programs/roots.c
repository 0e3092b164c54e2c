#include "test.h"

#include <dlfcn.h>
#include <sys/mman.h>
#include <ucontext.h>

APART watch *fill(void **roots) {
    watch *objects = new_watch();
    EACH(i) roots[i] = watched(objects, GC_malloc(24));
    return objects;
}

static void added_ranges_are_scanned_until_removed(void) {
    GC_init();
    void **memory = calloc(4 * MANY, 8), **first = memory + 1, **second = memory + 2 * MANY;
    GC_add_roots(first, first + 1);
    GC_add_roots(first, first + MANY);
    GC_add_roots((char *)second - 3, (char *)(second + MANY) + 3);
    churn();
    watch *in_first = fill(first), *in_second = fill(second);
    collect_both_ways();
    CHECK(dead(in_first) == 0 && dead(in_second) == 0);
    /* That covers the first range, and only part of the second. */
    GC_remove_roots(memory, second + 10);
    collect();
    CHECK(dead(in_first) > MOST && dead(in_second) == 0);
    GC_clear_roots();
    collect();
    CHECK(dead(in_second) > MOST);
}

APART watch *fill_library(void) {
    GC_init();
    void *library = GC_dlopen(getenv("TEST_LIBRARY"), RTLD_NOW);
    CHECK(library && !GC_dlopen("/no/such/library.so", RTLD_NOW));
    watch *objects = fill(dlsym(library, "library_roots"));
    collect_both_ways();
    return objects;
}

static void a_loaded_library_s_globals_are_roots(void) { CHECK(dead(fill_library()) == 0); }

static void unless_the_setter_says_otherwise(void) {
    GC_set_no_dls(1);
    CHECK(GC_no_dls && dead(fill_library()) > MOST);
}

static void unless_the_variable_says_otherwise(void) {
    GC_no_dls = 1;
    CHECK(dead(fill_library()) > MOST);
}

static action earlier;
static void **pushed;

static void push(void) {
    GC_push_all(pushed, pushed + MANY);
    GC_push_all_eager(pushed + MANY, pushed + 2 * MANY);
    GC_push_conditional(pushed + 2 * MANY, pushed + 3 * MANY, 1);
    EACH(i) if (pushed[3 * MANY + i]) GC_set_mark_bit(pushed[3 * MANY + i]);
    earlier();
}

static void a_callback_pushes_other_roots(void) {
    GC_init();
    pushed = calloc(4 * MANY, 8);
    earlier = GC_get_push_other_roots();
    GC_set_push_other_roots(push);
    CHECK(GC_push_other_roots == push);
    churn();
    watch *objects[4];
    for (int way = 0; way < 4; way++) objects[way] = fill(pushed + way * MANY);
    collect_both_ways();
    for (int way = 0; way < 4; way++) CHECK(dead(objects[way]) == 0);
    GC_push_other_roots = earlier;
    collect();
    for (int way = 0; way < 4; way++) CHECK(dead(objects[way]) > MOST);
}

static ucontext_t home, fiber;
static char *home_top, *home_bottom;

static void push_home(void) {
    if (GC_stackbottom != home_bottom) GC_push_all_eager(home_top, home_bottom);
    earlier();
}

static void on_fiber(void) {
    void *roots[MANY];
    word before = GC_get_gc_no();
    watch *objects = fill(roots), *garbage = fill(malloc(MANY * 8));
    collect();
    CHECK(GC_get_gc_no() > before && dead(garbage) > MOST);
    churn();
    CHECK(dead(objects) == 0);
    KEEP(roots);
}

/* Runs `on_fiber` on a stack from `malloc`, which nothing but the program can find. */
static void visit_fiber(void (*announce)(char *, char *)) {
    enum { STACK = 100 << 10 };
    void *roots[MANY];
    char *stack = calloc(STACK, 1);
    watch *objects = fill(roots);
    getcontext(&fiber);
    fiber.uc_stack = (stack_t){ .ss_sp = stack, .ss_size = STACK }, fiber.uc_link = &home;
    makecontext(&fiber, on_fiber, 0);
    home_top = (char *)roots;
    announce(stack, stack + STACK);
    swapcontext(&home, &fiber);
    GC_stackbottom = home_bottom;
    CHECK(dead(objects) == 0);
    KEEP(roots);
}

static void move_bottom(char *start, char *end) { GC_stackbottom = end; }
static void add_as_roots(char *start, char *end) { GC_add_roots(start, end); }

static void a_fiber_moves_the_stack_bottom(void) {
    GC_init();
    home_bottom = GC_stackbottom;
    CHECK(home_bottom > (char *)__builtin_frame_address(0));
    earlier = GC_get_push_other_roots();
    GC_set_push_other_roots(push_home);
    visit_fiber(move_bottom);
}

static void besom_collects_on_a_stack_that_is_an_added_range(void) {
    GC_init();
    home_bottom = GC_stackbottom;
    visit_fiber(add_as_roots);
}

CASES(CASE(added_ranges_are_scanned_until_removed), CASE(a_loaded_library_s_globals_are_roots),
      CASE(unless_the_setter_says_otherwise), CASE(unless_the_variable_says_otherwise),
      CASE(a_callback_pushes_other_roots), CASE(a_fiber_moves_the_stack_bottom),
      CASE(besom_collects_on_a_stack_that_is_an_added_range))
