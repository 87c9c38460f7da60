"""Each kind of caller on each kind of operation."""

import asyncio

import pytest
from asyncua import ua

from tests.harness import eventually, refused
from tests.opcua.support import STATE, UNIT, WEIGHT, Subscription, ask, ours, read
from tests.runtime.support import fresh_readings, orders
from tests.security import pki
from tests.security.support import ROLES, outcome, password_of

PUMP = "DeviceSet/pump/FunctionalUnitSet/Unit/ProgramManager"
PROGRAM = b"DIA 26.59\nphase\nFUN RAT\nRAT 15 MM\nVOL 0.5\nDIR INF\n"
DENIED = "BadUserAccessDenied"

# How the login ends, and then every request.
OUTSIDERS = {
    "none channel": ("BadSecurityPolicyRejected", "BadSessionIdInvalid"),
    "untrusted": ("BadCertificateUntrusted", "BadSessionIdInvalid"),
    "anonymous": ("BadIdentityTokenRejected", "BadSessionNotActivated"),
    "wrong password": (DENIED, "BadSessionNotActivated"),
}
# For a viewer, an operator and an admin.
EVERYONE, OPERATORS, ADMINS = ["Good"] * 3, [DENIED, "Good", "Good"], [DENIED, DENIED, "Good"]
READ_ONLY, UNSUPPORTED = ["BadNotWritable"] * 3, ["BadServiceUnsupported"] * 3


@pytest.fixture(scope="module")
async def shared(module_site):
    module_site.lab.mapping["instruments"]["pump"] = {"driver": "new-era-pump", "link": "./unplugged"}
    return await module_site.staffed()


async def arrive(site, caller):
    """A client that goes on to send requests whether or not it was let in, and how its login ended."""
    application = {"none channel": None, "untrusted": pki.application("unknown")}.get(caller, site.lims)
    user = {"anonymous": None}.get(caller, caller if caller in ROLES else "admin")
    browser = await site.channel(application)

    async def log_in():
        await browser.client.create_session()
        await browser.client.activate_session(user, "guess" if caller == "wrong password" else password_of(user))

    return browser, await outcome(log_in())


async def one(browser, service, **parameters):
    (result,) = await ask(browser, service, **parameters)
    getattr(result, "StatusCode", result).check()
    return result


async def call(browser, owner, name, *arguments):
    wanted = ua.CallMethodRequest(ours(owner), ours(f"{owner}/{name}"), [ua.Variant(each) for each in arguments])
    return [each.Value for each in (await one(browser, "Call", MethodsToCall=[wanted])).OutputArguments]


@pytest.mark.parametrize("caller", [*OUTSIDERS, *ROLES])
async def test_what_each_caller_may_do(shared, caller):
    keeper = await shared.device("operator")
    pump = keeper.browser.device("pump")
    shared.balance.load("0", 0)
    await keeper.reaches("Stopped")
    run_id = await keeper.start("Register Weight")
    stored, result = await keeper.result(run_id), f"{UNIT}/ProgramManager/ResultSet/{run_id}"
    file = f"{result}/FileSet/{(await stored.members('FileSet'))[0]}/File"
    template = await pump.upload(PROGRAM, {"DeviceTemplateId": caller})

    browser, login = await arrive(shared, caller)
    assert login == (OUTSIDERS[caller][0] if caller in OUTSIDERS else "Good")

    watched = (
        *(f"{UNIT}/ProgramManager/ResultSet/NodeVersion", f"{PUMP}/ProgramTemplateSet/NodeVersion"),
        *(f"{UNIT}/ProgramManager/ActiveProgram/DeviceProgramRunId", f"{UNIT}/Lock/LockingUser", f"{result}/User"),
    )

    async def evidence():
        values = await ask(keeper.browser, "Read", NodesToRead=[ua.ReadValueId(ours(each), 13) for each in watched])
        assert all(each.Value.Value is not None for each in values)
        return orders(shared.balance), [each.Value.Value for each in values]

    async def attempt(name, statuses, operation):
        """Something changes exactly if a command is allowed."""
        if caller in ROLES:
            expected = statuses[ROLES.index(caller)]
        else:
            expected = statuses[0] if statuses is UNSUPPORTED else OUTSIDERS[caller][1]
        before = await evidence()
        assert await outcome(operation()) == expected, name
        if expected == "Good" and statuses is not EVERYONE:
            await eventually(evidence, lambda now: now != before)
        else:
            assert await evidence() == before, name
        return expected == "Good"

    async def subscribe():
        (await (await Subscription.create(browser)).monitor(1)).StatusCode.check()

    async def download():
        (handle,) = await call(browser, file, "Open", ua.Byte(1))
        assert await call(browser, file, "Read", ua.UInt32(handle), ua.Int32(10)) != [b""]
        await call(browser, file, "Close", ua.UInt32(handle))

    def write(node):
        return one(browser, "Write", NodesToWrite=[ua.WriteValue(node, 13, Value=ua.DataValue("other"))])

    def command(owner, name, *arguments):
        return lambda: call(browser, owner, name, *arguments)

    find = command(f"{UNIT}/ProgramManager", "FindResults", None, None, "", "", "", ua.UInt32(1), "")
    table = {
        "read": (EVERYONE, lambda: one(browser, "Read", NodesToRead=[ua.ReadValueId(ours(f"{result}/User"), 13)])),
        "browse": (EVERYONE, lambda: one(browser, "Browse", NodesToBrowse=[ua.BrowseDescription(WEIGHT)])),
        "subscribe": (EVERYONE, subscribe),
        "find results": (EVERYONE, find),
        "download a file": (EVERYONE, download),
        "download a template": (EVERYONE, command(PUMP, "Download", template)),
        "write a value": (READ_ONLY, lambda: write(WEIGHT)),
        "change a result": (READ_ONLY, lambda: write(ours(f"{result}/User"))),
        "change a file": (READ_ONLY, command(file, "Open", ua.Byte(2))),
        "add a node": (UNSUPPORTED, lambda: ask(browser, "AddNodes", NodesToAdd=[ua.AddNodesItem()])),
        "delete a node": (UNSUPPORTED, lambda: ask(browser, "DeleteNodes", NodesToDelete=[ua.DeleteNodesItem(WEIGHT)])),
        "upload": (OPERATORS, command(PUMP, "Upload", None, PROGRAM)),
        "remove": (OPERATORS, command(PUMP, "Remove", template)),
        "tare": (OPERATORS, command(STATE, "SetTare")),
        "zero, as a scale": (OPERATORS, command("Machines/b", "SetZero")),
        "start": (OPERATORS, command(STATE, "StartProgram", "Register Weight", None, "", "", None)),
    }
    heard = len(orders(shared.balance))
    allowed = {name for name, row in table.items() if await attempt(name, *row)}
    await fresh_readings(keeper)  # Whatever was sent has arrived by now.
    assert orders(shared.balance)[heard:] == (["T", "Z"] if "tare" in allowed else [])

    await keeper.reaches("Stopped")
    if await attempt("lock", OPERATORS, command(f"{UNIT}/Lock", "InitLock", "")):
        assert await keeper.unit.value("Lock/LockingUser") == caller
        assert await keeper.unit.value("Lock/LockingClient") == "urn:test:lims"
        assert await call(browser, f"{UNIT}/Lock", "ExitLock") == [0]
    assert await keeper.unit.call("Lock/InitLock", "") == 0
    is_broken = await attempt("break a lock", ADMINS, command(f"{UNIT}/Lock", "BreakLock"))
    assert await keeper.unit.call("Lock/ExitLock") == (-1 if is_broken else 0)


async def test_a_viewer_stops_nothing(shared):
    operator, viewer = await shared.device("operator"), await shared.device("viewer")
    await operator.reaches("Stopped")
    shared.balance.load("5", "inf")
    run_id = await operator.start("Register Weight")
    for method in ("Stop", "Abort", "Clear"):
        with refused(DENIED):
            await viewer.state.call(method)
    shared.balance.load("5", 0)
    assert await (await viewer.result(run_id)).value("VariableSet/Outcome") == "completed"


async def test_user_executable_and_user_access_level_tell_the_truth(shared):
    methods = {
        f"{UNIT}/ProgramManager/FindResults": EVERYONE,
        f"{PUMP}/Download": EVERYONE,
        f"{PUMP}/Upload": OPERATORS,
        f"{STATE}/Stop": OPERATORS,
        "Machines/b/SetTare": OPERATORS,
        f"{UNIT}/Lock/InitLock": OPERATORS,
        f"{UNIT}/Lock/BreakLock": ADMINS,
    }
    attributes = ua.AttributeIds
    for index, role in enumerate(ROLES):
        browser = await shared.connect(role)
        for path, statuses in methods.items():
            flags = [
                await read(browser, ours(path), attribute=each)
                for each in (attributes.Executable, attributes.UserExecutable)
            ]
            assert [each.Value.Value for each in flags] == [True, statuses[index] == "Good"], (role, path)
        assert (await read(browser, WEIGHT, attribute=attributes.UserAccessLevel)).Value.Value == 5


async def test_each_result_names_its_caller_when_calls_interleave(site):
    names = ("first", "second", "third")
    for name in names:
        site.lab.add(name)
        site.add_user(f"{name} shift", "operator")
    applications = {name: pki.application(name) for name in names}
    site.trust(*applications.values())
    await site.lab.start()
    browsers = {name: await site.connect(f"{name} shift", applications[name]) for name in names}

    async def weigh(name, instrument):
        device = browsers[name].device(instrument)
        await device.online()
        await device.reaches("Stopped")
        result = await device.run("Register Weight")
        assert (await result.value("User"), await result.value("ApplicationUri")) == (
            f"{name} shift",
            f"urn:test:{name}",
        )

    for turn in range(3):
        await asyncio.gather(*map(weigh, names, names[turn:] + names[:turn]))
    entries = await site.audited(18, action="StartProgram")
    assert {(each["user"], each["application"]) for each in entries} == {(f"{n} shift", f"urn:test:{n}") for n in names}


async def test_a_lock_does_not_pass_to_the_next_user_of_a_session(shared):
    device = await shared.device("admin")
    assert await device.unit.call("Lock/InitLock", "") == 0
    await device.client.activate_session("viewer", password_of("viewer"))
    assert await device.unit.value("Lock/Locked") is False
    with refused(DENIED):
        await device.scale.call("SetTare")
