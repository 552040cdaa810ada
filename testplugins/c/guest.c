// A guest in freestanding C, with one policy for each slot. It uses nothing but
// what docs/abi.md says:
//
//   clang --target=wasm32 -O2 -nostdlib -Wl,--no-entry -o guest.wasm guest.c

typedef unsigned char u8;
typedef unsigned int u32;
typedef unsigned long long u64;

#define EXPORT(name) __attribute__((export_name(#name))) name
#define TEXT(literal) ((bytes){(const u8 *)literal, sizeof literal - 1})

__attribute__((import_module("cortex"), import_name("log"))) void host_log(u32 level, const u8 *text, u32 length);

typedef struct {
  const u8 *data;
  u32 length;
} bytes;

static int equal(bytes a, bytes b) {
  if (a.length != b.length) return 0;
  for (u32 i = 0; i < a.length; i++)
    if (a.data[i] != b.data[i]) return 0;
  return 1;
}

// Memory: the input buffer starts where the linker's data ends, and the answer
// follows the input.

extern u8 __heap_base;
static u8 *answer, *cursor;

static int reach(u64 end) {
  u64 pages = (end + 0xffff) >> 16, have = __builtin_wasm_memory_size(0);
  return pages <= have || __builtin_wasm_memory_grow(0, pages - have) != (unsigned long)-1;
}

static void begin(u32 input_length) { answer = cursor = &__heap_base + input_length; }
static u64 finish(void) { return (u64)(u32)answer << 32 | (u32)(cursor - answer); }

// Protobuf, as far as these policies need it.

enum { VARINT = 0, FIXED64 = 1, BYTES = 2, FIXED32 = 5 };
#define TAG(number, type) ((number) << 3 | (type))

typedef struct {
  u64 tag, number;
  bytes contents;
} field;

static bytes take(bytes *in, u64 length) {
  if (length > in->length) __builtin_trap();
  bytes taken = {in->data, length};
  in->data += length;
  in->length -= length;
  return taken;
}

static u64 take_varint(bytes *in) {
  u64 n = 0;
  for (int shift = 0; shift < 64; shift += 7) {
    u8 b = *take(in, 1).data;
    n |= (u64)(b & 0x7f) << shift;
    if (b < 0x80) return n;
  }
  __builtin_trap();
}

// Callers ignore the tags that they do not know, so later hosts can add fields.
static int next(bytes *in, field *f) {
  if (in->length == 0) return 0;
  f->tag = take_varint(in);
  switch (f->tag & 7) {
    case VARINT: f->number = take_varint(in); break;
    case FIXED64: __builtin_memcpy(&f->number, take(in, 8).data, 8); break;
    case BYTES: f->contents = take(in, take_varint(in)); break;
    case FIXED32: take(in, 4); break;
    default: __builtin_trap();
  }
  return 1;
}

static void put(u8 b) {
  if (!reach((u64)(u32)cursor + 1)) __builtin_trap();
  *cursor++ = b;
}

static void put_varint(u64 n) {
  for (; n >= 0x80; n >>= 7) put(n | 0x80);
  put(n);
}

static void put_raw(bytes b) {
  for (u32 i = 0; i < b.length; i++) put(b.data[i]);
}

static void put_bytes(u32 number, bytes b) {
  put(TAG(number, BYTES));
  put_varint(b.length);
  put_raw(b);
}

// A varint may be padded, so a nested message can leave four bytes for its length.
static u8 *open_message(u32 number) {
  put(TAG(number, BYTES));
  for (int i = 0; i < 4; i++) put(0);
  return cursor;
}

static void close_message(u8 *start) {
  u32 length = cursor - start;
  for (int i = 0; i < 4; i++) start[i - 4] = (length >> 7 * i & 0x7f) | (i < 3 ? 0x80 : 0);
}

// owner-only: owners may do anything and guests nothing. The output `owner` says whose it is.

static void decide(bytes request) {
  bytes subject = {0}, owner = {0};
  int guest = 0;
  for (field f; next(&request, &f);) {
    if (f.tag == TAG(1, BYTES)) subject = f.contents;
    if (f.tag == TAG(3, BYTES)) guest |= equal(f.contents, TEXT("guest"));
    if (f.tag == TAG(9, BYTES)) owner = f.contents;
  }
  int owns = subject.length > 0 && equal(subject, owner);

  u8 *decision = open_message(1);
  put(TAG(1, VARINT));
  put(guest ? 2 : owns ? 1 : 0);
  put_bytes(2, guest ? TEXT("guest") : owns ? TEXT("owner") : TEXT("not_owner"));
  u8 *output = open_message(7);
  put_bytes(1, TEXT("owner"));
  u8 *value = open_message(2);
  put_bytes(3, owner);
  close_message(value);
  close_message(output);
  close_message(decision);
}

static void call_rbac(bytes requests) {
  for (field f; next(&requests, &f);)
    if (f.tag == TAG(1, BYTES)) decide(f.contents);
}

// own-name: each agent has the namespace of its name, and reads `shared`.

static void call_namespace(bytes request) {
  bytes agent = {0};
  for (field f; next(&request, &f);)
    if (f.tag == TAG(1, BYTES)) agent = f.contents;
  if (agent.length == 0) return;
  put_bytes(1, agent);
  put_bytes(1, TEXT("shared"));
  put_bytes(2, agent);
  put_bytes(3, agent);
}

// least-important: the score is the importance, and decisions are kept.

static void score(bytes node) {
  u64 importance = 0;
  int keep = 0;
  for (field f; next(&node, &f);) {
    if (f.tag == TAG(2, BYTES)) keep = equal(f.contents, TEXT("decision"));
    if (f.tag == TAG(8, FIXED64)) importance = f.number;
  }
  u8 *message = open_message(1);
  put(TAG(1, FIXED64));
  put_raw((bytes){(const u8 *)&importance, 8});
  put(TAG(2, VARINT));
  put(keep);
  close_message(message);
}

static void call_eviction(bytes request) {
  for (field f; next(&request, &f);)
    if (f.tag == TAG(1, BYTES)) score(f.contents);
}

// The exports.

static const struct policy {
  bytes slot, name;
  void (*call)(bytes);
} policies[] = {
    {TEXT("rbac"), TEXT("owner-only"), call_rbac},
    {TEXT("namespace"), TEXT("own-name"), call_namespace},
    {TEXT("eviction"), TEXT("least-important"), call_eviction},
}, *chosen;

#define EACH_POLICY(p) for (const struct policy *p = policies; p < policies + sizeof policies / sizeof *policies; p++)

u32 EXPORT(cortex_abi_version)(void) { return 1; }

u64 EXPORT(cortex_describe)(void) {
  begin(0);
  EACH_POLICY(p) {
    u8 *message = open_message(1);
    put_bytes(1, p->slot);
    put_bytes(2, p->name);
    close_message(message);
  }
  return finish();
}

u8 *EXPORT(cortex_buffer)(u32 size) { return reach((u64)(u32)&__heap_base + size) ? &__heap_base : 0; }

u64 EXPORT(cortex_configure)(u32 length) {
  bytes in = {&__heap_base, length}, slot = {0}, name = {0}, config = {0};
  for (field f; next(&in, &f);) {
    if (f.tag == TAG(1, BYTES)) slot = f.contents;
    if (f.tag == TAG(2, BYTES)) name = f.contents;
    if (f.tag == TAG(3, BYTES)) config = f.contents;
  }
  EACH_POLICY(p) if (equal(p->slot, slot) && equal(p->name, name)) chosen = p;
  begin(length);
  if (!chosen) put_raw(TEXT("there is no such policy"));
  else if (!equal(config, TEXT("{}"))) put_raw(TEXT("this policy takes no config"));
  else host_log(0, name.data, name.length);
  return finish();
}

u64 EXPORT(cortex_call)(u32 length) {
  begin(length);
  chosen->call((bytes){&__heap_base, length});
  return finish();
}
