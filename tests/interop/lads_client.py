"""Weighs with the LADS working group's client, through its public interface. Usage: lads_client.py URL DEVICE

Runs in the clients' own environment, and prints what it saw as JSON on its last line.
"""

import json
import sys
import time

import pandas
from lads_opcua_client import Connection


def wait_for(what, probe):
    deadline = time.monotonic() + 60
    while not (seen := probe()):
        if time.monotonic() > deadline:
            sys.exit(f"gave up waiting for {what}")
        time.sleep(0.05)
    return seen


def weigh(connection, name):
    wait_for("the connection", lambda: connection.initialized)
    devices = {device.display_name: device for device in connection.server.devices}
    [unit] = devices[name].functional_units
    programs = unit.program_manager
    earlier = [result.display_name for result in programs.results]

    properties = pandas.DataFrame([{"Key": "My Property", "Value": "42"}])
    samples = pandas.DataFrame([{"ContainerId": "rack", "SampleId": "S-1", "Position": "A1", "CustomData": ""}])
    unit.functional_unit_state.start_program("Register Weight", properties, "job", "task", samples)
    [result] = wait_for("the result", lambda: [each for each in programs.results if each.display_name not in earlier])

    for file in result.result_files:
        file.fetch_data()
        wait_for(file.display_name, file.has_data)
    return {
        "devices": list(devices),
        "functions": [function.display_name for function in unit.functions],
        "templates": programs.program_template_names,
        "earlier": earlier,
        "result": result.display_name,
        "variables": {variable.browse_name.Name: variable.value for variable in result.variable_set.variables},
        "files": {file.name.value: file.data.decode() for file in result.result_files},
    }


if __name__ == "__main__":
    connection = Connection(sys.argv[1])
    connection.connect()
    seen = weigh(connection, sys.argv[2])
    connection.disconnect()
    print(json.dumps(seen))
