/* Fills the pool, frees in scrambled order, and takes the whole pool back as one block. */
#include <assert.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

#include "besom_alloc.h"

static struct allocation {
    unsigned char *bytes;
    size_t size;
} live[MA_POOL_SIZE / 16];

static size_t next_random(void) {
    static uint64_t state = 1;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return state >> 33;
}

int main(int argc, char **argv) {
    size_t count = 0, total = 0;
    ma_init();
    for (size_t limit = 512; limit > 0;) {
        size_t size = next_random() % limit;
        unsigned char *bytes = ma_malloc(size);
        if (!bytes) {
            limit /= 2;
            continue;
        }
        assert((uintptr_t)bytes % 16 == 0);
        memset(bytes, size % 251, size);
        live[count++] = (struct allocation){bytes, size};
        total += size;
    }
    assert(total > MA_POOL_SIZE / 10 * 9);
    assert(!ma_malloc(1) && !ma_malloc(SIZE_MAX));

    while (count > 0) {
        struct allocation *chosen = &live[next_random() % count];
        for (size_t i = 0; i < chosen->size; i++)
            assert(chosen->bytes[i] == chosen->size % 251);
        ma_free(chosen->bytes);
        if (argc > 1 && strcmp(argv[1], "twice") == 0)
            ma_free(chosen->bytes);
        *chosen = live[--count];
    }
    ma_free(NULL);

    assert(!ma_malloc(MA_MAX_ALLOCATION + 1));
    void *whole = ma_malloc(MA_MAX_ALLOCATION);
    assert(whole && !ma_malloc(1));
    ma_init();
    assert(ma_malloc(MA_MAX_ALLOCATION) == whole);
    printf("%zu of %zu\n", MA_MAX_ALLOCATION, MA_POOL_SIZE);
    return 0;
}
