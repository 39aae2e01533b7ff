"""How a steady flow's surface follows a sloping ground, as shares of that slope. Ghosts continue it so."""

from ...expressions.algebra import ZERO, Trees, clip, least, times, where
from ...expressions.tree import Node
from .layout import TINY

_STREAM_FRICTION = 0.1  # of the ground's pull, from which water counts as a stream
_SLOW, _FAST = 0.5, 0.8  # Froude's numbers; towards one, the steady surface grows ever steeper


def streaming(rest: Trees, pull: Trees, entering: Node = ZERO) -> Node:
    """Returns a weight from 0 for a pool, which stays level beyond the end, to 1 for a stream, which follows
    its ground.

    A stream is known by the `rest` of the source, such as friction, which opposes the ground's `pull`.
    Water that is `entering` gets just the slope which that balances, since more would draw it in ever faster.
    """
    opposed, whole = times([rest, pull], pull)
    share = -opposed / (whole + TINY)
    return where(entering, clip(share, 0, 2), clip(share / _STREAM_FRICTION, 0, 1))


def _froude(flow: Node, depth: Node, speed: Node) -> Node:
    return least(abs(flow) / (abs(depth * speed - abs(flow)) + TINY), _FAST)


def is_slow(flow: Node, depth: Node, speed: Node) -> Node:
    """Returns a weight from 1 well under the critical speed, to 0 near it."""
    return least((_FAST - _froude(flow, depth, speed)) / (_FAST - _SLOW), 1)


def drawdown(flow: Node, depth: Node, speed: Node) -> Node:
    """Returns how far the surface falls as the ground rises.

    By Bernoulli's law, a slow flow's surface falls where its ground rises.
    """
    square = _froude(flow, depth, speed) * _froude(flow, depth, speed)
    return is_slow(flow, depth, speed) * square / (1 - square)
