"""What the errors and warnings of matrices and tables advise does work."""

import numpy as np
import pandas as pd
import scipy.sparse
from remedy import Remedy, each

import symq as sq

NAMES = ["on", "off"]
RATES = [[-1, 1], [3, -3]]
TABLE = pd.DataFrame(RATES, NAMES, NAMES)
SHARES = [0.75, 0.25]
STRAY = TABLE.set_axis(["on", "idle"], axis=1)
HOLES = pd.DataFrame([[np.nan, 1], [0.5, 0.5]], NAMES, NAMES)
DAYS = pd.Series(["on", "on", "on", "off", "on"])
THIRDS = [[0.333] * 3] * 3
STAGES = pd.DataFrame([[-1, 1], [0, -2]], ["a", "b"], ["a", "b"])


def shares(matrix, names=NAMES, time="continuous", **options):
    solution = sq.Chain.from_matrix(matrix, time, **options).solve()
    return [solution.pmf(name) for name in names]


def counted(matrix, names=NAMES):
    return shares(matrix, names, "discrete", normalize=True)


def crossed(**options):
    return pd.crosstab(DAYS[:-1].to_numpy(), DAYS[1:].to_numpy(), **options)


def duration(start, rates=STAGES):
    return sq.PhaseType(start, rates).mean()


def ring(size):
    turn = scipy.sparse.eye(size, k=1) + scipy.sparse.eye(size, k=1 - size)
    return turn - scipy.sparse.eye(size)


def named(states):
    return shares(RATES, states, states=states)


TABLES = [
    Remedy(
        lambda: shares(STRAY),
        "add one, or drop that name",
        lambda: shares(STRAY.drop(columns="idle").assign(off=[1, -3])),
        SHARES,
    ),
    Remedy(
        lambda: shares(STRAY),
        "pass its .to_numpy()",
        lambda: shares(STRAY.to_numpy(), [0, 1]),
        SHARES,
    ),
    Remedy(
        lambda: duration(pd.Series({"b": 1})),
        ".reindex(states, fill_value=0)",
        lambda: duration(pd.Series({"b": 1}).reindex(STAGES.index, fill_value=0)),
        0.5,
    ),
    Remedy(
        lambda: duration(pd.Series({"x": 1, "y": 0})),
        "pass .to_numpy() to say so",
        lambda: duration(pd.Series({"x": 1, "y": 0}).to_numpy()),
        1.5,
    ),
    Remedy(
        lambda: sq.MAP(TABLE - np.diag([2, 0]), pd.DataFrame([[0, 0], [0, 2]], NAMES[::-1])),
        "Name both",
        lambda: sq.MAP(
            TABLE - np.diag([2, 0]), pd.DataFrame([[0, 0], [0, 2]], NAMES[::-1], NAMES[::-1])
        ).interarrival.mean(),
        1 / 1.5,
    ),
    Remedy(
        lambda: shares(HOLES, time="discrete"),
        "pass .fillna(0)",
        lambda: shares(HOLES.fillna(0), time="discrete"),
        [1 / 3, 2 / 3],
    ),
    Remedy(
        lambda: shares(TABLE, states=["up", "down"]),
        "Leave states out",
        lambda: shares(TABLE),
        SHARES,
    ),
    Remedy(
        lambda: shares(TABLE, states=["up", "down"]),
        "pass the table's .to_numpy()",
        lambda: shares(TABLE.to_numpy(), ["up", "down"], states=["up", "down"]),
        SHARES,
    ),
    Remedy(
        lambda: counted(crossed(margins=True)),
        "Leave the margins out",
        lambda: counted(crossed()),
        SHARES,
    ),
    Remedy(
        lambda: named([["a", 1], ["a", 2]]),
        "Use tuples in place of lists",
        lambda: named([("a", 1), ("a", 2)]),
        SHARES,
    ),
    Remedy(lambda: named(["on", "on"]), "Give each its own", lambda: named(NAMES), SHARES),
    Remedy(lambda: named(["on", np.nan]), "or name it", lambda: named(["on", "unknown"]), SHARES),
    Remedy(
        lambda: named(["on", ("on",)]),
        "Rename one of them",
        lambda: named(["on", ("off",)]),
        SHARES,
    ),
    Remedy(
        lambda: named(set(NAMES)), "a list with a name for each row", lambda: named(NAMES), SHARES
    ),
]

MATRICES = [
    Remedy(lambda: duration(np.eye(2)), "Give a list", lambda: duration([1, 0]), 1.5),
    Remedy(
        lambda: shares(np.empty((0, 0))), "Give at least one entry", lambda: shares([[0]], [0]), [1]
    ),
    Remedy(
        lambda: shares([-1, 1]),
        "such as [[-1, 1], [2, -2]]",
        lambda: shares([[-1, 1], [2, -2]], [0, 1]),
        [2 / 3, 1 / 3],
    ),
    Remedy(
        lambda: shares([np.array([-1, 1]), np.zeros((2, 2))]),
        "Give a rectangle",
        lambda: shares([[-1, 1], [0, 0]], [0, 1]),
        [0, 1],
    ),
    Remedy(
        lambda: shares(ring(5), [0]),
        "Use fewer states",
        lambda: shares(ring(4), [0]),
        [0.25],
        limits={"inputs.matrices.MAX_ROWS": 4},
    ),
    Remedy(
        lambda: shares([[2, 1], [1, 0]], normalize=True),
        'it needs time="discrete"',
        lambda: counted([[2, 1], [1, 0]], [0, 1]),
        SHARES,
    ),
    Remedy(
        lambda: counted([[2, 1], [0, 0]]),
        "Put a 1 on its diagonal",
        lambda: counted([[2, 1], [0, 1]], [0, 1]),
        [0, 1],
    ),
    Remedy(
        lambda: shares(THIRDS, [0], "discrete"),
        "Pass normalize=True to accept that",
        lambda: counted(THIRDS, [0]),
        [1 / 3],
    ),
    Remedy(
        lambda: duration([1, 0], [[-2, 0], [2, -1]]),
        "that rows are the sources",
        lambda: duration([1, 0], [[-2, 2], [0, -1]]),
        1.5,
    ),
]


@each([*TABLES, *MATRICES])
def test_remedy(remedy):
    remedy.check()
