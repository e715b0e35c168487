"""The blocks found from a rule, against the rule's own truncated generator."""

from collections import Counter

import brute_force
import numpy as np
import pytest
from random_rules import random_rule
from scipy.sparse.csgraph import connected_components

import symq as sq
from symq.chains.chain import core_of
from symq.rules.exploration.classes import check_one_class
from symq.rules.exploration.unrolling import cut_off
from symq.solvers.weights import at_level

TOP = 30
FAR = 110  # excursions above this level lead to nothing new below TOP in such small rules


def written_out(structure, state):
    """The row of a state, read from the blocks as their documentation says."""
    blocks, states, phases = structure.blocks, structure.states, structure.phases
    first, row = blocks.first_level, Counter()

    def add(rates, source, name):
        for i, j, weight in rates:
            if i == source:
                row[name(j)] += float(at_level(weight, state[0]))

    if state in states:
        add(blocks.boundary, states.index(state), states.__getitem__)
        for k, rates in blocks.entries.items():
            add(rates, states.index(state), lambda j, k=k: (first + k, *phases[j]))
        return row
    level, phase = state[0], phases.index(state[1:])
    assert level >= first
    add(blocks.resets, phase, states.__getitem__)
    add(blocks.exits.get(level - first, ()), phase, states.__getitem__)
    for step, rates in blocks.moves.items():
        if level + step >= first:
            add(rates, phase, lambda j, step=step: (level + step, *phases[j]))
    return row


OPTIONS = [
    {},
    {"time": "discrete"},
    {"number": float, "phases": 6, "catastrophes": False},
    {"span": 1, "phases": 5},
    {"capacity": 12},
    {"growing": True, "number": float},
    {"tame": True},
]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_blocks_are_the_rule(options):
    for seed in range(40):
        check_rule(random_rule(seed, **options))


def check_rule(rule):
    structure = core_of(sq.Chain(rule, rule.start, rule.time)).structure
    states, generator = brute_force.truncated_generator(rule, rule.start, FAR)
    first = structure.blocks.first_level
    assert sorted(structure.states) == sorted(state for state in states if state[0] < first)
    assert list(structure.blocks.levels) == sorted(state[0] for state in structure.states)
    assert set(structure.phases) == {s[1:] for s in states if TOP + 20 < s[0] <= TOP + 50}
    low = [state for state in states if state[0] <= TOP]
    for state in low:
        row = generator[states.index(state)]
        expected = {states[j]: row[j] for j in np.flatnonzero(row > 0)}
        assert written_out(structure, state) == pytest.approx(expected, rel=1e-13)
    if structure.kind != "finite":
        cut = cut_off(structure, TOP, doubles=True)
        kept = cut.structure.states
        assert sorted(kept) == sorted(state for state in states if state[0] <= cut.top)
        rows = {state: Counter() for state in kept}
        for rates, names in ((cut.structure.blocks.boundary, kept), (cut.overflow, cut.beyond)):
            for i, j, weight in rates:
                rows[kept[i]][names[j]] += weight
        for state in low:
            assert rows[state] == pytest.approx(dict(written_out(structure, state)), rel=1e-13)
    check_classes(structure, states, generator)


def check_classes(structure, states, generator):
    _, labels = connected_components(generator > 0, connection="strong")
    sources, targets = np.nonzero(generator > 0)
    inland = np.array([state[0] < FAR - 30 for state in states])  # the cut makes dead ends
    leaking = set(labels[sources[(labels[sources] != labels[targets]) & inland[targets]]])
    closed = {labels[i] for i, state in enumerate(states) if state[0] <= TOP} - leaking
    try:
        returns = check_one_class(structure)
    except sq.ModelError:
        assert len(closed) > 1
    else:
        assert len(closed) == 1 or not returns
