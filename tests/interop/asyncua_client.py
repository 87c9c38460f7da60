"""asyncua, in a process that knows no structure yet. Usage: asyncua_client.py URL DEVICE LOADER"""

import asyncio
import json
import sys

from asyncua import Client, ua

url, device, loader = sys.argv[1:]
unit = f"ns=2;s=DeviceSet/{device}/FunctionalUnitSet/BalanceUnit"


async def main():
    async with Client(url, timeout=30) as client:
        await getattr(client, loader)()
        weight = await client.get_node(f"ns=2;s=Machines/{device}/CurrentWeight").read_value()
        arguments = "Register Weight", [ua.KeyValueType("Lot", "7")], "", "", [ua.SampleInfoType("", "S-1", "", "")]
        run_id = await client.get_node(f"{unit}/FunctionalUnitState").call_method("7:StartProgram", *arguments)
        stored = client.get_node(f"{unit}/ProgramManager/ResultSet/{run_id}/Properties")
        while not (pairs := (await stored.read_data_value(raise_on_bad_status=False)).Value.Value):
            await asyncio.sleep(0.05)
        return {"weight": [weight.Gross, weight.Net, weight.Tare], "properties": [[p.Key, p.Value] for p in pairs]}


print(json.dumps(asyncio.run(main())))
