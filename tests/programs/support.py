import csv
import io
from pathlib import Path

from asyncua import ua

from tests.harness import eventually
from tests.harness.client import texts
from tests.programs.simulator import CyclerSimulator

MB = 1024 * 1024
ODD = "nul\0, not UTF-8 \udcff\udc80, 'quotes\" %_ \U0001f9ea\n"


def program(*steps, name=b"", notes=b""):
    """A step is degrees and seconds."""
    body = b"".join(bytes([celsius]) + seconds.to_bytes(2) for celsius, seconds in steps)
    return b"\x89CYC" + name.ljust(8, b"\0") + bytes([len(steps)]) + body + notes


INSTANT = program((50, 0))
LONG = program((95, 600))


def add_cycler(lab, name="cycler", driver="cycler", **entry):
    lab.environment["PYTHONPATH"] = str(Path(__file__).with_name("plugin"))
    return lab.add(name, driver, simulator=CyclerSimulator(), period=0.05, **entry)


async def reconnected(lab, name="cycler"):
    device = (await lab.connect()).device(name)
    await device.online()
    return device


async def upload(device, template_id, blob, **parameters):
    return await device.upload(blob, {"DeviceTemplateId": template_id, **parameters})


async def download(device, template_id):
    parameters, blob = await device.programs.call("Download", template_id)
    return [texts(each) for each in parameters], blob


async def started(device, template, **arguments):
    """Returns the run id once the instrument is at work."""
    run_id = await device.start(template, **arguments)
    await device.reaches("Execute")
    return run_id


async def verdict(device, run_id):
    result = await device.result(run_id)
    return await result.value("VariableSet/Outcome"), await result.value("VariableSet/Reason")


async def trace(result):
    return list(csv.DictReader(io.StringIO((await result.download("FileSet/trace.csv")).decode())))


async def told(events, text):
    await eventually(lambda: [each.Message.Text for each in events], lambda seen: any(text in each for each in seen))


async def model_changes(browser):
    return await browser.listen("", ua.ObjectIds.GeneralModelChangeEventType)


def changes_of(event):
    """Each affected node's last name, and its verbs."""
    verbs = ua.ModelChangeStructureVerbMask
    return [
        (each.Affected.Identifier.rpartition("/")[2], "+".join(verb.name for verb in verbs if verb & each.Verb))
        for each in event.Changes
    ]


async def type_of(browser, path=""):
    definition = await (await browser.node(path)).read_type_definition()
    return (await browser.client.get_node(definition).read_browse_name()).Name


async def descendants(node):
    """The description of every node below it."""
    found = []
    for each in await node.get_children_descriptions():
        found += [each, *await descendants(type(node)(node.session, each.NodeId))]
    return found
