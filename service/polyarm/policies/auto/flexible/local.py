"""A Gaussian process through the few past rewards that are nearest to a choice.

Nothing is factorised ahead, so the distance may change at any time, and a reward may be corrected.
The kernel is Matérn 3/2. `metric` weighs the squared difference in each column, and last in time.
"""

import numpy as np

from polyarm.numeric import Floats, Ints, compiled

REWARD, WORTH, SLOT, TIME, SERIAL, CREDIT, FACTS = range(7)
"""A remembered row has these, and then its columns."""

NEAREST = 24


@compiled
def distances(table: Floats, size: int, point: Floats, metric: Floats, slot: int) -> Floats:
    """Over the first columns, as many as `point` has. With a slot, others' rows are left out."""
    found = np.empty(size)
    for t in range(size):
        total = 0.0
        if slot < 0 or table[t, SLOT] == slot:
            row = table[t, FACTS:]
            for j in range(point.size):
                step = row[j] - point[j]
                total += metric[j] * step * step
        found[t] = total
    return found


@compiled
def errors_nearby(products: Floats, lengths: Floats, errors: Floats, slots: Ints) -> Floats:
    """For each of the last rows, the sum of the errors of the three nearest before it in its slot.

    `products` are theirs with every row, and `lengths` every row's with itself.
    """
    sums, first = np.empty(len(products)), slots.size - len(products)
    for t in range(len(products)):
        far, near = np.full(3, np.inf), np.zeros(3)
        for other in range(first + t):
            distance, k = lengths[other] - 2 * products[t, other], 2
            if distance < far[2] and slots[other] == slots[first + t]:
                while k and far[k - 1] > distance:
                    far[k], near[k] = far[k - 1], near[k - 1]
                    k -= 1
                far[k], near[k] = distance, errors[other]
        sums[t] = near[0] + near[1] + near[2]
    return sums


@compiled
def nearest(
    table: Floats,
    shared: Floats,
    arms: Floats,
    slots: Ints,
    metric: Floats,
    serial: float,
    stranger: float,
    count: int,
    within: float,
    stride: int,
) -> tuple[Ints, Floats]:
    """For each arm, the rows nearest to it and their distances, the nearest first; then -1.

    `shared` is the context's part of the distance. Another arm's row is `stranger` further away.
    Arms with no features are known by their own rows alone. Others' rows are read if their
    context is `within` this distance, and of those that are just that far, one in `stride`.
    """
    rows, far = np.full((slots.size, count), -1), np.full((slots.size, count), np.inf)
    start, by_slot = metric.size - 1 - arms.shape[1], np.full(max(slots.max(), 0) + 2, -1)
    for a in range(slots.size):
        by_slot[slots[a]] = a if slots[a] >= 0 else -1
    for t in range(shared.size):
        slot, age = int(table[t, SLOT]), serial - table[t, SERIAL]
        own = by_slot[slot] if slot < by_slot.size - 1 else -1
        base = shared[t] + metric[-1] * age * age
        is_read = shared[t] < within or (shared[t] == within and t % stride == 0)
        for a in range(0 if is_read else max(own, 0), slots.size if is_read else own + 1):
            total = base + stranger * (a != own)
            for j in range(arms.shape[1]):
                step = table[t, FACTS + start + j] - arms[a, j]
                total += metric[start + j] * step * step
            if total < far[a, -1]:
                k = count - 1
                while k and far[a, k - 1] > total:
                    rows[a, k], far[a, k] = rows[a, k - 1], far[a, k - 1]
                    k -= 1
                rows[a, k], far[a, k] = t, total
    return rows, far


@compiled
def forecast(
    table: Floats,
    rows: Ints,
    far: Floats,
    metric: Floats,
    stranger: float,
    noise: float,
    priors: Floats,
    point: Floats,
    slopes: Floats,
) -> Floats:
    """Two rows: each arm's mean, given its prior mean, and its variance over the prior's.

    If `slopes` has room, it gets the last mean's slope in each of `metric` and in `noise`. `point`
    is then that arm's columns and its serial.
    """
    result, width = np.empty((2, len(rows))), metric.size - 1
    most = rows.shape[1]
    lower, steep = np.empty((most, most)), np.empty((most + 1, most))
    beta, alpha = np.empty(most), np.empty(most)
    for a in range(len(rows)):
        near, n, mean, variance = rows[a], 0, priors[a], 1.0
        while n < near.size and near[n] >= 0:
            one = table[near[n]]
            for i in range(n + 1):
                two = table[near[i]]
                step = one[SERIAL] - two[SERIAL]
                total = metric[-1] * step * step + stranger * (one[SLOT] != two[SLOT])
                for j in range(width):
                    step = one[FACTS + j] - two[FACTS + j]
                    total += metric[j] * step * step
                reach = np.sqrt(3 * total)
                steep[n, i] = np.exp(-reach)
                value = (1 + reach) * steep[n, i] + (i == n) * noise / one[WORTH]
                for j in range(i):
                    value -= lower[n, j] * lower[i, j]
                lower[n, i] = value / lower[i, i] if i < n else np.sqrt(max(value, 1e-12))
            reach = np.sqrt(3 * far[a, n])
            steep[-1, n] = np.exp(-reach)
            beta[n], alpha[n] = (1 + reach) * steep[-1, n], one[REWARD] - priors[a]
            for j in range(n):
                beta[n] -= lower[n, j] * beta[j]
                alpha[n] -= lower[n, j] * alpha[j]
            beta[n], alpha[n] = beta[n] / lower[n, n], alpha[n] / lower[n, n]
            mean, variance, n = mean + beta[n] * alpha[n], variance - beta[n] ** 2, n + 1
        result[0, a], result[1, a] = mean, max(variance, 0.0)
        for i in range(n - 1 if slopes.size else -1, -1, -1):
            for j in range(i + 1, n):
                beta[i] -= lower[j, i] * beta[j]
                alpha[i] -= lower[j, i] * alpha[j]
            beta[i], alpha[i] = beta[i] / lower[i, i], alpha[i] / lower[i, i]
            one = table[near[i]]
            slopes[-1] -= beta[i] * alpha[i] / one[WORTH]
            for k in range(i, n):  # in place of the row itself, the point
                if k == i:
                    pull, other, serial = -1.5 * steep[-1, i] * alpha[i], point, point[-1]
                else:
                    pull = 1.5 * steep[k, i] * (beta[i] * alpha[k] + beta[k] * alpha[i])
                    other, serial = table[near[k], FACTS:], table[near[k], SERIAL]
                slopes[-2] += pull * (one[SERIAL] - serial) ** 2
                for j in range(width):
                    slopes[j] += pull * (one[FACTS + j] - other[j]) ** 2
    return result
