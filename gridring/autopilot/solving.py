"""Runs the solver within an autopilot's limits, and names the ways in which a plan can fail."""

from gridring.planner.solver import OutOfTimeError, Program, Solution, SolverLimits

LIMITS = SolverLimits(time_s=20.0, gap=2e-3, threads=1, is_small=True)


class PlanningError(Exception):
    """No plan or bid could be made. The text says why."""


class NotReadyError(PlanningError):
    """Too little is known yet to plan or to bid."""


def solved(program: Program) -> Solution | None:
    """Return the solution, or None if there is none."""
    try:
        return program.solve(LIMITS)
    except OutOfTimeError:
        raise PlanningError("the solver ran out of time") from None
