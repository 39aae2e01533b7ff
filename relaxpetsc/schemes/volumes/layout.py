"""Where the loops of `fv` keep things. A face has the column of the cell on its right."""

from __future__ import annotations

from ...expressions.algebra import ONE, ZERO, Trees, Values, along, at
from ...expressions.loops import Loop, in_fixed
from ...expressions.tree import Node
from ..cells.layout import Layout
from .form import FaceForm
from .stages import WEIGHTS

LEFT, RIGHT = 0, 1  # the sides of a cell
GAUSS_POINTS = (-(0.15**0.5), 0.0, 0.15**0.5)  # in cells from the middle
GAUSS_WEIGHTS = (5 / 18, 8 / 18, 5 / 18)


class FaceLayout(Layout):
    """The fixed rows are two for the faces, and then each coefficient at the centres and at either side.

    For fifth order there follow its values at three points in each cell, and then its slopes there.
    """

    form: FaceForm

    def __init__(self, form: FaceForm, courant: float) -> None:
        maps = [f"map {index}" for index in range(len(form.maxima) + len(form.arrival))]
        maps *= not form.choices.is_on_ts  # whose stepper keeps them itself
        is_staged = not (form.choices.has_own_step or form.choices.is_on_ts)
        super().__init__(form, courant, maps, WEIGHTS if is_staged else ())
        self.is_plain, self.sill = in_fixed(0), in_fixed(1)  # the first is zero at a jump or a crest
        self.is_next_plain = in_fixed(0, 1)

    def _block(self, block: int, offset: int) -> dict[str, Node]:
        first = 2 + block * len(self.form.rows)
        return {name: in_fixed(first + row, offset) for row, name in enumerate(self.form.rows)}

    def coefficients(self, offset: int) -> dict[str, Node]:
        return self._block(0, offset)

    def beside(self, side: int, offset: int = 0) -> dict[str, Node]:
        """Returns the coefficients at one side of a cell. The ground there follows from the slopes."""
        found = self._block(0 if self.form.choices.is_layered else 1 + side, offset)
        return found | ({self.form.ground: self.row(("bed", side), offset)} if self.form.ground else {})

    def differences(self, offset: int) -> dict[str, Node]:
        left, right = self._block(1 + LEFT, offset), self._block(1 + RIGHT, offset)
        return {name: ZERO if self.form.choices.is_layered else right[name] - left[name] for name in left}

    def at_gauss_point(self, point: int) -> tuple[dict[str, Node], dict[str, Node]]:
        """Returns the coefficients there, and their slopes times a cell's width."""
        return self._block(3 + point, 0), self._block(3 + len(GAUSS_POINTS) + point, 0)

    def smooth(self, offset: int) -> list[Node]:
        trees, variables = self.form.smooth, self.form.variables
        return [
            self.row(
                ("state", variables.index(tree.value)) if tree.op == "name" else ("smooth", index), offset
            )
            for index, tree in enumerate(trees)
        ]

    def held(self, smooth: Trees, state: Trees) -> list[Node]:
        return list(smooth)

    def named(self, smooth: Trees) -> dict[str, Node]:
        return dict(zip(self.form.smooth_names, smooth, strict=True))

    def cell(self, offset: int = 0) -> dict[str, Node]:
        """Returns a value for every name, at the centre of a cell."""
        return self.at(self.vector("state", offset), self.coefficients(offset)) | self.named(
            self.smooth(offset)
        )

    def of_state(self, state: Trees, coefficients: Values) -> dict[str, Node]:
        """Returns a value for every name, from the variables."""
        here = self.at(state, coefficients)
        return here | self.named(at(self.form.smooth, here))

    def of_smooth(self, smooth: Trees, coefficients: Values) -> dict[str, Node]:
        """Returns a value for every name, from smoothed quantities near those of the loop's own cell."""
        here = self.at(self.vector("state"), coefficients) | self.named(smooth)
        return here | self.moving(at(self.form.from_smooth, here))

    def state_in(self, here: Values) -> list[Node]:
        return [here[name] for name in self.form.variables]

    def smooth_in(self, here: Values) -> list[Node]:
        return [here[name] for name in self.form.smooth_names]

    def rows_in(self, here: Values) -> dict[str, Node]:
        return {name: here[name] for name in self.form.rows}

    def state_change(self, of_smooth: Trees, here: Values, of_rows: Values | None = None) -> list[Node]:
        """Returns the changes of the variables that go with these of the smoothed quantities and the rows."""
        return along(self.form.from_smooth, {**(of_rows or {}), **self.named(of_smooth)}, here)

    def on_face(self, here: Values) -> list[Node]:
        """Returns what a face holds of these values: the variables, or else the smoothed quantities."""
        return self.state_in(here) if self.form.holds_states else self.smooth_in(here)

    def of_face(self, held: Trees, coefficients: Values) -> dict[str, Node]:
        """Returns a value for every name, from what a face holds."""
        return (self.of_state if self.form.holds_states else self.of_smooth)(held, coefficients)

    def face(self, side: int, offset: int = 0) -> dict[str, Node]:
        """Returns a value for every name, at one side of a cell."""
        return self.of_face(self.vector(f"side {side}", offset), self.beside(side, offset))

    def store_face(self, loop: Loop, side: int, here: Values, offset: int = 0) -> None:
        loop.store(self.vector(f"side {side}", offset), self.on_face(here))
        if self.form.ground:
            loop.store([self.row(("bed", side), offset)], [here[self.form.ground]])

    def graded(self, offset: int) -> list[Node]:
        """Returns the quantities whose slopes the flux holds."""
        return [self.row(("graded", name), offset) for name in self.form.gradients]

    def responses(self, offset: int) -> list[Node]:
        """Returns, at a junction, how fast the slope of each of its quantities changes the other."""
        return [self.row(("response", i), offset) for i in range(self.size if self.form.has_kinks else 0)]

    def store_derived(self, loop: Loop, here: Values) -> None:
        """Stores what a cell's neighbours need of it, beside its smoothed quantities."""
        form = self.form
        loop.store(self.graded(0), at(form.gradients.values(), here))
        for index, place in enumerate(self.responses(0)):
            change = self.state_change([ONE if i == index else ZERO for i in range(self.size)], here)
            rates = along(form.smooth, self.moving(along(form.flux, self.moving(change), here)), here)
            loop.store([place], [abs(rates[1 - index])])

    def kicks(self, offset: int = 0) -> list[Node]:
        """Returns by how much the flux out of a face exceeds that into it."""
        return [self.row(("kick", i), offset) if i in self.form.kicked else ZERO for i in range(self.size)]

    def store_flux(self, loop: Loop, flux: Trees, kicks: Trees, speed: Node, offset: int = 0) -> None:
        loop.store([*self.vector("flux", offset), self.row("face speed", offset)], [*flux, speed])
        loop.stores += [(self.kicks(offset)[i], kicks[i]) for i in self.form.kicked]

    def share(self, part: str) -> Node | float:
        """Returns the weight of the "waves" or of the "rest", which an IMEX method evaluates apart."""
        return self.place(part) if self.form.choices.is_on_ts else 1.0

    def through(self, offset: int) -> list[Node]:
        """Returns the whole flux into a face."""
        return [
            self.share("waves") * self.row(("flux", i), offset)
            + (ZERO if tree.equals(0) else self.share("rest") * self.row(("viscous", i), offset))
            for i, tree in enumerate(self.form.viscous)
        ]
