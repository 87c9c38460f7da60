"""Checks the phases that a file gives, and adds what it may leave out."""

from collections.abc import Mapping

from labgate.sdk import BadProgram
from labgate_drivers.new_era_pump.program import PUMPING, Phase, Program
from labgate_drivers.new_era_pump.protocol import MAX_PHASES, MILLILITRES, written

MAX_NESTING = 3


def complete(given: Mapping[int, Phase]) -> list[Phase]:
    """From phase 1 to a last one that stops. Raises BadProgram."""
    if not any(phase.function not in ("", "STP") or phase.rate is not None for phase in given.values()):
        raise BadProgram("the program has no phase that does anything")
    if 1 not in given:
        raise BadProgram("a run starts at phase 1, which the program lacks", given[min(given)].line)

    # What an earlier program left in a phase that this one skips must not run.
    last = given[max(given)]
    phases = [given.get(number) or Phase(last.line, "STP") for number in range(1, max(given) + 1)]
    _fill_in(phases)
    _check_nesting(phases)
    if last.function != "STP":
        if len(phases) == MAX_PHASES:
            raise BadProgram(f"phase {MAX_PHASES} is the last, and is needed for FUN STP", last.line)
        phases.append(Phase(last.line, "STP"))
    return phases


def settle_volume_unit(program: Program) -> None:
    """Brings volumes that name their unit into one, since the pump has one for all phases. Raises BadProgram."""
    dosing = [phase for phase in program.phases if phase.volume]
    named = [phase for phase in dosing if phase.volume_unit]
    if not named:
        return
    bare = [phase for phase in dosing if not phase.volume_unit]
    if bare and (other := next((each for each in named if each.volume_unit != program.volume_unit), None)):
        raise BadProgram(
            f"this phase's VOL has no unit, and another has {other.volume_unit}: give each its unit", bare[0].line
        )
    for unit in (program.volume_unit or named[0].volume_unit, *MILLILITRES):
        volumes = [(each.volume or 0) * MILLILITRES[each.volume_unit] / MILLILITRES[unit] for each in named]
        if all(map(written, volumes)):
            program.volume_unit = unit
            for phase, volume in zip(named, volumes, strict=True):
                phase.volume, phase.volume_unit = volume, ""
            return
    raise BadProgram(
        "the pump has one volume unit, and these volumes fit four digits in neither ML nor UL", named[0].line
    )


def _fill_in(phases: list[Phase]) -> None:
    rate_unit = ""
    for phase in phases:
        phase.function = phase.function or ("RAT" if phase.rate is not None else "")
        if not phase.function:
            raise BadProgram("this phase has no FUN", phase.line)
        if phase.function in PUMPING:
            if phase.function in ("INC", "DEC") and phase.rate_unit not in ("", rate_unit):
                raise BadProgram(f"{phase.function} changes the rate in the unit that it already has", phase.line)
            rate_unit = phase.rate_unit or rate_unit
            phase.rate_unit = "" if phase.function in ("INC", "DEC") else rate_unit
            needs = {"RAT": phase.rate, "a unit for its rate": rate_unit or None}
            if phase.function == "RAT" and phase.rate == 0:
                raise BadProgram("this phase pumps, and needs a rate above 0", phase.line)
            if phase.function != "FIL":
                needs |= {"VOL (0 pumps without end)": phase.volume, "DIR": phase.direction or None}
            if missing := [name for name, value in needs.items() if value is None]:
                raise BadProgram(f"this phase pumps, and needs {' and '.join(missing)}", phase.line)


def _check_nesting(phases: list[Phase]) -> None:
    depth = deepest = 0
    for phase in phases:
        depth += {"LPS": 1, "LOP": -1, "LPE": -1}.get(phase.function, 0)
        # A loop with no start begins at phase 1, so it holds all the loops so far.
        depth, deepest = (0, deepest + 1) if depth < 0 else (depth, max(depth, deepest))
        if deepest > MAX_NESTING:
            raise BadProgram(f"loops nest only {MAX_NESTING} deep", phase.line)
