"""The compiled peer: linear-time textbook crossovers under Numba, on one thread.

They are written to win: branch-free where a branch would be unpredictable, unsigned indices (so
that Numba emits no wrap-around checks), scratch reused between rows, and an inlined xorshift
generator of which one word serves several mask bits. Each returns both children of every pair.
`generations` is a whole GA in the same style, on all cores.
"""

import numpy as np
from numba import njit, prange

U = np.uint32
inline = njit(inline="always")


@inline
def step(s):
    s ^= s << np.uint64(13)
    s ^= s >> np.uint64(7)
    return s ^ (s << np.uint64(17))


@inline
def below(s, bound):
    return np.int64(((s >> np.uint64(32)) * np.uint64(bound)) >> np.uint64(32))


@inline
def segment(s, n):
    s = step(s)
    i = below(s, n + 1)
    s = step(s)
    j = below(s, n)
    j += j >= i
    return s, min(i, j), max(i, j)


@inline
def fill_mask(s, mask, u):
    limit = np.uint64(u * 65536)
    for i in range(0, len(mask) - 3, 4):
        s = step(s)
        for k in range(4):
            mask[U(i + k)] = (s >> np.uint64(16 * k)) & np.uint64(65535) < limit
    return s


@inline
def prepare(a):
    n = a.shape[1]
    return n, np.empty_like(a), np.empty_like(a), np.zeros(n + 4, np.uint8)


@inline
def mapped(a, b, c1, c2, at, start, stop, forward, back):
    for i in range(len(a)):
        forward[i] = back[i] = i
    for k in range(start, stop):
        x, y = a[at[U(k)]], b[at[U(k)]]
        head, tail = back[y], forward[x]
        forward[head], back[tail] = tail, head
        forward[x], back[y] = y, x
    for i in range(len(a)):
        c1[i], c2[i] = forward[a[i]], back[b[i]]


@njit
def pmx(s, a, b):
    n, c1, c2, _ = prepare(a)
    at, forward, back = np.arange(n).astype(U), np.empty(n, U), np.empty(n, U)
    for r in range(len(a)):
        s, start, stop = segment(s, n)
        mapped(a[r], b[r], c1[r], c2[r], at, start, stop, forward, back)
    return c1, c2


@njit
def upmx(s, a, b):
    n, c1, c2, mask = prepare(a)
    at, forward, back = np.empty(n + 1, U), np.empty(n, U), np.empty(n, U)
    for r in range(len(a)):
        s, k = fill_mask(s, mask, 1 / 3), 0
        for i in range(n):
            at[U(k)] = i
            k += mask[i]
        mapped(a[r], b[r], c1[r], c2[r], at, 0, k, forward, back)
    return c1, c2


@njit
def cx(s, a, b):
    n, c1, c2, _ = prepare(a)
    where = np.empty(n, U)
    for r in range(len(a)):
        for i in range(n):
            where[a[r, i]] = i
        for i in range(n):
            c1[r, i], c2[r, i] = a[r, i], b[r, i]
        s = step(s)
        first = i = U(below(s, n))
        while True:
            c1[r, i], c2[r, i] = b[r, i], a[r, i]
            i = where[b[r, i]]
            if i == first:
                break
    return c1, c2


@inline
def copy(source, i, out, j, count):
    for k in range(count):
        out[U(j + k)] = source[U(i + k)]


@inline
def others(a, start, stop, b, free, rest):
    """The items of `b` that are not in `a[start:stop]`."""
    free[:] = 1
    for i in range(start, stop):
        free[a[U(i)]] = 0
    k = 0
    for item in b:
        rest[U(k)] = item
        k += free[item]


@njit
def ordered(s, a, b, wrap):
    n, c1, c2, free = prepare(a)
    rest = np.empty(n + 1, U)
    for r in range(len(a)):
        s, start, stop = segment(s, n)
        for x, y, c in ((a[r], b[r], c1[r]), (b[r], a[r], c2[r])):
            others(x, start, stop, y, free, rest)
            copy(x, start, c, start, stop - start)
            copy(rest, n - stop if wrap else 0, c, 0, start)
            copy(rest, 0 if wrap else start, c, stop, n - stop)
    return c1, c2


def ox(s, a, b):
    return ordered(s, a, b, True)


def nwox(s, a, b):
    return ordered(s, a, b, False)


@njit
def ppx(s, a, b):
    n, c1, c2, free = prepare(a)
    rest = np.empty(n + 1, U)
    for r in range(len(a)):
        s, start, stop = segment(s, n)
        for x, y, c in ((a[r], b[r], c1[r]), (b[r], a[r], c2[r])):
            free[:] = 1
            for i in range(start):
                c[i], free[x[i]] = x[i], 0
            k, i = start, 0
            while k < stop:
                item = c[U(k)] = y[U(i)]
                k, i, free[item] = k + free[item], i + 1, 0
            k = 0
            for i in range(start, n):
                rest[U(k)] = x[U(i)]
                k += free[x[U(i)]]
            copy(rest, 0, c, stop, n - stop)
    return c1, c2


@njit
def uobx(s, a, b):
    n, c1, c2, mask = prepare(a)
    free, holes, rest = np.empty(n, np.uint8), np.empty(n + 1, U), np.empty(n + 1, U)
    for r in range(len(a)):
        s, count = fill_mask(s, mask, 0.5), 0
        for i in range(n):
            holes[U(count)] = i
            count += mask[i]
        for x, y, c in ((a[r], b[r], c1[r]), (b[r], a[r], c2[r])):
            for i in range(n):
                c[i], free[x[i]] = x[i], mask[i]
            k = 0
            for item in y:
                rest[U(k)] = item
                k += free[item]
            for k in range(count):
                c[holes[k]] = rest[k]
    return c1, c2


@njit
def ox2(s, a, b):
    n, c1, c2, mask = prepare(a)
    moves, holes, queue = np.empty(n, np.uint8), np.empty(n + 1, U), np.empty(n + 1, U)
    for r in range(len(a)):
        s = fill_mask(s, mask, 0.5)
        for x, y, c in ((a[r], b[r], c1[r]), (b[r], a[r], c2[r])):
            k = 0
            for i in range(n):
                moves[y[i]], queue[U(k)] = mask[i], y[i]
                k += mask[i]
            k = 0
            for i in range(n):
                c[i], holes[U(k)] = x[i], i
                k += moves[x[i]]
            for i in range(k):
                c[holes[i]] = queue[i]
    return c1, c2


@njit
def uppx(s, a, b):
    n, c1, c2, mask = prepare(a)
    free = np.empty(n, np.uint8)
    for r in range(len(a)):
        s = fill_mask(s, mask, 0.5)
        for x, y, c in ((a[r], b[r], c1[r]), (b[r], a[r], c2[r])):
            free[:] = 1
            k = i = j = 0
            while k < n:
                m = np.int64(mask[U(k)])
                item = U(x[U(min(i, n - 1))] * m + y[U(min(j, n - 1))] * (1 - m))
                c[U(k)] = item
                k, i, j, free[item] = k + free[item], i + m, j + 1 - m, 0
    return c1, c2


@njit
def pbx(s, a, b):
    n, c1, c2, mask = prepare(a)
    order, where = np.arange(n).astype(U), np.empty((2, n), U)
    losers, holes = np.empty(n + 1, U), np.empty(n + 1, U)
    for r in range(len(a)):
        s = fill_mask(s, mask, 0.5)
        for i in range(n):
            s = step(s)
            j = U(below(s, i + 1))
            order[i], order[j] = order[j], order[i]
            where[mask[a[r, i]], a[r, i]] = where[mask[b[r, i]] ^ 1, b[r, i]] = i
        for first, second, c in ((where[0], where[1], c1[r]), (where[1], where[0], c2[r])):
            c[:] = n
            k = 0
            for item in order:
                held = c[first[item]]
                c[first[item]], losers[U(k)] = item if held == n else held, item
                k += held != n
            count, k = k, 0
            for i in range(count):
                item = losers[i]
                held = c[second[item]]
                c[second[item]], losers[U(k)] = item if held == n else held, item
                k += held != n
            k = 0
            for i in range(n):
                holes[U(k)] = i
                k += c[i] == n
            for i in range(k):
                c[holes[i]] = losers[i]
    return c1, c2


@njit
def recombine(s, a, b, bonus):
    n, c1, c2, _ = prepare(a)
    edges, degree = np.empty((n, 4), U), np.full(n + 1, 64, np.int8)
    unshared, left = np.empty((n, 4), np.int8), np.empty(n + 1, np.int8)
    for r in range(len(a)):
        for i in range(n):
            before, after = U(i - 1 if i else n - 1), U(i + 1 if i < n - 1 else 0)
            edges[a[r, i], 0], edges[a[r, i], 1] = a[r, after], a[r, before]
            edges[b[r, i], 2], edges[b[r, i], 3] = b[r, after], b[r, before]
        unshared[:] = bonus
        for v in range(n):
            degree[v] = 4
            for k in range(2):
                for other in range(2, 4):
                    if edges[v, k] == edges[v, other]:
                        edges[v, other], unshared[v, k] = n, 0
                        degree[v] -= 1
        for x, c in ((a[r], c1[r]), (b[r], c2[r])):
            for v in range(n + 1):
                left[v] = degree[v]
            item, scanned = x[0], 0
            for i in range(n - 1):
                c[i], left[item], best = item, 64, 1 << 30
                s = step(s)
                for k in range(4):
                    v = edges[item, k]
                    left[v] -= v < n
                    tie = np.int64(s >> np.uint64(16 * k)) & 0xFFFC
                    best = min(best, (left[v] + unshared[item, k]) << 16 | tie | k)
                if best < 32 << 16:
                    item = edges[item, U(best & 3)]
                else:
                    while left[x[U(scanned)]] > 4:
                        scanned += 1
                    item = x[U(scanned)]
            c[n - 1] = item
    return c1, c2


def er(s, a, b):
    return recombine(s, a, b, 0)


def eer(s, a, b):
    return recombine(s, a, b, 8)


LOOPS = {f.__name__: f for f in (pmx, upmx, cx, ox, nwox, uobx, ox2, ppx, uppx, pbx, er, eer)}


@njit
def radix_order(cost):
    """Three passes of 11 bits over costs that are not negative."""
    order, spare = np.arange(len(cost)).astype(U), np.empty(len(cost), U)
    for low in (0, 11, 22):
        start = np.zeros(2049, U)
        for value in cost:
            start[U((value >> low & 2047) + 1)] += 1
        start = np.cumsum(start).astype(U)
        for i in order:
            digit = U(cost[i] >> low & 2047)
            spare[start[digit]] = i
            start[digit] += 1
        order, spare = spare, order
    return order


@inline
def tournament(s, cost):
    s = step(s)
    i = below(s, len(cost))
    s = step(s)
    j = below(s, len(cost))
    return s, U(i if cost[U(i)] <= cost[U(j)] else j)


@inline
def finished(s, matrix, child):
    """Invert a segment one time in five, and find the tour's length."""
    n, s = len(child), step(s)
    if below(s, 5) == 0:
        s, start, stop = segment(s, n)
        for k in range((stop - start) // 2):
            i, j = U(start + k), U(stop - 1 - k)
            child[i], child[j] = child[j], child[i]
    length = matrix[child[n - 1], child[0]]
    for i in range(n - 1):
        length += matrix[child[U(i)], child[U(i + 1)]]
    return s, length


@njit(parallel=True)
def generations(matrix, x, cost, count):
    """Tournaments of two, OX nine times in ten, inversion, and the best of parents and children.

    Survivors stay where they are in one pool, and children take the rows of those that died.
    """
    (size, n), pieces = x.shape, 16
    pool, costs = np.concatenate((x, x)), np.concatenate((cost, cost))
    order = np.arange(2 * size).astype(U)
    for generation in range(count):
        living = costs[order[:size]]
        for piece in prange(pieces):
            s = np.uint64(88172645463325252) * np.uint64(2 * (generation * pieces + piece) + 1)
            free, rest = np.zeros(n, np.uint8), np.empty(n + 1, U)
            for pair in range(piece * size // 2 // pieces, (piece + 1) * size // 2 // pieces):
                s, i = tournament(s, living)
                s, j = tournament(s, living)
                s, start, stop = segment(s, n)
                s = step(s)
                is_crossed = below(s, 10) < 9
                for k in range(2):
                    a, b = pool[order[j if k else i]], pool[order[i if k else j]]
                    row = order[size + 2 * pair + k]
                    child = pool[row]
                    if is_crossed:
                        others(a, start, stop, b, free, rest)
                        copy(a, start, child, start, stop - start)
                        copy(rest, n - stop, child, 0, start)
                        copy(rest, 0, child, stop, n - stop)
                    else:
                        copy(a, 0, child, 0, n)
                    s, costs[row] = finished(s, matrix, child)
        order = radix_order(costs)
    return pool[order[:size]], costs[order[:size]]
