"""A source's part in a step. However stiff it is, it sets no limit on the step."""

from __future__ import annotations

import math

from ...expressions.algebra import (
    ZERO,
    Complex,
    Trees,
    Values,
    along,
    at,
    jacobian,
    solved,
    switches,
    times,
    together,
    where,
)
from ...expressions.tree import Node
from .layout import Layout, plus


class Source:
    """The source's part in a step. Its terms in the slopes of coefficients are explicit.

    The rest, the `plain` part, is linearly implicit.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout, form = layout, layout.form
        self.plain = at(form.source, dict.fromkeys(form.slopes, ZERO))
        self._rates = jacobian(self.plain, form.variables, {})
        self.stiff = [not all(each.equals(0) for each in row) for row in self._rates]
        self.linear = together(each for row in self._rates for each in row).names.isdisjoint(form.variables)
        bounded = {
            name
            for each in form.conditions
            if len(own := each.names & {*form.variables}) == 1
            for name in own
        }
        self._stopping = [
            index
            for index, (name, tree) in enumerate(zip(form.variables, self.plain, strict=True))
            if name in tree.names and (name in bounded or switches([tree], [name]))
        ]
        for index in self._stopping:  # a sink such as sqrt(h) has no slope on dry ground
            self._rates[index] = [where(abs(rate) < math.inf, rate, 0) for rate in self._rates[index]]
        # The variables whose balance must count a source, or a cap.
        self.counted = [
            i for i, name in enumerate(form.variables) if not form.source[i].equals(0) or name in form.caps
        ]

    def from_slopes(self, differences: Values, here: Values, source: Trees = ()) -> list[Node]:
        """Returns the terms in the slopes of coefficients, which differ by this much across a cell.

        `source` may be the equation's own, written in other names.
        """
        form = self._layout.form
        slopes = {name: differences[row] / self._layout.spacing for name, row in form.slopes.items()}
        return along(
            source or form.source, slopes, {**here, **{name: 0.5 * each for name, each in slopes.items()}}
        )

    def damped(self, change: Trees, time: Node, here: Values) -> list[Node]:
        """The real part of (I - (1 + i) Z / 2)^-1 change, with Z the Jacobian times `time`.

        That is Rosenbrock's complex scheme, which is of second order and never overshoots.
        """
        halves = [[0.5 * time * each for each in at(row, here)] for row in self._rates]
        matrix = [[Complex(float(i == j) - z, -z) for j, z in enumerate(row)] for i, row in enumerate(halves)]
        return [each.real for each in solved(matrix, [Complex(each) for each in change])]

    def first_guess(self, before: Trees, pushed: Trees) -> list[Node]:
        return [a if stiff else b for stiff, a, b in zip(self.stiff, before, pushed, strict=True)]

    def relaxed(self, guess: Trees, before: Trees, pushed: Trees) -> list[Node]:
        """Returns the state after a step, with the plain part linearised at `guess`.

        Without that it is `pushed`.
        """
        layout = self._layout
        here = layout.at(guess, layout.coefficients(0))
        forcing = plus(
            at(self.plain, here), times([at(row, here) for row in self._rates], plus(before, guess, -1))
        )
        forced = plus(pushed, forcing, layout.step)
        damped = plus(before, self.damped(plus(forced, before, -1), layout.step, here))
        state = self.first_guess(damped, forced)
        for index in self._stopping:
            # A sink that ends at zero, as infiltration does on dry ground, must not carry a variable past it.
            (at_zero,) = at([self.plain[index]], here | {layout.form.variables[index]: ZERO})
            side = pushed[index]
            is_past = where(
                side < 0, (state[index] > 0) * (at_zero <= 0), (state[index] < 0) * (at_zero >= 0)
            )
            state[index] = where(is_past, 0, state[index])
        return state
