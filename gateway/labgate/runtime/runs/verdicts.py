"""Whether what a result measured is as it should be. Its outcome says only whether the measuring went well."""

from collections.abc import Iterable, Iterator

from labgate.store.records import Result, Variable

PASSED, FAILED, NONE = "passed", "failed", "none"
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
