"""Two clients do random things to the products of the running process, which must agree with a simple model."""

import random
from dataclasses import dataclass, field

import pytest

from tests.harness import BadStatus
from tests.products.support import TARE, preset_of

SEED, LIVES, STEPS = 7, 3, 110
IDS = ("default", "a", "b", "c")
CAPACITY = 220
WEIGHTS = {"Add": 4, "Remove": 3, "Select": 3, "Switch": 3, "Deselect": 5, "Write": 4, "InitLock": 1, "ExitLock": 3}


@dataclass
class Model:
    tares: dict = field(default_factory=lambda: {"default": None})
    selected: list = field(default_factory=list)
    holders: dict = field(default_factory=dict)
    tare: float = 0

    def apply(self, who, verb, key, grams):
        """Returns the status. A lock's method that answers -1 is `Refused`."""
        if verb == "Add":
            if key in self.tares:
                return "BadEntryExists"
            self.tares[key], self.holders[key] = None, who
        elif key not in self.tares:
            return "BadNotFound"
        elif verb == "InitLock":
            if key in self.holders:
                return "Refused"
            self.holders[key] = who
        elif verb == "ExitLock":
            if self.holders.get(key) != who:
                return "Refused"
            del self.holders[key]
        elif verb == "Deselect":
            if key not in self.selected:
                return "BadInvalidState"
            self.selected.remove(key)
        elif self.holders.get(key, who) != who:
            return "BadLocked"
        elif verb == "Write":
            self.tares[key] = grams
        elif verb == "Remove":
            if key in self.selected or len(self.tares) == 1:
                return "BadInvalidState"
            del self.tares[key]
            self.holders.pop(key, None)
        elif verb == "Switch" and len(self.selected) > 1:
            return "BadInvalidState"
        elif (self.tares[key] or 0) > CAPACITY:
            return "BadRequestNotAllowed"
        else:
            self.selected = [each for each in self.selected if each != key and verb == "Select"] + [key]
            self.tare = self.tare if self.tares[key] is None else self.tares[key]
        return "Good"


async def perform(preset, verb, key, grams):
    try:
        if verb == "Add":
            await preset.add(key)
        elif verb == "Write":
            await preset.write(key, TARE, grams)
        elif verb.endswith("Lock"):
            answer = await preset.products.call(f"{key}/Lock/{verb}", *[""] * (verb == "InitLock"))
            return "Refused" if answer else "Good"
        else:
            await preset.do(verb, key)
    except BadStatus as error:
        return type(error).__name__
    return "Good"


async def observe(preset, balance):
    """In one Read, by the NodeIds that the browse paths give."""
    client, root = preset.device.client, (await preset.root.node()).nodeid.to_string()
    keys = await preset.products.members()
    paths = [f"Products/{key}/{each}" for key in keys for each in (TARE, "ProductMode", "Lock/LockingClient")]
    nodes = [client.get_node(f"{root}/{path}") for path in ("CurrentProducts", *paths)]
    selected, *values = [each.Value.Value for each in await client.read_attributes(nodes)]
    tares, modes, holders = (dict(zip(keys, values[start::3], strict=True)) for start in range(3))
    assert modes == {key: key in selected for key in keys}
    return Model(tares, selected, {key: who for key, who in holders.items() if who}, balance.tare)


@pytest.mark.slow
async def test_two_clients_and_restarts_agree_with_the_model(lab):
    balance = lab.add("balance", capacity=CAPACITY)
    chance, model, history = random.Random(SEED), Model(), []
    for life in range(LIVES):
        await (lab.crash_and_restart() if life else lab.start())
        model.holders.clear()
        clients = {who: await preset_of(lab, "balance", who) for who in ("urn:test:one", "urn:test:two")}
        for _ in range(STEPS):
            who, watcher = chance.sample(list(clients), 2)
            assert await observe(clients[watcher], balance) == model, history[-10:]
            if chance.random() < 0.03:
                await clients[who].device.client.disconnect()
                clients[who] = await preset_of(lab, "balance", who)
                model.holders = {key: holder for key, holder in model.holders.items() if holder != who}
            (verb,) = chance.choices(list(WEIGHTS), list(WEIGHTS.values()))
            key = chance.choice(list(model.tares) if verb in ("Write", "InitLock", "ExitLock") else IDS)
            step = verb, key, chance.choice([0.0, 1.5, 20.25, 500.0])
            history.append((verb, model.apply(who, *step), who, step))
            assert await perform(clients[who], *step) == history[-1][1], history[-10:]
    assert await observe(clients[watcher], balance) == model

    reached = {each[:2] for each in history}
    assert {(verb, "Good") for verb in WEIGHTS} <= reached
    assert {
        ("Switch", each) for each in ("BadNotFound", "BadLocked", "BadInvalidState", "BadRequestNotAllowed")
    } <= reached
