// The peer: four crossovers as a CUDA programmer would write them.
//
// pmx, ox and cx have a block of THREADS threads for each pair, with their tables in shared memory.
// er has a thread for each pair. N, the number of genes, and THREADS are set when it is compiled.
// A kernel is given its random choices, as our `_at` functions are, so its time includes no draw.

struct Pair {
    const int *a, *b;
    int *c1, *c2;
    __device__ Pair(const int* as, const int* bs, int* c1s, int* c2s, long long row)
        : a(as + row * N), b(bs + row * N), c1(c1s + row * N), c2(c2s + row * N) {}
};

#define KERNEL(name, First, Second)                                                         \
    extern "C" __global__ void name(const int* __restrict__ as, const int* __restrict__ bs, \
                                    int* __restrict__ c1s, int* __restrict__ c2s,           \
                                    const First, const Second, int pairs)

// A thread's genes, which it keeps in registers: its k-th is at position i. No warp is split.
constexpr int SHARE = (N + THREADS - 1) / THREADS;
#define EACH_PLACE _Pragma("unroll") for (int k = 0, i = threadIdx.x; k < SHARE; k++, i += THREADS)
#define EACH_GENE EACH_PLACE if (i < N)

KERNEL(pmx, int* starts, int* stops) {
    __shared__ short forward[N], back[N];  // -1 for an item that is not mapped
    const Pair p(as, bs, c1s, c2s, blockIdx.x);
    const int start = starts[blockIdx.x], stop = stops[blockIdx.x];
    int a[SHARE], b[SHARE];
    EACH_GENE {
        a[k] = p.a[i], b[k] = p.b[i];
        const bool inside = start <= i && i < stop;
        forward[b[k]] = inside ? a[k] : -1;
        back[a[k]] = inside ? b[k] : -1;
    }
    __syncthreads();
    EACH_GENE {
        int x = b[k], y = a[k];
        if (i < start || stop <= i) {
            for (int next = a[k]; next >= 0; next = forward[x]) x = next;
            for (int next = b[k]; next >= 0; next = back[y]) y = next;
        }
        p.c1[i] = x, p.c2[i] = y;
    }
}

KERNEL(ox, int* starts, int* stops) {
    constexpr int WORDS = SHARE * THREADS / 32;
    __shared__ bool moves[2][N];   // for each child and item: whether it is outside the segment
    __shared__ int counts[WORDS];  // of such items in 32 places; 16 bits for each child
    __shared__ int before[WORDS];  // their running total
    const Pair p(as, bs, c1s, c2s, blockIdx.x);
    const int start = starts[blockIdx.x], stop = stops[blockIdx.x], lane = threadIdx.x % 32;
    int a[SHARE], b[SHARE], ranks[SHARE];
    EACH_GENE {
        a[k] = p.a[i], b[k] = p.b[i];
        const bool outside = i < start || stop <= i;
        moves[0][a[k]] = moves[1][b[k]] = outside;
        if (!outside) p.c1[i] = a[k], p.c2[i] = b[k];
    }
    __syncthreads();
    EACH_PLACE {
        const unsigned first = __ballot_sync(~0u, i < N && moves[0][b[k]]);
        const unsigned second = __ballot_sync(~0u, i < N && moves[1][a[k]]);
        const unsigned earlier = (1u << lane) - 1;
        ranks[k] = __popc(first & earlier) | __popc(second & earlier) << 16;
        if (lane == 0) counts[i / 32] = __popc(first) | __popc(second) << 16;
    }
    __syncthreads();
    if (threadIdx.x < WORDS) {
        int total = 0;
        for (int word = 0; word < threadIdx.x; word++) total += counts[word];
        before[threadIdx.x] = total;
    }
    __syncthreads();
    EACH_GENE {
        const int rank = before[i / 32] + ranks[k];
        const int first = stop + (rank & 0xFFFF), second = stop + (rank >> 16);
        if (moves[0][b[k]]) p.c1[first < N ? first : first - N] = b[k];
        if (moves[1][a[k]]) p.c2[second < N ? second : second - N] = a[k];
    }
}

KERNEL(cx, int* indices, int*) {
    __shared__ short after[N];  // -1 once the item is known to be on the cycle
    const Pair p(as, bs, c1s, c2s, blockIdx.x);
    int a[SHARE], b[SHARE];
    EACH_GENE {
        a[k] = p.a[i], b[k] = p.b[i];
        after[a[k]] = b[k];
    }
    __syncthreads();
    if (threadIdx.x == 0) {
        for (int item = p.a[indices[blockIdx.x]], next; (next = after[item]) >= 0; item = next) {
            after[item] = -1;
        }
    }
    __syncthreads();
    EACH_GENE {
        const bool is_on = after[a[k]] < 0;
        p.c1[i] = is_on ? b[k] : a[k], p.c2[i] = is_on ? a[k] : b[k];
    }
}

// Bits 2k and 2k + 1 of a tie rank neighbour k: next in a, previous in a, next in b, previous in b.
KERNEL(er, int* all_jumps, unsigned char* all_ties) {
    struct alignas(8) Neighbours { short item[4]; };  // -1 in place of a repeat
    const long long row = blockIdx.x * blockDim.x + threadIdx.x;
    if (row >= pairs) return;
    const Pair p(as, bs, c1s, c2s, row);
    Neighbours near[N];
    signed char left[2][N];  // for each child and item: unvisited neighbours, or -1 once visited
    for (int i = 0, last_a = p.a[N - 1], last_b = p.b[N - 1]; i < N; i++) {
        const int x = p.a[i], y = p.b[i];
        near[last_a].item[0] = x, near[x].item[1] = last_a;
        near[last_b].item[2] = y, near[y].item[3] = last_b;
        last_a = x, last_b = y;
    }
    for (int v = 0; v < N; v++) {
        Neighbours own = near[v];
        int count = 0;
#pragma unroll
        for (int k = 0; k < 4; k++) {
#pragma unroll
            for (int earlier = 0; earlier < k; earlier++) {
                if (own.item[k] == own.item[earlier]) own.item[k] = -1;
            }
            count += own.item[k] >= 0;
        }
        near[v] = own, left[0][v] = left[1][v] = count;
    }
    for (int c = 0; c < 2; c++) {
        const int* jump = all_jumps + row * N;
        const unsigned char* ties = all_ties + (2 * row + c) * N;
        int *child = c ? p.c2 : p.c1, item = c ? p.b[0] : p.a[0];
        for (int i = 0; i < N - 1; i++) {
            const Neighbours own = near[item];
            child[i] = item, left[c][item] = -1, item = -1;
#pragma unroll
            for (int k = 0, least = 64; k < 4; k++) {
                const int v = own.item[k];
                if (v < 0 || left[c][v] < 0) continue;
                const int rank = 4 * --left[c][v] + (ties[i] >> 2 * k & 3);
                if (rank < least) item = v, least = rank;
            }
            for (; item < 0; jump++) {
                if (left[c][*jump] >= 0) item = *jump;
            }
        }
        child[N - 1] = item;
    }
}
