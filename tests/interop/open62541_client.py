"""open62541, through o6. Usage: open62541_client.py URL DEVICE"""

import asyncio
import json
import sys

import o6
from o6.ns.lads.datatypes import KeyValueType, SampleInfoType  # o6 knows the types that it has loaded as it connects.
from o6.ns.scales.datatypes import WeightType

url, device = sys.argv[1:]
ours = "nsu=urn:labgate;s="
unit = f"{ours}DeviceSet/{device}/FunctionalUnitSet/BalanceUnit"
live, state, scale = (
    f"{unit}/FunctionSet/CurrentWeight/SensorValue",
    f"{unit}/FunctionalUnitState",
    f"{ours}Machines/{device}",
)


async def until(condition):
    while not condition():
        await asyncio.sleep(0.02)


async def main():
    async with o6.Client(url) as client:
        values, runs = [], []
        await client.monitor(live, lambda value: values.append(float(value)), queueSize=10)
        await client.monitor(f"{unit}/ProgramManager/ResultSet/NodeVersion", lambda value: runs.append(value))
        await until(lambda: values and runs)

        pair = KeyValueType(key="Lot", value="7")
        sample = SampleInfoType(containerId="rack", sampleId="S-1", position="A1", customData="")
        arguments = ["Register Weight", [pair], "job", "task", [sample]]
        started, run_id = await client.call(state, f"{state}/StartProgram", arguments)
        await until(lambda: len(runs) > 1)
        (stored,) = await client.read(f"{unit}/ProgramManager/ResultSet/{run_id}/Samples")

        (tared,) = await client.call(scale, f"{scale}/SetTare")
        await until(lambda: values[-1] == 0)
        weight = await client.read(f"{scale}/CurrentWeight")
        assert isinstance(weight, WeightType)
        return {
            "statuses": [int(started), int(tared)],
            "run": run_id,
            "sample": stored.sampleId,
            "values": values,
            "weight": [float(each) for each in (weight.gross, weight.net, weight.tare)],
        }


print(json.dumps(asyncio.run(main())))
