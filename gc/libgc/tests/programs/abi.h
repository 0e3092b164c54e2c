/* The symbols under test, declared here so that the tests need no headers installed. Where the real
   headers are, a test includes them first, and the compiler checks that the two agree. */
#include <pthread.h>
#include <signal.h>
#include <stddef.h>

typedef unsigned long word;
#ifndef GC_H
struct GC_stack_base { void *mem_base; };
struct GC_ms_entry;
#endif
typedef struct GC_ms_entry *mark_stack;
typedef void (*action)(void);
typedef void *(*function)(void *);
typedef void (*finalizer)(void *, void *);
typedef void *(*oom_handler)(size_t);
typedef void (*warn_handler)(char *, word);

enum { SUCCESS = 0, DUPLICATE = 1, NOT_FOUND = 4 };
enum { ATOMIC = 0, NORMAL = 1 };
enum { LENGTH_TAG, BITMAP_TAG, PROCEDURE_TAG, PER_OBJECT_TAG };

extern int GC_all_interior_pointers, GC_java_finalization, GC_no_dls;
extern char *GC_stackbottom;
extern void *GC_least_plausible_heap_addr, *GC_greatest_plausible_heap_addr;
extern action GC_push_other_roots;

void *GC_malloc(size_t), *GC_malloc_atomic(size_t), *GC_malloc_many(size_t);
void *GC_malloc_ignore_off_page(size_t), *GC_malloc_atomic_ignore_off_page(size_t);
void *GC_malloc_uncollectable(size_t), *GC_malloc_atomic_uncollectable(size_t);
void *GC_realloc(void *, size_t), GC_free(void *);
char *GC_strdup(const char *), *GC_strndup(const char *, size_t);
void GC_set_all_interior_pointers(int), GC_register_displacement(size_t);
int GC_get_all_interior_pointers(void);

word GC_make_descriptor(const word *, size_t);
void *GC_malloc_explicitly_typed(size_t, word), *GC_generic_malloc(size_t, int);
void GC_generic_malloc_many(size_t, int, void **), **GC_new_free_list(void);
unsigned GC_new_kind(void **, word, int, int);
unsigned GC_new_proc(mark_stack (*)(word *, mark_stack, mark_stack, word));
mark_stack GC_mark_and_push(void *, mark_stack, mark_stack, void **);

void GC_add_roots(void *, void *), GC_remove_roots(void *, void *), GC_clear_roots(void);
void GC_push_all(void *, void *), GC_push_all_eager(void *, void *);
void GC_push_conditional(void *, void *, int), GC_set_mark_bit(const void *);
void GC_set_push_other_roots(action), GC_set_no_dls(int), *GC_dlopen(const char *, int);
action GC_get_push_other_roots(void);

typedef void registration(void *, finalizer, void *, finalizer *, void **);
registration GC_register_finalizer, GC_register_finalizer_ignore_self, GC_register_finalizer_no_order;
void GC_set_finalize_on_demand(int), GC_set_java_finalization(int), GC_set_finalizer_notifier(action);
int GC_get_finalize_on_demand(void), GC_get_java_finalization(void), GC_invoke_finalizers(void);

int GC_general_register_disappearing_link(void **, const void *);
int GC_move_disappearing_link(void **, void **), GC_unregister_disappearing_link(void **);
void *GC_call_with_alloc_lock(function, void *);

int GC_pthread_create(pthread_t *, const pthread_attr_t *, function, void *);
int GC_pthread_join(pthread_t, void **), GC_pthread_detach(pthread_t);
int GC_pthread_sigmask(int, const sigset_t *, sigset_t *);
void GC_pthread_exit(void *), GC_allow_register_threads(void), GC_set_handle_fork(int);
int GC_register_my_thread(const struct GC_stack_base *), GC_unregister_my_thread(void);
int GC_get_stack_base(struct GC_stack_base *), GC_get_parallel(void);
int GC_get_suspend_signal(void), GC_get_thr_restart_signal(void);
void *GC_call_with_stack_base(void *(*)(struct GC_stack_base *, void *), void *);
void *GC_do_blocking(function, void *), *GC_call_with_gc_active(function, void *);

void GC_init(void), GC_gcollect(void), GC_gcollect_and_unmap(void), GC_disable(void), GC_enable(void);
int GC_collect_a_little(void), GC_expand_hp(size_t);
void GC_set_max_heap_size(word), GC_set_oom_fn(oom_handler), GC_abort_on_oom(void);
void GC_set_warn_proc(warn_handler), GC_ignore_warn_proc(char *, word), GC_set_start_callback(action);
oom_handler GC_get_oom_fn(void);
warn_handler GC_get_warn_proc(void);
action GC_get_start_callback(void);

void GC_enable_incremental(void), GC_set_dont_expand(int), GC_set_free_space_divisor(word);
void GC_set_time_limit(unsigned long);
int GC_get_dont_expand(void), GC_get_full_freq(void);
word GC_get_free_space_divisor(void), GC_get_max_retries(void), GC_get_time_limit(void);

unsigned GC_get_version(void);
word GC_get_gc_no(void);
size_t GC_get_heap_size(void), GC_get_free_bytes(void), GC_size(const void *);
size_t GC_get_total_bytes(void), GC_get_bytes_since_gc(void);
void GC_get_heap_usage_safe(word *, word *, word *, word *, word *), GC_dump(void);
void *GC_base(void *), *GC_is_visible(void *);
int GC_is_heap_ptr(const void *);

void *GC_debug_malloc(size_t, const char *, int), *GC_debug_malloc_atomic(size_t, const char *, int);
void *GC_debug_malloc_uncollectable(size_t, const char *, int), GC_debug_free(void *);
registration GC_debug_register_finalizer_ignore_self;
