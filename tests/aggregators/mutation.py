"""Damage to JSON values, for fuzzing whatever reads them."""

import copy
import math
import random

JUNK = [
    *(None, True, 0, -1, 1, 2, 0.5, 2**31, 2**63, 10**400, 1e308, -1e308, 5e-324, math.nan, math.inf),
    *("", "nan", "-inf", "12", "x", "\ud800", "Count", "Bin", "Limit", "N2", "S", "9" * 5000),
    *([], {}, [[]], [None], [1, 2], {"type": "Count"}, {"\ud800": 1}, {1: 1}),
]


def places(value):
    """Every (container, key) in a JSON value."""
    for key in list(value) if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from places(value[key])


def mutants(value, count, seed=0):
    """Copies of ``value``, in each of which one or two things are replaced, removed, repeated or moved."""
    chance = random.Random(seed)
    for _ in range(count):
        mutant = copy.deepcopy(value)
        for _ in range(chance.choice([1, 1, 2])):
            everywhere = list(places(mutant))
            (container, key), (other, other_key) = chance.choice(everywhere), chance.choice(everywhere)
            part, action = copy.deepcopy(chance.choice([chance.choice(JUNK)] * 3 + [other[other_key]])), chance.random()
            if action < 0.7:
                container[key] = part
            elif action < 0.85:
                del container[key]
            elif isinstance(container, list):
                container.append(copy.deepcopy(container[key]))
            else:
                container[chance.choice([other_key, "\ud800", "-0"])] = container.pop(key)
        yield mutant
