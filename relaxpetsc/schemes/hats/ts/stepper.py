"""Chooses the integrator and the step of a semi-discrete scheme, and hands the scheme to a TS."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ....stepping import integrators
from ....stepping.forms import Implicit, set_explicit
from ....stepping.plan import longest_step, read_stepping
from ....stepping.stepper import State, Stepping
from ....stepping.ts_stepper import TSStepper
from ..moving_mass import MovingMass
from ..scheme import OFF_ROUND, SemiDiscrete, round_step
from ..serial.scheme import SerialScheme
from . import callbacks, paper_schemes
from .newton import Newton
from .resonance import Resonance


def ts_stepping(setups: Sequence[Any], pinned_step: float | None) -> Stepping:
    """Returns one stepping for all these runs, from PETSc's options."""
    first, step = setups[0], min(setup.default_step for setup in setups)
    integrator = integrators.requested("", integrators.DEFAULT)
    if integrator.form == "paper":
        step = round_step(min(step, *map(paper_schemes.stable_step, setups)), first.epsilon)
    else:
        longest = min(step * integrator.step_share, longest_step("") / OFF_ROUND)
        step = first.kind.fit_step(first, longest, integrator.centred)
    stepping = read_stepping("", integrator, step)
    return replace(stepping, step=pinned_step or stepping.step)


def ts_stepper(system: SemiDiscrete | SerialScheme, stepping: Stepping, start: State) -> TSStepper:
    """Returns the stepper of a scheme, or of its compiled form for one rank."""
    setup, integrator = system.setup, stepping.integrator
    assert integrator

    def connect(ts: Any) -> Implicit | None:
        is_explicit, is_solved = integrator.form == "explicit", integrator.form == "solved"
        if isinstance(system, SerialScheme):
            if not is_explicit:
                return callbacks.CompiledNewton(ts, system, is_solved)
            callbacks.set_explicit(ts, system)
        elif isinstance(system, MovingMass) and integrator.form == "paper":
            ts.setPythonContext(paper_schemes.PaperStep(system, integrator.type))
        elif is_explicit:
            set_explicit(ts, system.rate, system.rows)
        else:
            return Newton(ts, system, is_solved)
        return None

    resonance, comm = Resonance(setup, 0.0 if stepping.adaptive else stepping.step), system.partition.comm
    return TSStepper(
        connect, stepping, start, setup.problem.t_end, setup.sizes, comm, "", setup.timeline, resonance.see
    )
