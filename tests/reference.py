"""Plain readings of the definitions, on lists. Each crossover gives its first child."""

import itertools


def inside(n, start, stop):
    return [start <= i < stop for i in range(n)]


def edges(tour, directed=False, closed=True):
    pairs = zip(tour, [*tour[1:], *tour[:1]] if closed else tour[1:])
    return {pair if directed else frozenset(pair) for pair in pairs}


def upmx(a, b, mask):
    mapping = {y: x for x, y, m in zip(a, b, mask) if m}
    child = []
    for x, y, m in zip(a, b, mask):
        while not m and x in mapping:
            x = mapping[x]
        child.append(y if m else x)
    return child


def pmx(a, b, start, stop):
    return upmx(a, b, inside(len(a), start, stop))


def vpmx(a, b, start, stop, to):
    return pmx(a, a[:start] + b[to : to + stop - start] + a[stop:], start, stop)


def cycles(a, b):
    where, seen = {x: i for i, x in enumerate(a)}, set()
    for i in range(len(a)):
        cycle = []
        while i not in seen:
            seen.add(i)
            cycle.append(i)
            i = where[b[i]]
        if cycle:
            yield cycle


def ucx(a, b, mask):
    taken = {i for cycle in cycles(a, b) if mask[min(cycle)] for i in cycle}
    return [b[i] if i in taken else a[i] for i in range(len(a))]


def cx(a, b, index):
    taken = set(next(cycle for cycle in cycles(a, b) if index in cycle))
    return [b[i] if i in taken else a[i] for i in range(len(a))]


def uobx(a, b, mask):
    kept = {x for x, m in zip(a, mask) if m}
    rest = (y for y in b if y not in kept)
    return [x if m else next(rest) for x, m in zip(a, mask)]


def nwox(a, b, start, stop):
    return uobx(a, b, inside(len(a), start, stop))


def ox(a, b, start, stop):
    child, kept = list(a), set(a[start:stop])
    for k, y in enumerate(y for y in b if y not in kept):
        child[(stop + k) % len(a)] = y
    return child


def ox_from_cut(a, b, start, stop):
    return ox(a, b[stop:] + b[:stop], start, stop)


def ox2(a, b, mask):
    moved = [y for y, m in zip(b, mask) if m]
    queue, moved = iter(moved), set(moved)
    return [next(queue) if x in moved else x for x in a]


def one_point(a, b, stop):
    return list(dict.fromkeys(a[:stop] + b))


def priority_ox(a, b, start, stop, priority):
    child = nwox(a, b, start, stop)
    child[start:stop] = sorted(child[start:stop], key=lambda x: (priority[x], x))
    return child


def uppx(a, b, mask):
    child, decks = {}, {True: iter(a), False: iter(b)}
    for m in mask:
        child[next(x for x in decks[m] if x not in child)] = None
    return list(child)


def ppx(a, b, start, stop):
    return uppx(a, b, [not m for m in inside(len(a), start, stop)])


def apx(a, b):
    return list(dict.fromkeys(itertools.chain(*zip(a, b))))


def brkx(a, b, mask, ties):
    keys = {x: (i, not ties[i]) for i, x in enumerate(a) if mask[x]}
    keys |= {y: (i, ties[i]) for i, y in enumerate(b) if not mask[y]}
    return sorted(a, key=keys.get)


def pbx(a, b, order, mask):
    at = [{x: i for i, x in enumerate(parent)} for parent in (a, b)]
    child, waiting = [None] * len(a), order
    for attempt in (0, 1):
        losers = []
        for x in waiting:
            i = at[mask[x] ^ attempt][x]
            if child[i] is None:
                child[i] = x
            else:
                losers.append(x)
        waiting = losers
    rest = iter(waiting)
    return [next(rest) if x is None else x for x in child]


RANKINGS = list(itertools.permutations(range(4)))


def er(a, b, first, jumps, ties, enhanced):
    n, slots = len(a), {x: [] for x in a}
    for parent in (a, b):
        for i, x in enumerate(parent):
            slots[x] += [parent[(i + 1) % n], parent[i - 1]]
    child, jumps, x = {first: None}, iter(jumps), first

    def preference(y):
        shared = y in slots[x][:2] and y in slots[x][2:]
        left = len({z for z in slots[y] if z not in child})
        return enhanced and not shared, left, RANKINGS[ties[len(child) - 1]][slots[x].index(y)]

    while len(child) < n:
        options = [y for y in slots[x] if y not in child]
        x = min(options, key=preference) if options else next(y for y in jumps if y not in child)
        child[x] = None
    return list(child)


def hx(a, b, jumps, matrix):
    after = [dict(edges(parent, directed=True)) for parent in (a, b)]
    child, x = {a[0]: None}, a[0]
    while len(child) < len(a):
        options = [following[x] for following in after if following[x] not in child]
        x = (
            min(options, key=matrix[x].__getitem__)
            if options
            else next(y for y in jumps if y not in child)
        )
        child[x] = None
    return list(child)


def multi_pmx(parents, cuts):
    child, ends = parents[0], [0, *cuts, len(parents[0])]
    for parent, start, stop in zip(parents, ends, ends[1:]):
        child = pmx(child, parent, start, stop)
    return child


def voting(parents, order, threshold):
    agreed = [
        next((x for x in column if column.count(x) >= threshold), None) for column in zip(*parents)
    ]
    return uobx(agreed, order, [x is not None for x in agreed])


def swap(x, i, j):
    x = list(x)
    x[i], x[j] = x[j], x[i]
    return x


def insertion(x, source, target):
    x = list(x)
    x.insert(target, x.pop(source))
    return x


def inversion(x, start, stop):
    return x[:start] + x[start:stop][::-1] + x[stop:]


def block_swap(x, i, j, k, last):
    return x[:i] + x[k:last] + x[j:k] + x[i:j] + x[last:]


def block_move(x, i, j, k):
    return x[:i] + x[j:k] + x[i:j] + x[k:]


def inverted_displacement(x, start, stop, to):
    rest = x[:start] + x[stop:]
    return rest[:to] + x[start:stop][::-1] + rest[to:]


def three_opt(x, i, j, k, kind):
    b, c = x[i:j], x[j:k]
    return x[:i] + [c + b, c + b[::-1], c[::-1] + b, b[::-1] + c[::-1]][kind] + x[k:]


def double_bridge(x, i, j, k):
    return x[:i] + x[k:] + x[j:k] + x[i:j]


def cycle(x, indices):
    moved = dict(zip(indices, [*indices[1:], indices[0]]))
    return [x[moved.get(i, i)] for i in range(len(x))]


def uniform_scramble(x, mask, order):
    return uobx(x, order, [not m for m in mask])
