"""returnDiagnostics, on the Call and Write services."""

import struct

from asyncua import ua
from asyncua.ua.ua_binary import struct_from_binary, struct_to_binary

from labgate.opcua.server.reasons import Diagnostics, reason_of
from labgate.security import Role
from labgate.store import StoreError
from tests.opcua.support import STATE, UNIT, WEIGHT, ours, request, statuses
from tests.security.support import Site

TEXT, ADDITIONAL, ALL = 0x40, 0x80, 0x3FF


def method(owner, name, *arguments):
    return ua.CallMethodRequest(ours(owner), ours(f"{owner}/{name}"), list(map(ua.Variant, arguments)))


def value(node, given):
    return ua.WriteValue(node, ua.AttributeIds.Value, Value=ua.DataValue(given))


async def answer(browser, mask, *operations):
    is_call = isinstance(operations[0], ua.CallMethodRequest)
    asked = request("Call", MethodsToCall=operations) if is_call else request("Write", NodesToWrite=operations)
    asked.RequestHeader.ReturnDiagnostics = mask
    protocol = browser.client.uaclient.protocol
    data = await protocol._send_request(asked, 30)  # Unchecked, so that a fault can be read too.
    kinds = ua.ServiceFault, ua.CallResponse, ua.WriteResponse
    kind = next(each for each in kinds if each().TypeId == ua.ua_binary.nodeid_from_binary(data.copy()))
    return struct_from_binary(kind, data)


def texts(response, infos=None):
    table = response.ResponseHeader.StringTable
    return [each.LocalizedText and table[each.LocalizedText] for each in infos or response.DiagnosticInfos]


async def test_a_refusal_has_its_reason_for_a_client_that_asks_and_a_viewer_learns_only_the_role(lab):
    site = Site(lab)
    lab.add("bath", "huber-pb", limits={"Temperature": [5, 80]})
    await site.staffed()
    operator, viewer = (await site.device("operator")).browser, await site.connect("viewer")
    await operator.device("bath").online()
    good, clear = method(f"{UNIT}/Lock", "ExitLock"), method(STATE, "Clear")
    mistyped = method(STATE, "StartProgram", "Set Tare", None, 7, "", None)
    calls = good, clear, clear, mistyped, method(STATE, "SetPresetTare"), method(STATE, "Missing")
    target = ours("DeviceSet/bath/FunctionalUnitSet/Unit/FunctionSet/Temperature/TargetValue")
    writes = value(target, 81.0), value(target, 20), value(WEIGHT, 1.0), value(ours("missing"), 1.0)

    response = await answer(operator, TEXT, *calls)
    wrong_type = "SupervisoryJobId takes String, not Int64"
    assert texts(response) == [
        None,
        *["cannot clear while the unit is Stopped"] * 2,
        wrong_type,
        "SetPresetTare takes PresetTare, and was given 0",
        "FunctionalUnitState has no such method",
    ]
    table = response.ResponseHeader.StringTable
    assert len(table) == len(set(table)) and table[response.DiagnosticInfos[1].Locale] == "en"
    assert texts(response, response.Results[3].InputArgumentDiagnosticInfos) == [None, None, wrong_type, None, None]
    assert not any(each.AdditionalInfo for each in response.DiagnosticInfos)

    response = await answer(operator, ADDITIONAL, *writes)
    limit, kind, fixed, unknown = (each.AdditionalInfo for each in response.DiagnosticInfos)
    assert "5 to 80" in limit and unknown and not response.ResponseHeader.StringTable
    assert (kind, fixed) == ("TargetValue takes Double, not Int64", "SensorValue is read-only")

    for mask, operations in ((0, calls), (0, writes), (0x1F, calls), (0x320, writes), (ALL, [good])):
        response = await answer(operator, mask, *operations)
        assert not response.DiagnosticInfos and not response.ResponseHeader.StringTable
        assert response.ResponseHeader.ServiceDiagnostics == ua.DiagnosticInfo()
        assert not any(getattr(each, "InputArgumentDiagnosticInfos", None) for each in response.Results)

    fault = await answer(operator, 0x02, *[clear] * 101)
    assert texts(fault, [fault.ResponseHeader.ServiceDiagnostics]) == ["one request can hold 100 operations"]
    assert not (await answer(operator, 0x3E0, *[clear] * 101)).ResponseHeader.StringTable

    for operations in (calls[:5], writes[:2]):
        response = await answer(viewer, ALL, *operations)
        assert set(statuses(response.Results)) == {"BadUserAccessDenied"}
        assert response.ResponseHeader.StringTable == ["en", "it needs the role operator"]
        assert not any(getattr(each, "InputArgumentDiagnosticInfos", None) for each in response.Results)


def test_a_viewer_is_not_told_the_stores_paths():
    error = StoreError("the store /srv/lab/labgate.sqlite is read-only")
    assert "/srv" not in reason_of(error, Role.VIEWER) + reason_of(error)
    assert reason_of(error, Role.OPERATOR) == str(error)


def test_a_reason_is_cut_between_characters_and_encoded_as_the_standard_lays_it_out():
    diagnostics = Diagnostics(ua.RequestHeader(ReturnDiagnostics=ALL))
    short, long = diagnostics.of_operations(["\udcff", "é" * 5000])
    assert struct_to_binary(short) == struct.pack("<Biii", 0x04 | 0x08 | 0x10, 0, 1, 6) + rb"\udcff"
    assert diagnostics.header().StringTable[long.LocalizedText] == "é" * 126 + "..."
    assert len(long.AdditionalInfo.encode()) <= 1000
