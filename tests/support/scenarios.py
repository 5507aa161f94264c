"""Small uncertain instances, their costs by plain exhaustive search, and tasks for the executors' tests."""

import itertools
import os
import time
from pathlib import Path

import numpy as np

from spokewise import Instance, Scenario

TRANSFER = 0.5
CHANCES = (0.1, 0.2, 0.3, 0.4)


def network(n=5, seed=0, **arrays):
    """Distances that are neither symmetric nor metric, and uneven flows."""
    rng = np.random.default_rng(seed)
    distance = rng.uniform(10, 100, (n, n)) * (1 - np.eye(n))
    return Instance([chr(65 + k) for k in range(n)], {"distance": distance, "flow": demand(n, rng), **arrays})


def demand(n, rng):
    return 50 * rng.random((n, n)) ** 3 * rng.random(n)[:, None] ** 2


def with_demands(instance, seed=0, chances=CHANCES, key="scenarios"):
    rng = np.random.default_rng([seed, 1])
    return instance.with_scenarios(key, [Scenario(p, {"flow": demand(instance.n, rng)}) for p in chances])


def median(**options):
    return {"use": "hub-median", "hubs": 2, "transfer": TRANSFER, **options}


def routing_cost(arrays, hubs, unserved=np.inf):
    """The cost of multiple allocation over those of the hubs and links that work."""
    d, n = arrays["distance"], len(arrays["distance"])
    hubs = [k for k in hubs if arrays.get("available", np.ones(n))[k]]
    links = [(k, l) for k in hubs for l in hubs if k == l or arrays.get("link_available", np.ones((n, n)))[k, l]]
    unit = np.min([np.full((n, n), unserved), *(d[:, k, None] + TRANSFER * d[k, l] + d[l] for k, l in links)], axis=0)
    return float((arrays["flow"] * unit).sum())


def single_costs(arrays, count):
    """The cost of every single allocation, in a fixed order."""
    d, n, costs = arrays["distance"], len(arrays["distance"]), []
    for hubs in itertools.combinations(range(n), count):
        for to in map(np.array, itertools.product(*([i] if i in hubs else hubs for i in range(n)))):
            unit = d[np.arange(n), to][:, None] + TRANSFER * d[np.ix_(to, to)] + d[to, np.arange(n)]
            costs.append((arrays["flow"] * unit).sum())
    return costs


def failure_cost(arrays, hubs, uptime, unserved=np.inf):
    """The expected cost, fixed costs included, when each hub works with its chance."""
    n = len(arrays["distance"])
    uptime, total = np.broadcast_to(uptime, n), arrays.get("fixed_cost", np.zeros(n))[list(hubs)].sum()
    for works in itertools.product([False, True], repeat=len(hubs)):
        chance = np.prod([uptime[k] if up else 1 - uptime[k] for k, up in zip(hubs, works, strict=True)])
        if chance:
            total += chance * routing_cost(arrays, list(itertools.compress(hubs, works)), unserved)
    return total


def failing(p):
    return {"available": {"distribution": "bernoulli", "p": p}}


def meet(item, context):
    """Leave this process's number in a folder, and wait until that many processes have."""
    folder, wanted, value = item
    (Path(folder) / str(os.getpid())).touch()
    while len(os.listdir(folder)) < wanted and not context.clock.expired:
        time.sleep(0.01)
    return value, os.getpid(), context.rng("task", value).random()


def only_at_home(item, context):
    """Meet another process, and then die or fail unless this is the process `home`."""
    folder, home, how = item
    meet((folder, 2, 0), context)
    if os.getpid() != home:
        os._exit(1) if how == "die" else 1 / 0
    time.sleep(0.25)
    return how


def stubborn(item, context):
    """Ignore the clock, unless this is the process `home`."""
    folder, home = item
    meet((folder, np.inf if os.getpid() == home else 0, 0), context)
    time.sleep(0 if os.getpid() == home else 600)
    return "stopped"


def alive(pid):
    """Whether a process runs. One that has ended and only waits to be reaped does not."""
    try:
        os.kill(pid, 0)
        stat = Path(f"/proc/{pid}/stat")
        return not stat.exists() or stat.read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def until(condition, seconds=120):
    """Wait for a condition, and fail if it does not come."""
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.02)
