/* Ways out of a system call that Rust does not have, for the cases in handlers.rs. */

#define _GNU_SOURCE
#include <poll.h>
#include <pthread.h>
#include <sched.h>
#include <setjmp.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

static sigjmp_buf escape;

static void jump(int signal) { siglongjmp(escape, signal); }

/* Returns when SIGUSR1 comes. */
void wait_and_jump_out(void) {
    signal(SIGUSR1, jump);
    if (!sigsetjmp(escape, 1)) {
        poll(NULL, 0, -1);
        abort();
    }
}

static atomic_int waiter_id, cleaned_up;

static void clean_up(void *unused) { cleaned_up = 1; }

static void *wait_for_ever(void *sleeps) {
    int ends[2];
    char byte;
    pthread_cleanup_push(clean_up, NULL);
    waiter_id = gettid();
    if (sleeps)
        sleep(1000);
    else if (pipe(ends) == 0 && read(ends[0], &byte, 1))
        abort();
    pthread_cleanup_pop(0);
    return NULL;
}

/* Starts a thread that sleeps or reads, has it parked, and cancels it. Then its stack is unmapped.
   Returns whether it ended as a cancelled thread does. */
int cancel_waiter(int sleeps, void (*park)(pid_t)) {
    enum { STACK = 1 << 20 };
    void *stack = mmap(NULL, STACK, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), *result;
    pthread_attr_t attributes;
    pthread_t thread;
    waiter_id = cleaned_up = 0;
    pthread_attr_init(&attributes);
    pthread_attr_setstack(&attributes, stack, STACK);
    pthread_create(&thread, &attributes, wait_for_ever, sleeps ? stack : NULL);
    while (!waiter_id)
        sched_yield();
    park(waiter_id);
    pthread_cancel(thread);
    pthread_join(thread, &result);
    munmap(stack, STACK);
    return result == PTHREAD_CANCELED && cleaned_up;
}
