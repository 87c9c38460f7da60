"""What holds for every node of every kind of instrument."""

from contextlib import closing

import pytest
from asyncua import ua

from labgate.config import load_mapping
from labgate.opcua.build import address_space
from labgate.opcua.model.instance import OURS, Instance, node_id
from labgate.opcua.model.space import below
from labgate.opcua.model.table import by_id, standard
from labgate.runtime.capabilities.weighing.service import BalanceService
from labgate.runtime.commands.audit import Audit
from labgate.runtime.context import nobody_to_review
from labgate.runtime.gateway import Gateway
from labgate.store import Database
from tests.harness import Lab
from tests.opcua.test_model import CALLER


@pytest.fixture(scope="module")
async def site(tmp_path_factory):
    """The address space, and all its instances. Only the balance is plugged in."""
    lab = Lab(tmp_path_factory.mktemp("site"))
    lab.add("b", maintenance={"check": {"every_days": 1}, "clean": {"every_days": 7}})
    for driver in ("huber-pb", "new-era-pump", "haas-serial", "ika-namur"):
        lab.add(driver, driver, plugged=False)
    with closing(Database(lab.state)) as store:
        gateway = Gateway(load_mapping(lab.write()), store, Audit(store, lab.state), nobody_to_review, "urn:test")
        async with gateway.running():
            balance = gateway.instruments.value["b"]
            await balance.health.status.until(lambda status: status.online)
            await balance.handler(BalanceService).register_weight(CALLER)
            space, found = address_space(gateway.instruments), {}
            waiting = [root.id for name in gateway.instruments.value for root in space.roots(name)]
            while waiting:
                if (wanted := waiting.pop()) not in found:
                    node = found[wanted] = await space.find(wanted)
                    waiting += [each.target.id for each in node.references(True) if isinstance(each.target, Instance)]
            yield space, found
    await lab.close()


async def test_methods_arguments_and_our_own_nodes_are_described(site):
    _, nodes = site
    refresh = [below(standard("ConditionType"), name) for name in ("ConditionRefresh", "ConditionRefresh2")]
    methods = [each for each in nodes.values() if each.node_class is ua.NodeClass.Method] + refresh
    ours = [each for each in nodes.values() if each.name.NamespaceIndex == OURS]
    assert [each.id.Identifier for each in (*methods, *ours) if not each.description] == []
    lists = [node for each in methods for name in ("InputArguments", "OutputArguments") if (node := each.child(name))]
    arguments = [each for node in lists for each in node.source.sample().value]
    assert {"ProgramTemplateId", "MaxResults", "FileHandle"} < {each.Name for each in arguments}
    assert [each.Name for each in arguments if not each.Description.Text] == []


async def test_each_condition_is_found_from_the_server_and_each_reference_has_its_inverse(site):
    space, nodes = site

    def targets(node, kind):
        return [each.target for each in space.references(node, True) if each.type.is_a(kind)]

    reached = {
        each.id for source in targets(standard("Server"), "HasEventSource") for each in targets(source, "HasCondition")
    }
    conditions = {each.id for each in nodes.values() if each.type and each.type.is_a("ConditionType")}
    assert reached == conditions == {node_id("DeviceSet", "b", "Maintenance", name) for name in ("check", "clean")}
    forward, backward = (
        sorted(
            (each.type.display_name, *(node.path, each.target.path)[::step])
            for node in nodes.values()
            for each in node.references(step > 0)
            if isinstance(each.target, Instance)
        )
        for step in (1, -1)
    )
    assert forward == backward


async def test_every_model_has_the_item_state(site):
    space, _ = site
    for name, state in (("b", "NotExecuting"), ("haas-serial", "NotAvailable"), ("huber-pb", "NotAvailable")):
        for root in space.roots(name):
            machine = root.at("MachineryBuildingBlocks", "MachineryItemState")
            holder = root.at("Monitoring", "MachineTool") if "Monitoring" in root.children else root
            assert holder.at("MachineryItemState") is machine
            assert machine.at("CurrentState").source.sample()[:2] == (state, 0)
            assert by_id(machine.at("CurrentState", "Id").source.sample().value).display_name == state


async def test_all_types_in_use_and_those_of_the_profiles_are_exposed(site):
    _, nodes = site
    used = {each.type for node in nodes.values() for each in node.references(True)}
    used |= {node.type for node in nodes.values() if node.type} | {node.data_type for node in nodes.values()}
    lads = "LADSComponents LADSComponent FunctionalStateMachine Function Set"
    used |= {standard(f"LADS:{name}Type") for name in lads.split()} | {standard("labgate:WeighingProductType")}
    for kind in used:
        assert kind.lineage[-1].related("Organizes", forward=False)[0].display_name.endswith("Types")
        if kind.is_a("Structure") and "abstract" not in kind.row:
            assert "Default Binary" in [each.display_name for each in kind.related("HasEncoding")]
    rules = {each.target.rule for each in standard("LADS:FunctionalUnitSetType").references(True)}
    assert rules & {"MandatoryPlaceholder", "OptionalPlaceholder"}
