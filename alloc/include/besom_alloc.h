/* An allocator over a static array. Every function may be called from any thread.
 *
 *   cargo rustc --release -p besom-alloc --crate-type staticlib
 *   cc -I alloc/include program.c target/release/libbesom_alloc.a
 */
#ifndef BESOM_ALLOC_H
#define BESOM_ALLOC_H

#include <stddef.h>

/* The size of the array. */
#define MA_POOL_SIZE ((size_t)1 << 20)
/* The largest request that an empty pool can meet. */
#define MA_MAX_ALLOCATION (MA_POOL_SIZE - 40)

#ifdef __cplusplus
extern "C" {
#endif

/* Makes the whole pool one free block, ending every earlier allocation. The pool starts so. */
void ma_init(void);

/* Returns `size` uninitialised bytes aligned to 16, or NULL if no free block holds them. */
void *ma_malloc(size_t size);

/* Frees what ma_malloc returned, or does nothing with NULL. Aborts with a message if `ptr` is
 * plainly not an allocation, as after a second free; it cannot tell every bad pointer. */
void ma_free(void *ptr);

#ifdef __cplusplus
}
#endif

#endif
