#include <math.h>
#include <setjmp.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* An int, bool, char or unit is in i, a float in f, and anything else in p. */
typedef union residua_value { int64_t i; double f; struct residua_object *p; } residua_value;

/* head is the tag of data or the length of a sequence. A string has bytes in place of slots. */
typedef struct residua_object { int64_t head; residua_value slots[]; } residua_object;

enum { RESIDUA_RETURNED, RESIDUA_RAISED, RESIDUA_MEMORY, RESIDUA_STACK };

/* Starts zeroed. A limit of 0 means 256 MiB of heap, or 4 MiB of stack. */
typedef struct residua_context {
  size_t heap_limit, stack_limit;
  size_t heap_used, room;
  char *next;
  void *chunks;
  uintptr_t stack_end;
  residua_object *exception;
  jmp_buf escape;
} residua_context;

/* Frees all that calls have allocated, their results included. */
void residua_release(residua_context *cx) {
  while (cx->chunks) {
    void *chunk = cx->chunks;
    cx->chunks = *(void **)chunk;
    free(chunk);
  }
  cx->heap_used = cx->room = 0;
}

typedef residua_value value;
typedef residua_object *object;

#define BYTES(text) ((uint8_t *)(text)->slots)
#define WRAP(a, op, b) ((int64_t)((uint64_t)(a) op (uint64_t)(b)))
#define CHECK_STACK if ((uintptr_t)__builtin_frame_address(0) < cx->stack_end) longjmp(cx->escape, RESIDUA_STACK)

static inline object allocate(residua_context *cx, int64_t head, uint64_t count, size_t size) {
  if (count > SIZE_MAX / 32) longjmp(cx->escape, RESIDUA_MEMORY);
  size_t bytes = (count * size + 15) & ~(size_t)7;
  if (bytes > cx->room) {
    size_t room = bytes < 65536 ? 65536 : bytes, limit = cx->heap_limit ? cx->heap_limit : (size_t)256 << 20;
    void **chunk = cx->heap_used + room > limit ? NULL : malloc(room + 8);
    if (!chunk) longjmp(cx->escape, RESIDUA_MEMORY);
    *chunk = cx->chunks;
    cx->chunks = chunk, cx->next = (char *)chunk + 8, cx->room = room, cx->heap_used += room;
  }
  object made = (object)cx->next;
  cx->next += bytes, cx->room -= bytes;
  made->head = head;
  return made;
}

static inline object make_array(residua_context *cx, int64_t length, value item) {
  object made = allocate(cx, length, length, 8);
  for (int64_t at = 0; at < length; at++) made->slots[at] = item;
  return made;
}

static inline object make_bytes(residua_context *cx, int64_t length, int64_t byte) {
  object made = allocate(cx, length, length, 1);
  memset(BYTES(made), (int)byte, length);
  return made;
}

static inline void blit(object from, int64_t start, object to, int64_t at, int64_t count, size_t size) {
  memmove(BYTES(to) + at * size, BYTES(from) + start * size, count * size);
}

static inline object slice(residua_context *cx, object from, int64_t start, int64_t count, size_t size) {
  object made = allocate(cx, count, count, size);
  blit(from, start, made, 0, count, size);
  return made;
}

static inline object concat(residua_context *cx, object a, object b) {
  object made = allocate(cx, a->head + b->head, a->head + b->head, 1);
  blit(a, 0, made, 0, a->head, 1);
  blit(b, 0, made, a->head, b->head, 1);
  return made;
}

static inline int64_t text_equal(object a, object b) {
  return a->head == b->head && !memcmp(BYTES(a), BYTES(b), a->head);
}

static inline int64_t text_compare(object a, object b) {
  int64_t order = memcmp(BYTES(a), BYTES(b), a->head < b->head ? a->head : b->head);
  if (!order) order = a->head - b->head;
  return (order > 0) - (order < 0);
}

static inline object float_to_string(residua_context *cx, double x) {
  char text[32];
  size_t length = isnan(x) ? sprintf(text, "nan") : sprintf(text, "%.12g", x);
  if (strspn(text, "-0123456789") == length) text[length++] = '.';
  object made = allocate(cx, length, length, 1);
  memcpy(BYTES(made), text, length);
  return made;
}

static inline int64_t quotient(int64_t a, int64_t b) { return b == -1 ? WRAP(0, -, a) : a / b; }
static inline int64_t modulo(int64_t a, int64_t b) { return b == -1 ? 0 : a % b; }

static inline int64_t int_of_float(double x) {
  return isnan(x) ? 0 : x >= 0x1p63 ? INT64_MAX : x <= -0x1p63 ? INT64_MIN : (int64_t)x;
}
