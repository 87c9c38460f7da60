"""A balance's functions and extra methods, under the names that LADS clients know."""

from decimal import Decimal

from labgate.opcua.common.sources import our_property
from labgate.opcua.common.weights import View, WeightViews
from labgate.opcua.lads.functions import analog_sensor, discrete_sensor
from labgate.opcua.lads.sets import fixed_set
from labgate.opcua.model.instance import Children, Part
from labgate.opcua.model.node import Method
from labgate.runtime.capabilities.weighing.balance import Action, Balance
from labgate.runtime.capabilities.weighing.procedures import REGISTER_WEIGHT
from labgate.runtime.capabilities.weighing.service import BalanceService
from labgate.runtime.capabilities.weighing.state import Weighing
from labgate.runtime.commands.caller import Caller
from labgate.runtime.history.recorder import Series
from labgate.runtime.instrument import Instrument
from labgate.runtime.runs.manager import StartRequest
from labgate.store.records import Sample

# No supported protocol reports a calibration, so both read Bad_NoData.
CALIBRATION = {
    "CalibrationTimestamp": our_property("DateTime", None),
    "CalibrationReport": our_property("String", None),
}


def functions(balance: Balance, history: Series[Weighing] | None) -> Children:
    views = WeightViews(balance, history)

    def weight(view: View, **more: object) -> Part:
        return analog_sensor(views.live(view), views.scale(), **more)

    def details() -> Children:
        return fixed_set({"Gross": weight(views.gross), "Net": weight(views.net), "Tare": weight(views.tare)})

    return {
        balance.name: weight(views.shown, FunctionSet=Part(children=details)),
        "WeightStable": discrete_sensor(views.live(views.stable), ("Unstable", "Stable")),
        "TareMode": discrete_sensor(
            views.live(views.tare_mode), ("None", "MeasuredTare", "PresetTare", "ProportionalTare")
        ),
    }


def methods(instrument: Instrument, station: BalanceService) -> Children:
    async def register_weight(caller: Caller, sample_id: str) -> str:
        request = StartRequest(REGISTER_WEIGHT, samples=(Sample(id=sample_id),) if sample_id else ())
        return (await instrument.start_program(caller, request)).start.id

    async def set_preset_tare(caller: Caller, grams: float) -> None:
        await station.preset_tare(caller, Decimal(repr(grams)), "g")

    def command(action: Action) -> Method:
        if action is Action.SET_PRESET_TARE:
            return Method(set_preset_tare, inputs=[("PresetTare", "Double")])
        return Method(lambda caller: station.command(caller, action))

    return {
        "RegisterWeight": Method(
            register_weight, inputs=[("SampleId", "String")], outputs=[("DeviceProgramRunId", "String")]
        ),
        **{action.title.replace(" ", ""): command(action) for action in station.balance.actions},
    }
