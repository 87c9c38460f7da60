"""`labgate ack`."""

from labgate.cli.output import say
from labgate.cli.text import columns
from labgate.config import MappingConfig
from labgate.errors import UserError
from labgate.service.console import ask
from labgate.service.logs import printable
from labgate.yamlfile.documents import suggest


def acknowledge(mapping: MappingConfig, names: list[str], everything: bool, comment: str) -> None:
    """A name is an entry's id, or the start of some, such as an instrument's name."""
    entries = ask(mapping.state_dir, "attention")
    if not (names or everything):
        rows = [[each["id"], "yes" if each["can_acknowledge"] else "no", each["text"]] for each in entries]
        table = columns([["Entry", "To acknowledge", "What"], *([*map(printable, row)] for row in rows)])
        say(f"{table}\n\nName an entry or an instrument, or give --all." if rows else "Nothing needs attention.")
        return
    chosen = [each["id"] for each in entries if everything and each["can_acknowledge"]]
    for name in names:
        named = [each for each in entries if each["id"] == name] or [
            each for each in entries if f"{each['id']}/".lower().startswith(f"{name.rstrip('/').lower()}/")
        ]
        if not named:
            raise UserError(
                f"the attention list has no entry {name!r}; {suggest(name, (each['id'] for each in entries))}"
            )
        chosen += [each["id"] for each in named if each["can_acknowledge"]] or [named[0]["id"]]
    for entry in dict.fromkeys(chosen):
        ask(mapping.state_dir, "acknowledge", entry=entry, comment=comment)
        say(f"Acknowledged {printable(entry)}.")
    if not chosen:
        say("Nothing waits to be acknowledged.")
