"""Edges that bend around the nodes that they only pass.

An edge is a parabola, whose bend is how far its middle lies to the left of the straight line.
The report's viewer applies the same rule in the browser.
"""

import numpy as np

# The distance that an edge tries to keep from a node's centre, in radii. Loops need more room.
CLEARANCE, LOOP_CLEARANCE = 1.6, 2.2
_BENDS = np.array([0, *(sign * step / 2 for step in range(1, 13) for sign in (1, -1))])
_STEEPEST, _STIFFNESS, _SAMPLES = 0.35, 0.002, 25


def _bend(points: np.ndarray, ends: np.ndarray, radius: float, least: float, room: float) -> float:
    start, chord = points[ends[0]], points[ends[1]] - points[ends[0]]
    length = abs(chord)
    local = (np.delete(points, ends) - start) / chord
    near = (local.real > 0) & (local.real < 1) & (abs(local.imag) * length < 8 * radius)
    along, aside = local.real[near], local.imag[near] * length
    choices = _BENDS[abs(_BENDS) * radius <= _STEEPEST * length]
    bends = radius * (choices[choices >= least] if least else choices)[:, None]
    slopes = 4 * bends * (1 - 2 * along) / length
    distances = abs(aside - 4 * bends * along * (1 - along)) / np.hypot(1, slopes)
    cost = np.sum(np.maximum(room - distances / radius, 0) ** 2, axis=1)
    return float(bends[np.argmin(cost + _STIFFNESS * abs(bends[:, 0]) / radius), 0])


def _free_side(points: np.ndarray, ends: np.ndarray, node: int) -> complex:
    """The direction farthest from the node's edges, and from a name beneath it."""
    others = np.setdiff1d(ends[(ends == node).any(axis=1)], node)
    taken, sides = np.append(points[others] - points[node], -1j), 1j ** (np.arange(12) / 3)
    return sides[np.abs(np.angle(sides[:, None] / taken)).min(axis=1).argmax()]


def curves(points: np.ndarray, ends: np.ndarray, radius: float) -> np.ndarray:
    """(edges, samples, 2): each edge, from the rim of its first node to the rim of its second.

    Two edges that run opposite ways between the same nodes part, and one from a node to itself is
    a loop.
    """
    places, pairs = points @ np.array([1, 1j]), set(map(tuple, ends.tolist()))
    room = LOOP_CLEARANCE if any(x == y for x, y in pairs) else CLEARANCE
    paths = np.empty((len(ends), _SAMPLES), complex)
    for path, (first, second) in zip(paths, ends.tolist(), strict=True):
        if first == second:
            turn = np.exp(1j * np.linspace(-0.46, np.pi + 0.46, _SAMPLES))
            side = _free_side(places, ends, first)
            path[:] = places[first] + radius * side * (1.11 - 0.55j * turn)
            continue
        least = 0.5 if (second, first) in pairs else 0
        bend = _bend(places, np.array([first, second]), radius, least, room)
        chord, rim = places[second] - places[first], 0.0
        for _ in range(3):
            rim = radius / np.hypot(abs(chord), 4 * bend * (1 - rim))
        along = np.linspace(rim, 1 - rim, _SAMPLES)
        path[:] = places[first] + chord * (along + 4j * bend / abs(chord) * along * (1 - along))
    return np.stack([paths.real, paths.imag], axis=-1)
