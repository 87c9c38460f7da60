"""A balance as a LaboratoryScaleType."""

import math
from collections.abc import Callable
from decimal import Decimal
from functools import partial

from asyncua import ua

from labgate.opcua.common.identification import nameplate
from labgate.opcua.common.notifier import Notifier
from labgate.opcua.common.sources import STATUS
from labgate.opcua.common.units import unit_of
from labgate.opcua.common.weights import View, WeightViews
from labgate.opcua.model.instance import Children, Part
from labgate.opcua.model.node import Method, NodeValue, Source
from labgate.opcua.model.space import AddressSpace
from labgate.opcua.model.values import structure
from labgate.opcua.scales.products import production_preset
from labgate.runtime.capabilities.weighing.balance import Action
from labgate.runtime.capabilities.weighing.service import BalanceService
from labgate.runtime.capabilities.weighing.state import Weighing
from labgate.runtime.commands.caller import Caller
from labgate.runtime.core.quality import Quality
from labgate.runtime.instrument import Instrument
from labgate.sdk import Fault


def add_scale(space: AddressSpace, instrument: Instrument, station: BalanceService, notifier: Notifier) -> None:
    views = WeightViews(station.balance, instrument.recordings.weighings)
    preset = production_preset(station.products, views, notifier, ("Machines", instrument.name, "ProductionPreset"))
    scale = Part(
        "Scales:LaboratoryScaleType", partial(_scale, instrument, station, views, preset), events=notifier.events
    )
    space.add("Machinery:Machines", instrument.name, scale, "Organizes")


def _scale(instrument: Instrument, station: BalanceService, views: WeightViews, preset: Part) -> Children:
    balance = station.balance

    def registered(view: Callable[[str, Weighing], object]) -> Source:
        def read() -> object:
            if balance.weighing.value.standing is Quality.NO_COMMUNICATION:
                return NodeValue(status=STATUS[Quality.NO_COMMUNICATION])
            return view(*balance.registered.value) if balance.registered.value else None

        return Source(read, [balance.registered, balance.weighing])

    async def set_preset_tare(caller: Caller, tare: float, unit: ua.EUInformation) -> None:
        await station.preset_tare(caller, Decimal(repr(tare)), unit_of(unit))

    def command(action: Action) -> Method:
        if action is Action.SET_PRESET_TARE:
            return Method(set_preset_tare)
        return Method(lambda caller: station.command(caller, action))

    unit = {"EngineeringUnits": views.unit}
    return {
        "Identification": nameplate(instrument),
        "CurrentWeight": _weight_item(views, views.live),
        "RegisteredWeight": _weight_item(
            views,
            lambda view: registered(lambda _, weighing: view(weighing)),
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
        "RegisterWeight": Method(station.register_weight),
        "ProductionPreset": preset,
        **{action.title.replace(" ", ""): command(action) for action in balance.actions},
    }


def _weight_item(views: WeightViews, source: Callable[[View], Source], **more: Source) -> Part:
    def whole(weighing: Weighing) -> NodeValue:
        if weighing.shown is None:
            return views.shown(weighing)
        gross, tare = (None, None) if weighing.tare_in_doubt else (weighing.gross, weighing.tare)
        numbers = (math.nan if grams is None else views.number(grams) for grams in (gross, weighing.net, tare))
        return views.shown(weighing)._replace(value=structure("Scales:WeightType")(*numbers))

    details = {
        "Gross": views.gross,
        "Net": views.net,
        "Tare": views.tare,
        "TareMode": views.tare_mode,
        "WeightStable": views.stable,
        "Overload": views.is_in(Fault.OVERLOAD),
        "Underload": views.is_in(Fault.UNDERLOAD),
    }
    return Part(
        children={**views.scale(), **{name: source(view) for name, view in details.items()}, **more},
        value=source(whole),
    )
