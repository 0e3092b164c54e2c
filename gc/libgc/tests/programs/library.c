/* A library for `roots.c` to load. */
void *library_roots[1000];
