"""The dual of each pair's LP under single allocation: a transportation problem between its two nodes' allocations.

For nodes i and j it is min Σ c[k,l] y[k,l] with Σ_l y[k,l] = x[i,k] and Σ_k y[k,l] = x[j,l]. Its dual gives the cut
u · x[i] + v · x[j], which is valid if u[k] + v[l] <= c[k,l]. It is solved on the hubs that the nodes use, and extended
to the others in a way that enforces just that, so a cut is valid however the transportation kernel fared.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spokewise import kernel
from spokewise_plugins.hubs.legs import FAR
from spokewise_plugins.hubs.loading import transport


class Lists(NamedTuple):
    """Node i has the hubs `hubs[start[i] : start[i + 1]]`."""

    start: np.ndarray
    hubs: np.ndarray

    @classmethod
    def of(cls, marks: np.ndarray) -> Lists:
        """The lists of the marked entries."""
        return cls(np.concatenate([[0], np.cumsum(marks.sum(1))]), np.nonzero(marks)[1].astype(np.uint32))


class Choices(NamedTuple):
    """What makes a pair's cost depend on more than its two hubs. `leave` and `leave_time` are by node and then hub."""

    collect: np.ndarray
    leave: np.ndarray
    non_stop: np.ndarray
    collect_time: np.ndarray
    transfer_time: np.ndarray
    leave_time: np.ndarray
    promise: np.ndarray
    deadline: np.ndarray
    late: float


@kernel(fastmath=True, _nrt=False)
def _ways(i: int, j: int, k: int, l: int, between: float, choices: Choices) -> tuple[float, float, bool]:
    """The unit costs through the hubs and non-stop, both less the access, and whether the former is late.

    A route that is not allowed keeps its cost if the pair cannot go non-stop. Covering rows rule it out.
    """
    time = choices.collect_time[i, k] + choices.transfer_time[k, l] + choices.leave_time[j, l]
    late, flying = time > choices.promise[i, j], choices.non_stop[i, j]
    through = FAR if (time > choices.deadline[i, j]) & (flying < FAR) else between + choices.late * late
    return through, flying - choices.collect[i, k] - choices.leave[j, l], late


@kernel(fastmath=True, _nrt=False)
def _cell(
    i: int, j: int, k: int, l: int, flow: np.ndarray, there: np.ndarray, back: np.ndarray, choices: Choices | None
) -> float:
    """The cost of both directions, if i uses k and j uses l."""
    if choices is None:
        return flow[i, j] * there[k, l] + flow[j, i] * back[k, l]
    forth, ret = _ways(i, j, k, l, there[k, l], choices), _ways(j, i, l, k, back[k, l], choices)
    return flow[i, j] * min(forth[0], forth[1]) + flow[j, i] * min(ret[0], ret[1])


@kernel
def workspace(used: Lists) -> tuple[np.ndarray, ...]:
    """Arrays that are large enough for the transportation problem of any two nodes."""
    s = 1
    for i in range(len(used.start) - 1):
        s = max(s, used.start[i + 1] - used.start[i])
    return np.empty((s, s)), np.empty((s, s)), np.empty((4, s)), np.empty((s + 2, s)), np.empty((s + 1, s), np.int64)


@kernel(fastmath=True, _nrt=False)
def _solve(
    i: int,
    j: int,
    rows: np.ndarray,
    columns: np.ndarray,
    flow: np.ndarray,
    there: np.ndarray,
    back: np.ndarray,
    choices: Choices | None,
    shares: np.ndarray,
    space: tuple[np.ndarray, ...],
) -> None:
    """Leave the costs in `space[0]`, the solution in `space[1]`, and u and v in the first two rows of `space[2]`."""
    cost, sent, numbers, work, marks = space
    for b in range(len(columns)):
        numbers[3, b] = sent[0, b] = shares[j, columns[b]]
    for a in range(len(rows)):
        numbers[2, a] = shares[i, rows[a]]
        for b in range(len(columns)):
            cost[a, b] = _cell(i, j, rows[a], columns[b], flow, there, back, choices)
    work[-1, 0] = 0.0
    if len(rows) > 1:
        transport(len(rows), len(columns), cost, numbers[3], numbers[2], sent, work, marks)
    for b in range(len(columns)):
        numbers[1, b] = FAR
        for a in range(len(rows)):
            numbers[0, a], numbers[1, b] = work[-1, a], min(numbers[1, b], cost[a, b] - work[-1, a])


@kernel(fastmath=True)
def allocation_loads(
    flow: np.ndarray,
    there: np.ndarray,
    back: np.ndarray,
    choices: Choices,
    shares: np.ndarray,
    used: Lists,
    lanes: np.ndarray,
    flown: np.ndarray,
    spared: np.ndarray,
) -> tuple[float, float]:
    """Return the sum of the pairs' least costs, and the flow that is late through hubs.

    It adds up the flow on `lanes`, what is `flown` non-stop, and what that has `spared` each node's access legs.
    """
    space, total, late = workspace(used), 0.0, 0.0
    for i in range(len(flow)):
        for j in range(i):
            if flow[i, j] + flow[j, i] == 0:
                continue
            rows, columns = used.hubs[used.start[i] : used.start[i + 1]], used.hubs[used.start[j] : used.start[j + 1]]
            _solve(i, j, rows, columns, flow, there, back, choices, shares, space)
            for a in range(len(rows)):
                for b in range(len(columns)):
                    share = space[1][a, b]
                    if share > 0:
                        total += share * space[0][a, b]
                        for p, q, k, l in ((i, j, rows[a], columns[b]), (j, i, columns[b], rows[a])):
                            through, flying, slow = _ways(p, q, k, l, there[k, l], choices)
                            amount = share * flow[p, q]
                            if through <= flying:
                                lanes[k, l] += amount
                                late += amount * slow
                            else:
                                flown[p, q] += amount
                                spared[0, p, k] += amount
                                spared[1, q, l] += amount
    return total, late


@kernel(fastmath=True)
def cluster_cuts(
    first: int,
    last: int,
    flow: np.ndarray,
    there: np.ndarray,
    back: np.ndarray,
    choices: Choices | None,
    metric: bool,
    shares: np.ndarray,
    used: Lists,
    may: Lists,
    pairs: np.ndarray,
    clusters: Lists,
    indptr: np.ndarray,
    constant: np.ndarray,
    values: np.ndarray,
) -> None:
    """One cut for each pair of clusters, over the hubs that their nodes may use, in that order.

    It is the mean of the two extreme extensions. If the costs are `metric`, those take h steps and not h². Each node's
    slopes are shifted to 0 at its main hub, as its shares sum to 1.
    """
    n, h, space = len(flow), len(there), workspace(used)
    slopes, reach, duals = np.empty((n, h)), np.empty((3, h)), space[2]
    for part in range(first, last):
        one, other = pairs[part, 0], pairs[part, 1]
        ours = clusters.hubs[clusters.start[one] : clusters.start[one + 1]]
        theirs = clusters.hubs[clusters.start[other] : clusters.start[other + 1]]
        clear_slopes(slopes, ours, theirs)
        for i in ours:
            rows, may_i = used.hubs[used.start[i] : used.start[i + 1]], may.hubs[may.start[i] : may.start[i + 1]]
            for j in theirs:
                if (one == other and j >= i) or flow[i, j] + flow[j, i] == 0:
                    continue
                columns, may_j = used.hubs[used.start[j] : used.start[j + 1]], may.hubs[may.start[j] : may.start[j + 1]]
                _solve(i, j, rows, columns, flow, there, back, choices, shares, space)
                if metric and len(may_i) * len(may_j) > 8 * h:
                    forth, ret = float(flow[i, j]), float(flow[j, i])
                    extend_metric(forth, ret, rows, duals[0], there, back, reach[0], slopes, i, j)
                    extend_metric(ret, forth, columns, duals[1], there, back, reach[0], slopes, j, i)
                else:
                    _extend(i, j, rows, columns, may_i, may_j, duals, flow, there, back, choices, reach, slopes)
        constant[part] = write_slopes(ours, theirs, one == other, slopes, shares, used, may, values[indptr[part] :])


@kernel(fastmath=True, _nrt=False)
def clear_slopes(slopes: np.ndarray, ours: np.ndarray, theirs: np.ndarray) -> None:
    """Set the slopes of two clusters' nodes to 0."""
    for nodes in (ours, theirs):
        for i in nodes:
            for k in range(slopes.shape[1]):
                slopes[i, k] = 0.0


@kernel(fastmath=True, _nrt=False)
def write_slopes(
    ours: np.ndarray,
    theirs: np.ndarray,
    same: bool,
    slopes: np.ndarray,
    shares: np.ndarray,
    used: Lists,
    may: Lists,
    values: np.ndarray,
) -> float:
    """Write half of each node's slopes, less that at its main hub, and return the constant that this leaves."""
    entry, constant = 0, 0.0
    for side in range(1 if same else 2):
        for i in theirs if side else ours:
            main = used.hubs[used.start[i]]
            for k in used.hubs[used.start[i] : used.start[i + 1]]:
                main = k if shares[i, k] > shares[i, main] else main
            constant += slopes[i, main] / 2
            for k in may.hubs[may.start[i] : may.start[i + 1]]:
                values[entry] = (slopes[i, k] - slopes[i, main]) / 2
                entry += 1
    return constant


@kernel(fastmath=True, _nrt=False)
def extend_metric(
    forth: float,
    ret: float,
    own: np.ndarray,
    duals: np.ndarray,
    there: np.ndarray,
    back: np.ndarray,
    reach: np.ndarray,
    slopes: np.ndarray,
    i: int,
    j: int,
) -> None:
    """v is the least cost from i's hubs less their duals, and by the triangle inequality u = −v is feasible."""
    for l in range(len(reach)):
        reach[l] = FAR
    for a in range(len(own)):
        k, dual = own[a], duals[a]
        for l in range(len(reach)):
            reach[l] = min(reach[l], forth * there[k, l] + ret * back[k, l] - dual)
    for l in range(len(reach)):
        slopes[j, l] += reach[l]
    for l in range(len(reach)):
        slopes[i, l] -= reach[l]


@kernel(fastmath=True, _nrt=False)
def _extend(
    i: int,
    j: int,
    rows: np.ndarray,
    columns: np.ndarray,
    may_i: np.ndarray,
    may_j: np.ndarray,
    duals: np.ndarray,
    flow: np.ndarray,
    there: np.ndarray,
    back: np.ndarray,
    choices: Choices | None,
    reach: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """One extension takes the largest v that u allows and then the largest u, and the other goes the other way."""
    early, later = reach[0], reach[1]
    for b in range(len(may_j)):
        least = FAR
        for a in range(len(rows)):
            least = min(least, _cell(i, j, rows[a], may_j[b], flow, there, back, choices) - duals[0, a])
        early[b], later[b] = least, FAR
    for k in may_i:
        before = after = FAR
        for b in range(len(columns)):
            before = min(before, _cell(i, j, k, columns[b], flow, there, back, choices) - duals[1, b])
        for b in range(len(may_j)):
            cost = _cell(i, j, k, may_j[b], flow, there, back, choices)
            after, later[b] = min(after, cost - early[b]), min(later[b], cost - before)
        slopes[i, k] += before + after
    for b in range(len(may_j)):
        slopes[j, may_j[b]] += early[b] + later[b]
