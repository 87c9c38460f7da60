"""`labgate notify test`."""

import asyncio

from labgate.cli.output import say
from labgate.config import MappingConfig
from labgate.errors import UserError
from labgate.service.messages import with_channels_checked
from labgate.yamlfile.documents import suggest


def send_test(mapping: MappingConfig, name: str | None) -> None:
    if not mapping.notify:
        raise UserError("the mapping has no channel under 'notify'")
    if name is not None and name not in mapping.notify:
        raise UserError(f"{name!r} is no channel under 'notify'; {suggest(name, mapping.notify)}")
    chosen = {key: each for key, each in mapping.notify.items() if name in (None, key)}
    with_channels_checked(mapping.model_copy(update={"notify": chosen}))
    from labgate.delivery.notify.recipients import Recipient, recipients_of
    from labgate.delivery.notify.wording import trial_message

    async def send(channel: str, recipient: Recipient) -> bool:
        failure = await recipient.send(trial_message(channel))
        say(f"{channel}, {recipient.place}: " + (f"not sent: {failure}" if failure else "sent"))
        return not failure

    async def send_all() -> list[bool]:
        found = recipients_of(chosen)
        return await asyncio.gather(*(send(channel, each) for channel in found for each in found[channel]))

    if not all(outcomes := asyncio.run(send_all())):
        raise UserError(f"{outcomes.count(False)} of {len(outcomes)} could not be sent")
