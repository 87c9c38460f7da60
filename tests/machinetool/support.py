"""What the tests of CNC machines share. A cycle lasts until a test ends it."""

import math

from tests.harness import eventually

ACTIVE = "Production/ActiveProgram"
PLAN = "Production/ProductionPlan"
PROGRAMS = f"{PLAN}/programs/ProductionPrograms"
MODE = "Monitoring/MachineTool/OperationMode"
PARTS = "Production/Statistics/PartsProducedInLifetime"
MANUAL, AUTOMATIC, OTHER = 0, 1, 5


def add_mill(lab, name="mill", **entry):
    mill = lab.add(name, "haas-serial", **{"period": 0.1} | entry)
    mill.cycle_seconds = math.inf
    return mill


def program(number, blocks=1):
    """As the control is sent it."""
    moves = "".join(f"N{each} G01 X{each}.5 F20.\r\n" for each in range(blocks))
    return f"%\r\nO{number:05} (PART)\r\n{moves}M30\r\n%\r\n".encode()


async def sending(mill, device, blob, **properties):
    """Returns the run id. The operator starts the receiving just in time, however slow the test is."""

    def split(received):
        if received.startswith(b"%"):
            del mill.split
            mill.press_receive()
        return type(mill).split(mill, received)

    mill.split = split
    return await device.start("Send Program", {"Program": (await device.upload(blob)).lower(), **properties})


async def faces(browser, name="mill"):
    """The LADS device and the MachineTool, once they are online."""
    device = browser.device(name)
    await device.online()
    return device, browser.at(f"Machines/{name}")


async def variables(result):
    found = {name: await result.value(f"VariableSet/{name}") for name in await result.members("VariableSet")}
    assert found.pop("Verdict") == "none"
    return found


async def next_result(device, known):
    """Waits for exactly one result that is not in `known`, and adds it."""
    (run_id,) = set(await eventually(device.results.members, lambda listed: len(listed) > len(known))) - known
    known.add(run_id)
    return device.results.at(run_id)
