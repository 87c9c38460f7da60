"""Starts, stops and changes of the mapping, in the audit trail."""

import hashlib
import json
import signal

from labgate.store import audit
from labgate.store.database import snapshot
from tests.harness import eventually


def trail(lab):
    with snapshot(lab.state) as db:
        return [entry for _, entry in audit.entries(db) if entry.application == "service"]


async def test_the_trail_has_the_services_life(lab):
    def digest():
        return hashlib.sha256(lab.path.read_bytes()).hexdigest()

    async def reload(count):
        lab.write()
        lab.process.send_signal(signal.SIGHUP)
        return (await eventually(lambda: trail(lab), lambda found: len(found) == count))[-1]

    for name in ("kept", "slowed", "dropped"):
        lab.add(name)
    entries = lab.mapping["instruments"]
    await lab.start()
    first = digest()
    assert json.loads(trail(lab)[0].arguments)["sha256"] == first

    entries["slowed"]["serial_number"] = "not for the trail"
    entries["new"] = entries.pop("dropped")
    lab.mapping["history"] = {"days": 7}
    change = await reload(2)
    assert (change.target, change.outcome) == (str(lab.path), "reloaded; at the next restart: history")
    assert json.loads(change.arguments) == {
        "sha256": digest(),
        "sha256_before": first,
        "added": ["instruments.new"],
        "removed": ["instruments.dropped"],
        "changed": {"history": ["days"], "instruments.slowed": ["serial_number"]},
    }
    entries["kept"]["period"] = "not for the trail"
    assert (await reload(3)).outcome.startswith("refused")

    entries["kept"]["period"] = 3
    await lab.crash_and_restart()
    assert "did not stop cleanly" in lab.log and await lab.stop() == 0
    await lab.start()
    found = trail(lab)
    actions = ["unclean end", "service start", "mapping change", "service stop", "service start"]
    assert [each.action for each in found[3:]] == actions
    assert json.loads(found[5].arguments)["changed"] == {"instruments.kept": ["period"]}
    assert "not for the trail" not in repr(found)
