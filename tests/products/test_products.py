"""ProductionPreset, as clients of the running process see it."""

import asyncio
import math

import pytest
from asyncua import ua

from tests.harness import Lab, eventually, refused
from tests.products.support import MINUS, NOMINAL, OUR_TYPE, PLUS, TARE, preset_of, product_type
from tests.programs.support import type_of
from tests.runtime.support import csv_row, files, fresh_readings, orders, told

Verb = ua.ModelChangeStructureVerbMask
JARS = {"small": {"preset_tare": 5}, "large": {"preset_tare": 20}, "huge": {"preset_tare": 500}, "loose": None}
TARGETS = {
    "both": {"name": "Both sides", "nominal_weight": 10000, "minus_tolerance": 100, "plus_tolerance": 200},
    "least": {"nominal_weight": 10000, "minus_tolerance": 0},
    "free": {"nominal_weight": 10000},
}


@pytest.fixture(scope="module")
async def shared(tmp_path_factory):
    """One process and its simulators, in which each test has balances of its own."""
    lab = Lab(tmp_path_factory.mktemp("products"))
    simulators = {
        "plain": lab.add("plain", unit="mg"),
        "balance": lab.add("balance", products=JARS),
        "ounces": lab.add("ounces", unit="oz"),
        "sbi": lab.add("sbi", "sartorius-sbi", products=JARS),
        "judging": lab.add("judging", unit="mg", products=TARGETS),
    }
    await lab.start()
    yield lab, simulators
    await lab.close()
    assert "Traceback" not in lab.log


async def test_a_product_is_added_filled_in_under_its_lock_and_removed(shared):
    lab, balance = shared[0], shared[1]["plain"]
    creator, other = await preset_of(lab, "plain", "urn:test:creator"), await preset_of(lab, "plain")
    client, products = creator.device.client, other.products
    assert await type_of(other.root) == "ProductionPresetType"
    assert await type_of(products) == "FolderType"
    methods = {name: ["ProductId"] for name in ("SelectProduct", "DeselectProduct", "RemoveProduct", "SwitchProduct")}
    for name, arguments in (
        methods | {"AddProduct": ["ProductName", "ProductId", "ProductType", "ProductNodeId"]}
    ).items():
        declared = [await other.root.value(f"{name}/{each}") for each in await other.root.names(name)]
        assert [each.Name for listed in declared for each in listed] == arguments
    assert (await products.members(), await other.selected()) == (["default"], [])
    with refused("BadInvalidState"):
        await other.do("Remove", "default")

    changes = await other.device.scale.listen("", ua.ObjectIds.GeneralModelChangeEventType)
    versions = [await products.value("NodeVersion")]
    node_id = await creator.add("salt", "Sea salt")
    versions.append(await products.value("NodeVersion"))
    salt = products.at("salt")
    assert node_id in [each.nodeid for each in await (await products.node()).get_children(ua.ObjectIds.HasComponent)]
    assert (node_id, await type_of(salt)) == ((await salt.node()).nodeid, "WeighingProductType")
    shown = [await salt.value(each) for each in ("ProductId", "ProductName", "ProductMode", "Lock/LockingClient")]
    assert shown == ["salt", "Sea salt", False, "urn:test:creator"]
    assert {await salt.status(each) for each in (TARE, NOMINAL, MINUS, PLUS)} == {"BadNoData"}

    values = {"ProductName": "Rock salt", TARE: 1500.0, NOMINAL: 10000.0, MINUS: 0.0, PLUS: 20.5}
    for path, value in values.items():
        with refused("BadLocked"):
            await other.write("salt", path, value)
        await creator.write("salt", path, value)
    for verb in ("Remove", "Select", "Switch"):
        with refused("BadLocked"):
            await other.do(verb, "salt")
    for path, value, status in [
        *((TARE, each, "BadOutOfRange") for each in (-1.0, math.nan, math.inf, 1e300)),
        (TARE, "1", "BadTypeMismatch"),
        ("ProductName", "x" * 1001, "BadOutOfRange"),
        ("ProductId", "pepper", "BadNotWritable"),
        ("ProductMode", True, "BadNotWritable"),
    ]:
        with refused(status):
            await creator.write("salt", path, value)
    assert {path: await salt.value(path) for path in values} == values
    assert (await other.release("salt"), await creator.release("salt")) == (-1, 0)
    await other.write("salt", "ProductName", "Salt")

    for product_id, kind, status in [
        ("salt", OUR_TYPE, "BadEntryExists"),
        *((each, OUR_TYPE, "BadInvalidArgument") for each in ("", " ", "NodeVersion", "<Product>", "x" * 201)),
        *(("new", each, "BadInvalidArgument") for each in (ua.NodeId(), ua.NodeId(58), ua.NodeId(999, 2), node_id)),
        ("new", await product_type(client, "RecipeProductType"), "BadNotSupported"),
    ]:
        with refused(status):
            await creator.add(product_id, kind=kind)
    for name in methods:
        for product_id, status in (("Salt", "BadNotFound"), ("", "BadInvalidArgument")):
            with refused(status):
                await other.root.call(name, product_id)
    assert (await products.members(), orders(balance)) == (["default", "salt"], [])

    await other.do("Select", "salt")
    assert balance.tare == 1.5
    with refused("BadInvalidState"):
        await other.do("Remove", "salt")
    await other.do("Deselect", "salt")
    assert await products.value("NodeVersion") == versions[-1]
    names = await salt.watch("ProductName")
    await other.do("Remove", "salt")
    await eventually(lambda: names[-1].StatusCode.name == "BadNodeIdUnknown")
    assert await products.value("NodeVersion") not in versions and len(set(versions)) == 2
    await eventually(lambda: len(changes) == 2)
    assert [(each.Changes[0].Affected, each.Changes[0].Verb) for each in changes] == [
        (node_id, Verb.NodeAdded),
        (node_id, Verb.NodeDeleted),
    ]

    for name in ("ProductType", "SimpleProductType"):
        added = await creator.add(f"{name} 1/2", kind=await product_type(client, name))
        assert await client.get_node(added).read_type_definition() == OUR_TYPE
    racing = await asyncio.gather(creator.add("salt"), other.add("salt"), return_exceptions=True)
    assert racing.count(node_id) == 1 and await salt.status(TARE) == "BadNoData"
    await client.disconnect()
    await other.do("Remove", "ProductType 1/2")


async def test_selecting_sends_the_tare_and_is_all_or_nothing(shared):
    lab, balance, sbi = shared[0], shared[1]["balance"], shared[1]["sbi"]
    preset = await preset_of(lab, "balance")
    assert await preset.products.members() == list(JARS)

    for verb, product_id, status, selected, tare in [
        ("Deselect", "small", "BadInvalidState", [], 0),
        ("Switch", "small", None, ["small"], 5),
        ("Switch", "huge", "BadRequestNotAllowed", ["small"], 5),
        ("Select", "huge", "BadRequestNotAllowed", ["small"], 5),
        ("Switch", "large", None, ["large"], 20),
        ("Select", "small", None, ["large", "small"], 5),
        ("Select", "loose", None, ["large", "small", "loose"], 5),
        ("Switch", "large", "BadInvalidState", ["large", "small", "loose"], 5),
        ("Select", "large", None, ["small", "loose", "large"], 20),
        ("Deselect", "large", None, ["small", "loose"], 20),
        ("Deselect", "loose", None, ["small"], 20),
    ]:
        if status:
            with refused(status):
                await preset.do(verb, product_id)
        else:
            await preset.do(verb, product_id)
        assert (await preset.selected(), balance.tare) == (selected, tare), (verb, product_id)
    assert orders(balance) == [f"TA {grams} g" for grams in (5, 500, 500, 20, 5, 20)]

    balance.load("30", "inf")
    await preset.device.start("Register Weight")
    with refused("BadInvalidState"):
        await preset.do("Switch", "large")
    await preset.device.state.call("Stop")

    other = await preset_of(lab, "balance")
    await other.device.unit.call("Lock/InitLock", "")
    with refused("BadLocked"):
        await preset.do("Switch", "loose")
    await other.device.unit.call("Lock/ExitLock")

    lab.cables["balance"].unplug()
    await preset.device.weighs(status="BadNoCommunication")
    with refused("BadNoCommunication"):
        await preset.do("Switch", "large")
    assert (await preset.selected(), len(orders(balance))) == (["small"], 6)
    await preset.do("Switch", "loose")

    takes_no_tare = await preset_of(lab, "sbi")
    await takes_no_tare.do("Switch", "loose")
    with refused("BadNotSupported"):
        await takes_no_tare.do("Switch", "small")
    assert (await takes_no_tare.selected(), orders(sbi)) == (["loose"], [])


async def test_products_survive_a_crash_and_a_different_tare_is_told_and_not_mended(lab):
    balance = lab.add("balance", products=JARS)
    await lab.start()
    preset = await preset_of(lab, "balance")
    await preset.add("salt", "Sea salt")
    await preset.write("salt", NOMINAL, 10.25)
    await preset.write("small", TARE, 6.5)
    await preset.write("large", TARE, 21.0)
    await preset.do("Remove", "huge")
    await preset.do("Select", "small")
    await preset.do("Select", "loose")

    lab.mapping["instruments"]["balance"]["products"] = JARS | {"large": {"preset_tare": 22}, "new": {"name": "New"}}
    await lab.crash_and_restart()
    preset = await preset_of(lab, "balance")
    assert await preset.products.members() == ["small", "large", "loose", "salt", "new"]
    assert await preset.selected() == ["small", "loose"]
    paths = (
        f"small/{TARE}",
        f"large/{TARE}",
        f"salt/{NOMINAL}",
        "salt/ProductName",
        "salt/Lock/Locked",
        "new/ProductName",
    )
    assert [await preset.products.value(each) for each in paths] == [6.5, 22, 10.25, "Sea salt", False, "New"]
    await preset.device.weighs(-6.5)
    assert "differs" not in lab.log

    events, cable = await preset.device.scale.listen(), lab.cables["balance"]
    words = "tare of 0.0000 g differs from the 6.5 g of the product 'small'"
    cable.unplug()
    await preset.device.weighs(status="BadNoCommunication")
    balance.power_cycle()
    cable.plug()
    await told(events, words)
    await fresh_readings(preset.device)
    assert orders(balance) == ["TA 6.5 g"]

    await preset.device.state.call("SetPresetTare", 6.5)
    await preset.device.weighs(-6.5)
    events.clear()
    balance.power_cycle()
    await told(events, words)


async def test_a_weighing_records_the_selected_products_and_their_verdicts(shared):
    lab, balance = shared[0], shared[1]["judging"]
    preset = await preset_of(lab, "judging")
    device = preset.device

    async def weigh(grams):
        balance.load(grams, 0)
        await device.reaches("Stopped")
        result = await device.run("Register Weight")
        return result, csv_row((await files(result))["csv"])

    result, row = await weigh("1")
    assert "Products" not in await result.members("VariableSet") and row["products"] == row["within_tolerance"] == ""

    for each in TARGETS:
        await preset.do("Select", each)
    for grams, *within in [("9.8999", 0, 0), ("9.9", 1, 0), ("10.2", 1, 1), ("10.2001", 0, 1)]:
        result, row = await weigh(grams)
        judged = result.at("VariableSet/Products")
        assert [await judged.value(f"{each}/Within Tolerance") for each in ("both", "least")] == within
        assert row["within_tolerance"] == " + ".join([*(("no", "yes")[each] for each in within), "none set"])
    assert row["products"] == "both + least + free"
    assert await judged.members("free") == ["ProductId", "ProductName", "Nominal Weight"]

    await preset.write("both", PLUS, 900.0)
    recorded = [await judged.value(f"both/{each}") for each in await judged.members("both")]
    assert recorded == ["both", "Both sides", 10, pytest.approx(0.1), pytest.approx(0.2), False]

    result, row = await weigh("300")
    assert "Within Tolerance" not in await result.members("VariableSet/Products/both")
    assert (row["outcome"], row["products"], row["within_tolerance"]) == ("failed", "both + least + free", "")


async def test_a_computed_mass_in_ounces_is_taken(shared):
    preset = await preset_of(shared[0], "ounces")
    for ounces in (0.1 + 0.2, 1 / 3):
        await preset.write("default", NOMINAL, ounces)
        assert await preset.products.value(f"default/{NOMINAL}") == ounces
