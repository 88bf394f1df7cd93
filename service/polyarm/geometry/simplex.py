"""A dense dual simplex for max cᵀv subject to av ≤ b and |v| ≤ box.

The box corner that matches the signs of c is dual feasible, so no first phase is needed, and each
pivot lowers an upper bound on the optimum. A caller who only asks "is it above this value?" can
therefore stop early. Every solve starts from that corner and not from the last one's basis, which
keeps scores identical across restarts and replicas.

Most of a pivot's time goes into looking for a violated row. So a solve can be warm-started from a
point `near` its optimum: it looks among the rows that are tightest there, and at all the others
only when those are met.

Rows have unit length. In a basis, m + j stands for v[j] ≤ box[j] and m + d + j for its mirror.
"""

import numpy as np

from polyarm.numeric import Floats, Ints, compiled, compiled_long

OPTIMAL, BELOW_CUTOFF, FAILED = 0, 1, 2

_FEASIBLE = 1e-12
_PIVOT = 1e-10
_DUAL = 1e-9

_NONE, _FIRST, _WORST = np.int64(-1), np.int64(0), np.bool_(False)
"""Given a literal, Numba would compile the function that it calls once more."""

_TILT = 1e-11
"""A warm start pivots with this in place of a cost's zeros, on which it would stall. Its answer is
checked against the true cost."""

_WARM_ROWS = 2
"""For each dimension. With under twice as many rows in all, a warm start saves nothing."""


@compiled
def dot(x: Floats, y: Floats) -> float:
    total = 0.0
    for j in range(x.size):
        total += x[j] * y[j]
    return total


@compiled
def _size(v: Floats) -> float:
    total = 0.0
    for j in range(v.size):
        total += abs(v[j])
    return total


@compiled
def _load_row(a: Floats, b: Floats, box: Floats, index: int, row: Floats) -> float:
    """Copy one constraint's normal into `row` and return its right-hand side."""
    m, d = a.shape
    if index < m:
        for j in range(d):
            row[j] = a[index, j]
        return float(b[index])
    row[:] = 0.0
    j = (index - m) % d
    row[j] = 1.0 if index < m + d else -1.0
    return float(box[j])


@compiled
def _violated(a: Floats, b: Floats, box: Floats, v: Floats, skip: int, first: bool) -> int:
    """The row that v violates most (or first, for Bland's rule); -1 when v is feasible."""
    m, d = a.shape
    worst, found = _FEASIBLE * _size(v), -1
    for i in range(m):
        excess = -b[i]
        for j in range(d):
            excess += a[i, j] * v[j]
        if excess > worst and i != skip:
            if first:
                return i
            worst, found = excess, i
    for j in range(d):
        excess = abs(v[j]) - box[j]
        if excess > worst:
            worst, found = excess, m + j if v[j] > 0 else m + d + j
    return found


@compiled
def _shortlist(a: Floats, b: Floats, near: Floats, skip: int, count: int) -> tuple[Ints, Floats]:
    """Every row's index, with the `count` that are tightest at `near` first; and their copies."""
    order, listed, slack = np.arange(len(a)), np.empty(a.shape), np.empty(len(a))
    for i in range(len(a)):
        slack[i] = np.inf if i == skip else b[i] - dot(a[i], near)
    _promote(a, order, listed, slack, int(_FIRST), count)
    return order, listed


@compiled
def _promote(a: Floats, order: Ints, listed: Floats, slack: Floats, start: int, stop: int) -> None:
    """Fill these places of the list with the later rows that have the least slack."""
    for place in range(start, stop):
        best = place
        for k in range(place + 1, order.size):
            if slack[k] < slack[best]:
                best = k
        order[place], order[best] = order[best], order[place]
        slack[place], slack[best] = slack[best], slack[place]
        for j in range(a.shape[1]):
            listed[place, j] = a[order[place], j]


@compiled
def _violated_listed(
    a: Floats, b: Floats, box: Floats, v: Floats, skip: int, order: Ints, listed: Floats, count: int
) -> tuple[int, int]:
    """As `_violated`, but a listed row comes first. Otherwise the list grows: return its length."""
    m, d = a.shape
    slack = np.empty(m)
    for k in range(count):
        slack[k] = b[order[k]]
    found = _violated(listed[:count], slack, box, v, int(_NONE), bool(_WORST))
    if found >= 0:
        return order[found] if found < count else found + m - count, count
    violated = 0
    for k in range(count, m):
        slack[k] = np.inf if order[k] == skip else b[order[k]] - dot(a[order[k]], v)
        violated += slack[k] < 0
    more = min(violated, d // 2 + 1)
    _promote(a, order, listed, slack, count, count + more)
    is_violated = more > 0 and -slack[count] > _FEASIBLE * _size(v)
    return order[count] if is_violated else -1, count + more


@compiled
def _leaving(dual: Floats, alpha: Floats, basis: Ints, bland: bool) -> int:
    """Harris's ratio test: among the near-smallest ratios, the largest pivot."""
    largest = 0.0
    for k in range(alpha.size):
        largest = max(largest, abs(alpha[k]))
    least, limit = _PIVOT * largest, np.inf
    for k in range(alpha.size):
        if alpha[k] > least:
            limit = min(limit, (max(dual[k], 0.0) + 1e-14) / alpha[k])
    found = -1
    for k in range(alpha.size):
        if not (alpha[k] > least and dual[k] <= limit * alpha[k]):
            continue
        if found < 0 or (basis[k] < basis[found] if bland else alpha[k] > alpha[found]):
            found = k
    return found


@compiled
def _safe_bound(
    a: Floats, b: Floats, box: Floats, c: Floats, dual: Floats, basis: Ints, rest: Floats
) -> float:
    """Weak duality from the original rows: a true upper bound, whatever error pivots built up."""
    m, d = a.shape
    bound = 0.0
    for j in range(d):
        rest[j] = c[j]
    for k in range(d):
        if basis[k] < m and dual[k] > 0:
            bound += dual[k] * b[basis[k]]
            for j in range(d):
                rest[j] -= dual[k] * a[basis[k], j]
    for j in range(d):
        bound += abs(rest[j]) * box[j]
    return bound


@compiled
def _refine(
    a: Floats,
    b: Floats,
    box: Floats,
    c: Floats,
    basis: Ints,
    edges: Floats,
    dual: Floats,
    v: Floats,
) -> bool:
    """Correct v and the duals against the original rows; say whether they prove each other."""
    d = v.size
    row, rest, slack = np.empty(d), np.empty(d), np.empty(d)
    for _ in range(4):
        for j in range(d):
            rest[j] = c[j]
        size = weight = 0.0
        for k in range(d):
            slack[k] = _load_row(a, b, box, basis[k], row) - dot(row, v)
            size += abs(v[k])
            weight += abs(dual[k])
            for j in range(d):
                rest[j] -= dual[k] * row[j]
        settled = signed = True
        for k in range(d):
            settled &= abs(slack[k]) <= 1e-14 * size and abs(rest[k]) <= 1e-13 * weight
            signed &= dual[k] >= -_DUAL
        if settled:
            return signed
        for k in range(d):
            dual[k] += dot(edges[k], rest)
            for j in range(d):
                v[j] += slack[k] * edges[k, j]
    return False


@compiled_long
def maximize(
    a: Floats,
    b: Floats,
    box: Floats,
    cost: Floats,
    cutoff: float,
    skip: int,
    near: Floats,
    v: Floats,
) -> tuple[int, float]:
    """Return (status, value) and leave the maximiser in v. Row `skip` is ignored.

    OPTIMAL comes with a feasible point and matching duals; BELOW_CUTOFF with a proven bound.
    """
    m, d = a.shape
    norm = np.sqrt(dot(cost, cost))
    if norm == 0.0:
        norm = 1.0
    count = _WARM_ROWS * d if near.size and m > 2 * _WARM_ROWS * d else 0
    order, listed = _shortlist(a if count else a[:0], b, near, skip, count)

    c, tilted, dual, alpha, row = np.empty(d), np.empty(d), np.empty(d), np.empty(d), np.empty(d)
    basis = np.empty(d, np.int64)
    edges = np.zeros((d, d))  # row k is column k of the inverse basis
    for j in range(d):
        c[j] = cost[j] / norm
        tilted[j] = _TILT * (1 + j / d) if count and c[j] == 0 else c[j]
        sign = 1.0 if c[j] >= 0 else -1.0
        basis[j] = m + j if sign > 0 else m + d + j
        edges[j, j], dual[j], v[j] = sign, abs(tilted[j]), sign * box[j]

    patience = 100 + 40 * d
    # A warm start that stalls is given up early, since a cold one then does better.
    for pivots in range(patience // 2 if count else 3 * patience):
        if dot(cost, v) < cutoff:
            bound = norm * _safe_bound(a, b, box, c, dual, basis, row)
            if bound < cutoff:
                return BELOW_CUTOFF, bound
        bland = pivots > patience
        if count:
            entering, count = _violated_listed(a, b, box, v, skip, order, listed, count)
        else:
            entering = _violated(a, b, box, v, skip, bland)
        if entering < 0 or pivots % 64 == 63:
            is_end = entering < 0
            proven = _refine(a, b, box, c if is_end else tilted, basis, edges, dual, v)
            entering = _violated(a, b, box, v, skip, bland)
            if entering < 0:
                proven = proven if is_end else _refine(a, b, box, c, basis, edges, dual, v)
                return OPTIMAL if proven else FAILED, dot(cost, v)
        excess = -_load_row(a, b, box, entering, row)
        excess += dot(row, v)
        for k in range(d):
            total = 0.0
            for j in range(d):
                total += row[j] * edges[k, j]
            alpha[k] = total
        out = _leaving(dual, alpha, basis, bland)
        if out < 0:
            break
        step = max(dual[out], 0.0) / alpha[out]
        for j in range(d):
            row[j] = edges[out, j] / alpha[out]
            v[j] -= excess * row[j]
        for k in range(d):
            factor = alpha[k]
            dual[k] -= step * factor
            for j in range(d):
                edges[k, j] -= factor * row[j]
        for j in range(d):
            edges[out, j] = row[j]
        dual[out], basis[out] = step, entering
    return FAILED, np.nan


@compiled
def _guess(frame: Floats, x: Floats, near: Floats) -> None:
    """Where θᵀx is greatest on an ellipsoid half as wide as the enclosing box, in scaled units."""
    squares = 1e-300
    for j in range(x.size):
        near[j] = x[j] * (frame[3, j] - frame[2, j])
        squares += near[j] * near[j]
    for j in range(x.size):
        lean = 0.5 * near[j] / np.sqrt(squares)
        near[j] = 0.5 * ((1 + lean) * frame[3, j] + (1 - lean) * frame[2, j]) * frame[0, j]


@compiled_long
def best_scores(
    a: Floats,
    b: Floats,
    frame: Floats,
    arms: Floats,
    limits: Floats,
    top: int,
    include: int,
    scores: Floats,
) -> bool:
    """Score the `top` best arms, their ties, and arm `include`; the others get -inf.

    `frame` has four rows: column scales, the box, and an enclosing box's low and high corners.
    An arm's score is its optimum plus limits[0], clipped to [limits[1], limits[2]]. Where the
    solver fails the score is NaN, and the result False.
    """
    n, d = arms.shape
    upper, promise = np.empty(n), np.empty(n)
    for i in range(n):
        middle, spread, size = limits[0, i], 0.0, 0.0
        for j in range(d):
            middle += arms[i, j] * 0.5 * (frame[2, j] + frame[3, j])
            spread += abs(arms[i, j]) * 0.5 * (frame[3, j] - frame[2, j])
            size += abs(arms[i, j] * frame[3, j])
        upper[i] = max(min(middle + spread + 1e-9 * (size + spread), limits[2, i]), limits[1, i])
        promise[i] = min(middle + spread / np.sqrt(d), upper[i])
        scores[i] = -np.inf

    leaders = np.full(min(top, n), -np.inf)
    cost, v, near = np.empty(d), np.empty(d), np.empty(d)
    solved = True
    while True:
        bar = leaders[-1] - 1e-9 * abs(leaders[-1])
        i = -1
        for k in range(n):
            alive = promise[k] > -np.inf and (upper[k] >= bar or k == include)
            if alive and (i < 0 or promise[k] > promise[i]):
                i = k
        if i < 0:
            return solved
        promise[i] = -np.inf
        for j in range(d):
            cost[j] = arms[i, j] / frame[0, j]
        _guess(frame, arms[i], near)
        cutoff = -np.inf if i == include or limits[1, i] >= bar else bar - limits[0, i]
        status, value = maximize(a, b, frame[1], cost, cutoff, int(_NONE), near, v)
        if status == FAILED:
            scores[i], solved = np.nan, False
        elif status == OPTIMAL:
            value = max(min(value + limits[0, i], limits[2, i]), limits[1, i])
            scores[i] = value
            for k in range(leaders.size):
                if value > leaders[k]:
                    leaders[k], value = value, leaders[k]


@compiled
def toward(points: Floats, x: Floats) -> Floats:
    """Near where θᵀx is greatest over a set, judged from the spread of points on its surface."""
    n, d = points.shape
    centre, lean = np.zeros(d), np.zeros(d)
    for i in range(n):
        for j in range(d):
            centre[j] += points[i, j] / n
    middle, squares = dot(centre, x), 1e-300
    for i in range(n):
        height = dot(points[i], x) - middle
        squares += height * height
        for j in range(d):
            lean[j] += height * (points[i, j] - centre[j])
    for j in range(d):
        centre[j] += lean[j] / np.sqrt(2 * squares)
    return centre


@compiled_long
def extent(
    a: Floats, b: Floats, frame: Floats, points: Floats, x: Floats, low: float, high: float
) -> tuple[float, float, float, float]:
    """The least and the greatest θᵀx, as exactly as the slab [low, high] makes necessary.

    An end beyond the slab is exact, and NaN if the solver failed. An end inside it may be only a
    bound. Also returned: the range of θᵀx over `points`, and Σ|xθ| at the exact ends.
    """
    middle = spread = size = 0.0
    for j in range(x.size):
        middle += x[j] * 0.5 * (frame[2, j] + frame[3, j])
        spread += abs(x[j]) * 0.5 * (frame[3, j] - frame[2, j])
    least, most = np.inf, -np.inf
    for point in points:
        least, most = min(least, dot(point, x)), max(most, dot(point, x))
    ends, cost, v = np.empty(2), np.empty(x.size), np.empty(x.size)
    for side in range(2):
        sign = 2.0 * side - 1.0
        limit, ends[side] = high if side else -low, sign * middle + spread
        if ends[side] > limit:
            for j in range(x.size):
                cost[j] = sign * x[j]
            near = toward(points, cost)
            for j in range(x.size):
                cost[j], near[j] = cost[j] / frame[0, j], near[j] * frame[0, j]
            status, value = maximize(a, b, frame[1], cost, limit, int(_NONE), near, v)
            ends[side] = np.nan if status == FAILED else value
            if status == OPTIMAL:
                terms = 0.0
                for j in range(x.size):
                    terms += abs(cost[j] * v[j])
                size = max(size, terms)
    return -ends[0], ends[1], most - least, size
