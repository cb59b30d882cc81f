// Executes a grid on the host: blocks and threads in shuffled order, real barriers, and every access checked.
//
// Kernels are compiled with -fsanitize=kernel-address, which makes each load and store call one of the
// functions at the end of this file. They allow only the launch's own arrays, to the byte.
#define RUNTIME
#include "shim.h"

#include <algorithm>
#include <csetjmp>
#include <cstdint>
#include <cstdio>
#include <cstring>
#include <numeric>
#include <random>
#include <ucontext.h>
#include <vector>

struct Region { uintptr_t start, stop; uint64_t bytes_touched; };

Builtins builtins;
extern char __start_shared_memory[] __attribute__((weak)), __stop_shared_memory[] __attribute__((weak));

namespace {
constexpr size_t STACK = 1 << 15;
enum State { WAITING, FINISHED };
using Random = std::mt19937_64;

void (*kernel)(void**);
void** arguments;
Region *regions, *regions_end, stack_in_use;
char fault[200];
jmp_buf abandon;
jmp_buf scheduler, fibres[1024];  // cheaper to switch than contexts, which make a system call
State states[1024];
alignas(64) char stacks[1024][STACK];
int running = -1;  // the fibre, if threads are fibres

[[noreturn]] void fail(const char* what) {
    snprintf(fault, sizeof fault, "%s in block (%u, %u), thread %u", what, builtins.block.x, builtins.block.y, builtins.thread.x);
    longjmp(abandon, 1);
}

bool holds(const Region& region, uintptr_t at, size_t size) { return at >= region.start && at + size <= region.stop; }

[[gnu::always_inline]] inline void check(uintptr_t at, size_t size) {
    const Region own{uintptr_t(&builtins), uintptr_t(&builtins + 1)};
    const Region shared{uintptr_t(__start_shared_memory), uintptr_t(__stop_shared_memory)};
    if (holds(own, at, size) || holds(shared, at, size) || holds(stack_in_use, at, size)) return;
    for (Region* region = regions; region != regions_end; ++region) {
        if (!holds(*region, at, size)) continue;
        if (at % size) fail("misaligned access");
        region->bytes_touched += size;
        return;
    }
    fail("out-of-bounds access");
}

void yield(State state) {
    states[running] = state;
    if (!_setjmp(fibres[running])) _longjmp(scheduler, 1);
}

void run_fibre() {
    for (;;) {
        yield(FINISHED);
        kernel(arguments);
    }
}

void start_fibre(unsigned thread) {
    ucontext_t context;
    getcontext(&context);
    context.uc_stack = {stacks[running = thread], 0, STACK};
    makecontext(&context, run_fibre, 0);
    if (!_setjmp(scheduler)) setcontext(&context);
}

void resume(unsigned thread) {
    running = builtins.thread.x = thread;
    if (!_setjmp(scheduler)) _longjmp(fibres[thread], 1);
}

// Each thread runs to its next barrier before the next thread starts, so a missing barrier shows.
void run_block_with_barriers(std::vector<unsigned>& threads, Random& random) {
    for (size_t finished = 0; finished < threads.size();) {
        std::shuffle(threads.begin(), threads.end(), random);
        for (unsigned thread : threads) {
            resume(thread);
            finished += states[thread] == FINISHED;
        }
        if (finished && finished < threads.size()) fail("a barrier that some threads never reach");
    }
}
}  // namespace

void __syncthreads() { yield(WAITING); }

// Returns the fault, or an empty text.
extern "C" const char* launch(void (*function)(void**), void** values, Region* arrays, int array_count,
                              unsigned grid_x, unsigned grid_y, unsigned block, int has_barriers, unsigned seed) {
    kernel = function, arguments = values, regions = arrays, regions_end = arrays + array_count, fault[0] = 0;
    builtins = {{0, 0, 0}, {0, 0, 0}, {block, 1, 1}, {grid_x, grid_y, 1}};
    const uintptr_t here = uintptr_t(__builtin_frame_address(0));
    stack_in_use = has_barriers ? Region{uintptr_t(stacks), uintptr_t(stacks + 1024)} : Region{here - STACK, here};

    static std::vector<unsigned> blocks, threads;
    Random random(seed);
    blocks.resize(size_t(grid_x) * grid_y), threads.resize(block);
    std::iota(blocks.begin(), blocks.end(), 0), std::iota(threads.begin(), threads.end(), 0);
    std::shuffle(blocks.begin(), blocks.end(), random);
    std::shuffle(threads.begin(), threads.end(), random);
    if (has_barriers) std::for_each(threads.begin(), threads.end(), start_fibre);
    if (setjmp(abandon)) return fault;

    for (unsigned index : blocks) {
        builtins.block = {index % grid_x, index / grid_x, 0};
        std::fill(__start_shared_memory, __stop_shared_memory, char(0xff));  // NaN
        if (has_barriers) {
            run_block_with_barriers(threads, random);
            continue;
        }
        std::rotate(threads.begin(), threads.begin() + random() % block, threads.end());
        for (unsigned thread : threads) {
            builtins.thread.x = thread;
            kernel(arguments);
        }
    }
    return fault;
}

#define CHECKED(size)                                                         \
    extern "C" void __asan_load##size##_noabort(uintptr_t at) { check(at, size); } \
    extern "C" void __asan_store##size##_noabort(uintptr_t at) { check(at, size); }
CHECKED(1) CHECKED(2) CHECKED(4) CHECKED(8) CHECKED(16)
extern "C" void __asan_loadN_noabort(uintptr_t at, size_t size) { check(at, size); }
extern "C" void __asan_storeN_noabort(uintptr_t at, size_t size) { check(at, size); }
