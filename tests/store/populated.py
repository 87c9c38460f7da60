"""A site with a record of each kind, made by a real run, and all that its users can read back from it."""

import hashlib
import json

from asyncua import ua

from tests.delivery.support import attention, hook, state
from tests.harness import eventually
from tests.harness.client import texts
from tests.maintenance.support import FAILURE, stop, task_of
from tests.programs.support import download
from tests.runtime.pumps import PROGRAM, add_pump, going, let_pass
from tests.runtime.support import awaits_print_key
from tests.security.support import Site

USER = "analyst"


class PopulatedSite(Site):
    """Has the balance `b` and a pump."""

    def __init__(self, lab):
        super().__init__(lab)
        self.pump = add_pump(lab, period=0.5)

    def export(self, what, *filters):
        output = self.lab.folder / "export.json"
        self.arrange(what, "export", "--output", output, *filters)
        return json.loads(output.read_text())

    async def populate(self):
        """Leaves the service running."""
        self.trust(self.lims)
        self.add_user(USER, "operator")
        await self.lab.start()
        browser = await self.connect(USER)
        await self._weigh(browser.device("b"))
        await self._dose(browser.device("pump"))

    async def _weigh(self, balance):
        await balance.online()
        preset = balance.scale.at("ProductionPreset")
        kind = await (await preset.node("Products/default")).read_type_definition()
        await preset.call("AddProduct", "Phosphate buffer", "buffer", kind)
        await (await preset.node("Products/buffer/NominalWeight")).write_value(ua.DataValue(ua.Variant(12.5)))
        await preset.call("SelectProduct", "buffer")
        for number, grams in enumerate(["12.5003", "0.0100"], 1):
            self.balance.load(grams, 0)
            await balance.weighs(float(grams))
            await balance.reaches("Stopped")
            sample = ("rack-1", f"S-{number}", f"A{number}", "blue cap")
            await balance.run("Register Weight", properties={"Größe": "7"}, job="job-1", task="weigh", samples=[sample])

    async def _dose(self, pump):
        await pump.online()
        run_id = await going(pump, await pump.upload(PROGRAM, {"DeviceTemplateId": "rinse", "Version": "2"}))
        let_pass(self.pump, 60)
        await pump.result(run_id)

    async def read_back(self):
        """As JSON holds it. The audit trail is as it was before this login."""
        found = {
            "audit": self.export("audit"),
            "users": self.arrange("user", "list").split(),
            "trust": self.arrange("trust", "list").splitlines(),
            "results verify": self.arrange("results", "verify").splitlines(),
            "results export": self.export("results"),
        }
        browser = await self.connect(USER)
        balance, pump = browser.device("b"), browser.device("pump")
        for device in (balance, pump):
            found[device.name] = {run: await _result(device.results.at(run)) for run in await device.results.members()}
        found["sample S-2"] = self.export("results", "--sample", "S-2")
        parameters, blob = await download(pump, "rinse")
        found["template"] = await _values(pump.programs.at("ProgramTemplateSet/rinse")) | {
            "parameters": parameters,
            "blob": blob.decode("latin-1"),
        }
        preset = balance.scale.at("ProductionPreset")
        found["selected"] = await preset.value("CurrentProducts")
        found["products"] = {
            name: await _values(preset.at(f"Products/{name}"), skip="Lock") for name in await preset.members("Products")
        }
        return json.loads(json.dumps(found))


class CurrentSite(PopulatedSite):
    """Also has what came after release 0.1.0: an excursion, attention, a destination's position and verdicts."""

    def __init__(self, lab, receiver):
        super().__init__(lab)
        lab.mapping["deliver"] = {"lims": hook(lab, receiver)}
        lab.mapping["instruments"]["b"] |= {
            "alarms": {"CurrentWeight": {"high": 10}},
            "maintenance": {"level": {"every_days": 36_500}},
        }
        self.balance.load("0", 0)
        self.printer = lab.add("printer", acquire="print")

    async def populate(self):
        await super().populate()
        balance = await self.device(USER)
        await task_of(balance, "level").call("StartTask")
        await stop(task_of(balance, "level"), FAILURE, "the bubble is off centre")
        await awaits_print_key(balance.browser.device("printer"), self.printer)
        self.printer.load("1000", 0)  # An overload, whose failed result stays in the attention list.
        self.printer.press_print()
        await eventually(lambda: state(self.lab, "lims")["seq"] == 5)

    async def read_back(self):
        found = await super().read_back()
        kept = "b/alarm/CurrentWeight", "b/check/level", "printer/printout"  # Other entries are not in the store.
        entries = {name: each["severity"] for name, each in attention(self.lab).items() if name in kept}
        return found | {
            "alarms export": self.export("alarms"),
            "attention": entries,
            "delivery": {key: each for key, each in state(self.lab, "lims").items() if key != "to"},
        }


async def _result(result):
    files = {name: await result.download(f"FileSet/{name}") for name in await result.members("FileSet")}
    return await _values(result, skip="FileSet") | {name: _digest(data) for name, data in files.items()}


async def _values(browser, skip=""):
    """Each variable below it, by its path."""
    found = {}

    async def visit(node, path):
        for child in await node.get_children_descriptions():
            name, below = child.BrowseName.Name, browser.client.get_node(child.NodeId)
            if name not in (skip, "NodeVersion", "EngineeringUnits"):
                if child.NodeClass == ua.NodeClass.Variable:
                    seen = await below.read_data_value(raise_on_bad_status=False)
                    found[path + name] = _plain(seen.Value.Value) if seen.StatusCode.is_good() else seen.StatusCode.name
                await visit(below, f"{path}{name}/")

    await visit(await browser.node(), "")
    return found


def _plain(value):
    if isinstance(value, list):
        return [texts(each) for each in value]
    if isinstance(value, ua.LocalizedText):
        return value.Text
    return value if isinstance(value, bool | int | float | None) else str(value)


def _digest(data):
    return f"{len(data)} bytes, SHA-256 {hashlib.sha256(data).hexdigest()}"


def assert_holds(found, expected, where="the site"):
    """A later release may show more than was expected, but never less, and nothing else."""
    if isinstance(expected, dict):
        for key, each in expected.items():
            assert key in found, f"{where} lacks {key}"
            assert_holds(found[key], each, f"{where}/{key}")
    elif isinstance(expected, list):
        assert len(found) >= len(expected), f"{where} is shorter"
        for index, each in enumerate(expected):
            assert_holds(found[index], each, f"{where}/{index}")
    else:
        assert found == expected, where
