"""From the command's arguments to a survey, its printout and its exit code."""

from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import anyio
from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from labgate.cli.commands.trying import saved, saving
from labgate.cli.commands.trying.live import LiveInstrument
from labgate.cli.output import say, tell
from labgate.config import InstrumentConfig
from labgate.config.loading import load_entry
from labgate.errors import UserError
from labgate.links import Direction
from labgate.runtime.supervision.diagnosis import Evidence, explain, quoted
from labgate.sdk import Acquire, Garbled, NoReply
from labgate.sdk.errors import LinkDown
from labgate.trial.replay import check_steps
from labgate.trial.survey import CONNECT, IDENTIFY, IDENTIFY_AGAIN, Survey
from labgate.trial.transcripts import Step, one_line, read_steps, written

ALL_READ, SILENT, NOT_ALL_READ = 0, 3, 4
PATIENCE, PATIENCE_FOR_A_KEY = 3, 30


def entry_keys(line: dict[str, str | None], options: Sequence[str], **others: str | None) -> dict[str, Any]:
    """The flags as the keys of a mapping's entry, whose values are text until they are checked."""
    given = {key: value for key, value in line.items() if value is not None}
    keys = {"line": given or None, **others, "options": _options(options) or None}
    return {key: value for key, value in keys.items() if value is not None}


def try_driver(driver: str, link: str, keys: dict[str, Any], listen: int | None, save: Path | None) -> int:
    if saved.is_saved(link):
        return _try_saved(load_entry(driver, keys | {"link": "/dev/null"}), link, save)
    config = load_entry(driver, keys | {"link": link})
    if save:
        saving.check_destination(save)
    printout: list[str] = []

    def show(step: Step) -> None:
        if step.title != CONNECT or step.pieces or step.outcome:
            printout.append(written(step, all_binary=config.driver.link.bus == "modbus"))
            say(printout[-1])

    patience = listen or (PATIENCE_FOR_A_KEY if config.acquire is Acquire.PRINT else PATIENCE)
    survey, instrument = anyio.run(_survey, config, patience, show)
    if instrument.bug:
        tell(one_line(f"The driver has a bug: it raised {instrument.bug!r} as it took the instrument's bytes."))
    status = _conclude(survey, config, instrument.lost)
    if save and (instrument.lost or status == SILENT):
        tell(f"{save} is not saved, since there is no whole conversation to test.")
    elif save:
        _save(save, driver, config, keys, "\n".join(printout))
    return NOT_ALL_READ if status == ALL_READ and instrument.bug else status


def _try_saved(config: InstrumentConfig, link: str, save: Path | None) -> int:
    if save:
        raise UserError("--save is for a conversation with an instrument, and this is saved already")
    records = saved.show_records(config, link)
    if not records:
        tell("There is no result.")
        return SILENT
    if failed := sum(bool(each.problem) for each in records):
        tell(f"Failed: {failed} of {len(records)}.")
        return NOT_ALL_READ
    tell("Everything was read.")
    return ALL_READ


async def _survey(
    config: InstrumentConfig, patience: float, show: Callable[[Step], None]
) -> tuple[Survey, LiveInstrument]:
    with closing(LiveInstrument(config)) as instrument:
        survey = Survey(config, instrument, patience, show)
        try:
            await instrument.open()
        except LinkDown as error:
            raise UserError(str(error)) from None
        line = f" at {config.serial_line}" * config.link.kind.sets_line
        address = f", address {config.address}" * (config.address is not None)
        tell(f"Trying {config.driver.name} on {config.link}{line}{address}.")
        if config.acquire is Acquire.PRINT:
            tell(f"Press the PRINT key within {patience:g} s.")
        await survey.run()
    return survey, instrument


def _conclude(survey: Survey, config: InstrumentConfig, lost: LinkDown | None) -> int:
    steps = survey.steps
    failed = [step for step in steps if not step.is_good]
    if lost:
        tell(f"The link was lost: {lost}.")
        return NOT_ALL_READ
    if not failed:
        tell("Everything was read.")
        return ALL_READ
    pieces = [piece for step in steps for piece in step.pieces]
    received = b"".join(each.data for each in pieces if each.direction is Direction.RECEIVED)
    answered = [step for step in steps if step.pieces and step.outcome and not step.error]
    misses = [step.error for step in steps if isinstance(step.error, NoReply | Garbled)]
    if misses and all(step.title in (IDENTIFY, IDENTIFY_AGAIN) for step in answered):
        sent = [each.data for each in pieces if each.direction is Direction.SENT]
        unparsed = quoted(survey.unparsed.encode("latin-1", "replace")) if survey.unparsed else ""
        is_garbled = isinstance(misses[-1], Garbled)
        evidence = Evidence(
            sent, received, False, bool(answered), unparsed or quoted(received) * is_garbled, misses[-1]
        )
        tell(one_line(f"No value was read: {explain(evidence, config)[0]}."))
        if not received and config.driver.addresses:
            tell("An instrument with another address is silent too: check --address.")
        return NOT_ALL_READ if received else SILENT
    for heard in dict.fromkeys(each.heard for each in misses if isinstance(each, NoReply) and each.heard):
        tell(one_line(f"Note: {heard}."))
    tell(f"Not read in full: {', '.join(dict.fromkeys(step.title for step in failed))}.")
    return NOT_ALL_READ


def _save(path: Path, driver: str, config: InstrumentConfig, keys: dict[str, Any], transcript: str) -> None:
    saving.save(path, driver, config, keys, transcript)
    try:
        anyio.run(check_steps, config, read_steps(transcript))
    except AssertionError as error:
        cause = one_line(str(error))
        raise UserError(f"{path} is saved, but does not pass, so the driver may depend on timing: {cause}") from None
    tell(f"Saved {path}, which pytest runs with no instrument.")


def _options(given: Sequence[str]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for each in given:
        key, equals, value = (part.strip() for part in each.partition("="))
        if not (key and equals and value):
            raise UserError(f"--option: expected KEY=VALUE, not {each!r}")
        if key.lower() in options:
            raise UserError(f"--option: {key} is repeated; write a list as in '{key}=[one, two]'")
        try:
            options[key.lower()] = YAML(typ="base", pure=True).load(value) if value[0] in "[{" else value
        except YAMLError:
            raise UserError(f"--option: {value!r} is no list such as [one, two]") from None
    return options
