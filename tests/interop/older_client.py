"""python-opcua knows structures only from type dictionaries. Usage: older_client.py URL DEVICE"""

import json
import sys
import time

from opcua import Client, ua

url, device = sys.argv[1:]
unit = f"ns=2;s=DeviceSet/{device}/FunctionalUnitSet/BalanceUnit"

with Client(url, timeout=30) as client:
    _, loaded = client.load_type_definitions()
    weight = client.get_node(f"ns=2;s=Machines/{device}/CurrentWeight").get_value()

    pair, sample = ua.KeyValueType(), ua.SampleInfoType()
    pair.Key, pair.Value = "Lot", "Größe 7"
    sample.ContainerId, sample.SampleId, sample.Position, sample.CustomData = "rack", "S-1", "A1", ""
    state = client.get_node(f"{unit}/FunctionalUnitState")
    run_id = state.call_method("7:StartProgram", "Register Weight", [pair], "job", "task", [sample])

    results = client.get_node(f"{unit}/ProgramManager/ResultSet")
    while run_id not in [each.BrowseName.Name for each in results.get_children_descriptions()]:
        time.sleep(0.05)
    result = results.get_child(f"2:{run_id}")
    seen = {
        "loaded": sorted(loaded),
        "weight": [type(weight).__name__, weight.Gross, weight.Net, weight.Tare],
        "run": run_id,
        "properties": [vars(each) for each in result.get_child("7:Properties").get_value()],
        "samples": [vars(each) for each in result.get_child("7:Samples").get_value()],
    }
print(json.dumps(seen))
