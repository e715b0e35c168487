"""An independent reference: a rule's chain cut off at a level and solved as a dense system."""

import numpy as np
import sympy


def _as_tuple(state):
    return state if isinstance(state, tuple) else (state,)


def _number(rate, values):
    return float(rate.xreplace(values)) if isinstance(rate, sympy.Basic) else float(rate)


def truncated_generator(rule, start, top, values=None):
    """The states up to level ``top`` and their generator; jumps above it are left out."""
    values = {symbol: sympy.Float(float(x), 20) for symbol, x in (values or {}).items()}
    states = [_as_tuple(start)]
    index = {states[0]: 0}
    entries, numbers = [], {}
    for source, state in enumerate(states):
        for target, rate in rule(*state):
            target = _as_tuple(target)
            if rate not in numbers:
                numbers[rate] = _number(rate, values)
            if numbers[rate] == 0 or (top is not None and target[0] > top):
                continue
            if target not in index:
                index[target] = len(states)
                states.append(target)
            entries.append((source, index[target], numbers[rate]))
    generator = np.zeros((len(states), len(states)))
    for source, target, rate in entries:
        if source != target:
            generator[source, target] += rate
    return states, generator - np.diag(generator.sum(axis=1))


def stationary(rule, start, top=200, values=None):
    """The stationary probability of each state (as a tuple), in either kind of time."""
    states, generator = truncated_generator(rule, start, top, values)
    system = generator.T.copy()
    system[0] = 1
    return dict(zip(states, np.linalg.solve(system, np.eye(len(states))[0]), strict=True))


def expect(law, function):
    return sum(probability * function(*state) for state, probability in law.items())
