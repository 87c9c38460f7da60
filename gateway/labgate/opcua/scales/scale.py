"""A balance as a LaboratoryScaleType."""

import math
from collections.abc import Callable
from functools import partial

from labgate.opcua.common.identification import machine_identification
from labgate.opcua.common.machines import machinery_item_state
from labgate.opcua.common.notifier import Notifier
from labgate.opcua.common.numbers import exact
from labgate.opcua.common.sources import STATUS, node_value, watch
from labgate.opcua.common.units import unit_of
from labgate.opcua.common.weights import View, WeightViews
from labgate.opcua.model.instance import Children, Part
from labgate.opcua.model.node import Method, NodeValue, Source
from labgate.opcua.model.space import AddressSpace
from labgate.opcua.model.values import structure
from labgate.opcua.scales.products import production_preset
from labgate.runtime.capabilities.weighing.adjustment import Adjustment
from labgate.runtime.capabilities.weighing.balance import Action
from labgate.runtime.capabilities.weighing.service import BalanceService
from labgate.runtime.capabilities.weighing.shield import Shield
from labgate.runtime.capabilities.weighing.state import Weighing
from labgate.runtime.core.reading import Quality, Reading
from labgate.runtime.instrument import Instrument
from labgate.sdk import Door


def add_scale(space: AddressSpace, instrument: Instrument, service: BalanceService, notifier: Notifier) -> None:
    views = WeightViews(service)
    preset = production_preset(service.products, views, notifier, ("Machines", instrument.name, "ProductionPreset"))
    scale = Part(
        "Scales:LaboratoryScaleType", partial(_scale, instrument, service, views, preset), events=notifier.events
    )
    space.add("Machinery:Machines", instrument.name, scale, "Organizes")


def _scale(instrument: Instrument, service: BalanceService, views: WeightViews, preset: Part) -> Children:
    balance = service.balance

    def registered(view: Callable[[str, Reading[Weighing]], object]) -> Source:
        def read() -> object:
            found = balance.last_registered
            return NodeValue(status=STATUS[found]) if isinstance(found, Quality) else view(*found)

        return Source(read, [balance.registered, balance.reading])

    def command(action: Action) -> Method:
        if action is Action.SET_PRESET_TARE:
            return Method(service.actions[action], arguments=lambda tare, unit: (exact(tare), unit_of(unit)))
        return Method(service.actions[action])

    unit = {"EngineeringUnits": views.unit}
    return {
        "Identification": machine_identification(instrument),
        "MachineryItemState": machinery_item_state(instrument.item_state),
        "MachineryBuildingBlocks": {"MachineryItemState": None},
        "CurrentWeight": _weight_item(views, views.live),
        "RegisteredWeight": _weight_item(
            views,
            lambda view: registered(lambda _, reading: view(reading)),
            WeightId=registered(lambda run_id, _: run_id),
        ),
        "WeighingRange": Part(
            "Scales:WeighingRangeElementType",
            {
                "Range": Part(children=unit, value=views.range()),
                "ActualScaleInterval": Part(children=unit, value=instrument.config.readability),
                "VerificationScaleInterval": unit,
            },
        ),
        "RegisterWeight": Method(service.register_weight),
        "ProductionPreset": preset,
        **{action.title.replace(" ", ""): command(action) for action in balance.actions},
        **(_draft_shields(service.shield) if service.shield else {}),
        **(_calibration(service.adjustment) if service.adjustment else {}),
    }


def _draft_shields(shield: Shield) -> Children:
    def closed(door: Door) -> Source:
        return watch(shield.reading, lambda _: node_value(shield.is_closed(door)))

    return {
        **{f"DraftShield{door.name.title()}Closed": closed(door) for door in Door.ALL.each},
        "OpenDraftShields": Method(shield.open_door),
        "CloseDraftShields": Method(shield.close_door),
    }


def _calibration(adjustment: Adjustment) -> Children:
    return {
        "CalibrationRunning": Source(lambda: node_value(adjustment.is_running), adjustment.changes),
        "StartCalibration": Method(adjustment.command),
    }


def _weight_item(views: WeightViews, source: Callable[[View], Source], **more: Source) -> Part:
    def whole(reading: Reading[Weighing]) -> NodeValue:
        if (weighing := reading.value) is None:
            return views.shown(reading)
        gross, tare = (None, None) if weighing.tare_in_doubt else (weighing.gross, weighing.tare)
        numbers = (math.nan if grams is None else views.number(grams) for grams in (gross, weighing.net, tare))
        return views.shown(reading)._replace(value=structure("Scales:WeightType")(*numbers))

    details = {
        "Gross": views.gross,
        "Net": views.net,
        "Tare": views.tare,
        "TareMode": views.tare_mode,
        "WeightStable": views.stable,
        "Overload": views.overload,
        "Underload": views.underload,
    }
    return Part(
        children={**views.scale(), **{name: source(view) for name, view in details.items()}, **more},
        value=source(whole),
    )
