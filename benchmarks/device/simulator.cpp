// Runs peer.cu on a CPU: the blocks in turn, with a thread of the host for each of a block's.

#include <atomic>
#include <barrier>
#include <thread>
#include <vector>

#define __global__
#define __device__
#define __shared__ static
#define __popc __builtin_popcount

struct Index { int x; };
static thread_local Index threadIdx, blockIdx, blockDim;
static std::barrier<>* block;

static void __syncthreads() { block->arrive_and_wait(); }

// Every thread of the block must call it.
static unsigned __ballot_sync(unsigned, bool vote) {
    static std::atomic<unsigned> votes[32];
    auto& own = votes[threadIdx.x / 32];
    own = 0;
    __syncthreads();
    own |= unsigned(vote) << threadIdx.x % 32;
    __syncthreads();
    const unsigned found = own;
    __syncthreads();
    return found;
}

#include "peer.cu"

using Kernel = void(void*, void*, void*, void*, void*, void*, int);

extern "C" void launch(Kernel* kernel, int blocks, int threads, void** arrays, int pairs) {
    std::barrier<> barrier(threads);
    std::vector<std::jthread> running;
    block = &barrier;
    for (int thread = 0; thread < threads; thread++) {
        running.emplace_back([=] {
            for (int number = 0; number < blocks; number++) {
                threadIdx = {thread}, blockIdx = {number}, blockDim = {threads};
                kernel(arrays[0], arrays[1], arrays[2], arrays[3], arrays[4], arrays[5], pairs);
                __syncthreads();  // the next block has the same shared memory
            }
        });
    }
}
