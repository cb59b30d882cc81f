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
enum State { READY, WAITING, FINISHED };

void (*kernel)(void**);
void** arguments;
Region *regions, *regions_end, stack_in_use;
char fault[200];
jmp_buf abandon;
ucontext_t scheduler, fibres[1024];
State states[1024];
alignas(64) char stacks[1024][STACK];
int running = -1;  // the fibre, if threads are fibres

void fail(const char* what) {
    snprintf(fault, sizeof fault, "%s in block (%u, %u), thread %u", what, builtins.block.x, builtins.block.y, builtins.thread.x);
    longjmp(abandon, 1);
}

bool holds(const Region& region, uintptr_t at, size_t size) { return at >= region.start && at + size <= region.stop; }

void check(uintptr_t at, size_t size) {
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

void run_fibre() {
    kernel(arguments);
    states[running] = FINISHED;
}

// Each thread runs to its next barrier before the next thread starts, so a missing barrier shows.
void run_block_with_barriers(std::vector<unsigned>& threads, std::mt19937& random) {
    for (unsigned thread : threads) {
        fibres[thread].uc_stack = {stacks[thread], 0, STACK};
        fibres[thread].uc_link = &scheduler;
        makecontext(&fibres[thread], run_fibre, 0);
    }
    for (size_t finished = 0; finished < threads.size();) {
        std::shuffle(threads.begin(), threads.end(), random);
        for (unsigned thread : threads) {
            running = builtins.thread.x = thread;
            swapcontext(&scheduler, &fibres[thread]);
            finished += states[thread] == FINISHED;
        }
        if (finished && finished < threads.size()) fail("a barrier that some threads never reach");
    }
}
}  // namespace

void __syncthreads() {
    states[running] = WAITING;
    swapcontext(&fibres[running], &scheduler);
}

// Returns the fault, or an empty text.
extern "C" const char* launch(void (*function)(void**), void** values, Region* arrays, int array_count,
                              unsigned grid_x, unsigned grid_y, unsigned block, int has_barriers, unsigned seed) {
    kernel = function, arguments = values, regions = arrays, regions_end = arrays + array_count, fault[0] = 0;
    builtins = {{0, 0, 0}, {0, 0, 0}, {block, 1, 1}, {grid_x, grid_y, 1}};
    const uintptr_t here = uintptr_t(__builtin_frame_address(0));
    stack_in_use = has_barriers ? Region{uintptr_t(stacks), uintptr_t(stacks + 1024)} : Region{here - STACK, here};

    static std::vector<unsigned> blocks, threads;
    std::mt19937 random(seed);
    blocks.resize(size_t(grid_x) * grid_y), threads.resize(block);
    std::iota(blocks.begin(), blocks.end(), 0), std::iota(threads.begin(), threads.end(), 0);
    std::shuffle(blocks.begin(), blocks.end(), random);
    for (unsigned thread : threads) getcontext(&fibres[thread]);
    if (setjmp(abandon)) return fault;

    for (unsigned index : blocks) {
        builtins.block = {index % grid_x, index / grid_x, 0};
        std::fill(__start_shared_memory, __stop_shared_memory, char(0xff));  // NaN
        if (has_barriers) {
            run_block_with_barriers(threads, random);
            continue;
        }
        std::shuffle(threads.begin(), threads.end(), random);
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
