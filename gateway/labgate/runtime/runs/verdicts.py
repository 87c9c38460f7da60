"""Whether what a result measured is as it should be. Its outcome says only whether the measuring went well."""

from collections.abc import Iterable, Iterator

from labgate.runtime.runs.run import REMARKS
from labgate.store.records import Result, Variable

PASSED, FAILED, NONE = "passed", "failed", "none"
_NOT_MEASURED = (*REMARKS, "Check", "Products")
_OF_A_PERSON = {"Success": True, "Failure": False}


def verdict_of(result: Result) -> str:
    """It follows from the variables, so a result that was stored with none has one too."""
    if result.verdict:
        return result.verdict
    found = [*_tolerances(result.variables)]
    found += [
        _OF_A_PERSON[each.text] for each in result.variables if each.name == "Verdict" and each.text in _OF_A_PERSON
    ]
    return NONE if not found else PASSED if all(found) else FAILED


def _tolerances(variables: Iterable[Variable]) -> Iterator[bool]:
    for each in variables:
        yield from _tolerances(each.members)
        if each.name == "Within Tolerance" and each.flag is not None:
            yield each.flag


def main_value(result: Result) -> Variable | None:
    """The number that stands for a result in a list: the weight that is judged, or else its first."""

    def numbers(variables: Iterable[Variable]) -> list[Variable]:
        return [each for each in variables if each.number is not None]

    judged = "Gross Weight" if any(each.name == "Check" for each in result.variables) else "Net Weight"
    groups = (each.members for each in result.variables if each.name not in _NOT_MEASURED)
    found = numbers(result.variables) or [each for members in groups for each in numbers(members)]
    return min(found, key=lambda each: (each.name != judged, not each.unit and each.name != "pH"), default=None)
