"""A balance's functions and extra methods, under the names that LADS clients know."""

from dataclasses import replace

from labgate.opcua.common.notifier import Notifier, Path
from labgate.opcua.common.numbers import exact
from labgate.opcua.common.sources import our_property
from labgate.opcua.common.weights import View, WeightViews
from labgate.opcua.lads.covers import COVER_MACHINE, cover_function
from labgate.opcua.lads.mapper import Mapper
from labgate.opcua.lads.sensors import analog_sensor, discrete_sensor
from labgate.opcua.lads.sets import fixed_set
from labgate.opcua.model.instance import Children, Part
from labgate.opcua.model.node import Method, Source
from labgate.runtime.capabilities.weighing.balance import Action
from labgate.runtime.capabilities.weighing.procedures import REGISTER_WEIGHT
from labgate.runtime.capabilities.weighing.service import BalanceService
from labgate.runtime.runs.manager import StartRequest
from labgate.store.records import Sample


class BalanceMapper(Mapper[BalanceService]):
    def functions(self) -> Children:
        views = WeightViews(self.handler)

        def weight(view: View, meaning: str, **more: object) -> Part:
            return replace(analog_sensor(views.live(view), views.scale(), **more), description=meaning)

        def flag(view: View, meaning: str, *states: str) -> Part:
            return replace(discrete_sensor(views.live(view), states), description=meaning)

        def details() -> Children:
            return fixed_set(
                {
                    "Gross": weight(views.gross, "The weight with the tare."),
                    "Net": weight(views.net, "The weight without the tare."),
                    "Tare": weight(views.tare, "The tare that the balance holds."),
                }
            )

        shown = "The displayed weight. It is Good only while it is stable and current."
        modes = "None", "MeasuredTare", "PresetTare", "ProportionalTare"
        shield = self.handler.shield
        return {
            self.handler.balance.name: weight(views.shown, shown, FunctionSet=Part(children=details)),
            "WeightStable": flag(views.stable, "Whether the weight has settled.", "Unstable", "Stable"),
            "TareMode": flag(views.tare_mode, "How the tare was set.", *modes),
            **({shield.name: cover_function(shield, shield.commands)} if shield else {}),
        }

    def report(self, notifier: Notifier, function_set: Path) -> None:
        if shield := self.handler.shield:
            notifier.report_transitions(shield.machine, COVER_MACHINE, (*function_set, shield.name, "CoverState"))

    def methods(self) -> Children:
        def weighing_of(sample_id: str) -> list[StartRequest]:
            return [StartRequest(REGISTER_WEIGHT, samples=(Sample(id=sample_id),) if sample_id else ())]

        register = Method(
            self.instrument.unit_commands.start,
            [("SampleId", "String")],
            [("DeviceProgramRunId", "String")],
            arguments=weighing_of,
        )
        actions = {action.title.replace(" ", ""): self._method(action) for action in self.handler.actions}
        return {"RegisterWeight": register, **actions}

    def properties(self) -> Children:
        """No supported protocol reports a calibration, so only the gateway's own adjustments are known."""
        adjustment = self.handler.adjustment
        latest = Source(lambda: adjustment.done_at, adjustment.changes) if adjustment else None
        return {
            "CalibrationTimestamp": our_property("DateTime", latest),
            "CalibrationReport": our_property("String", None),
        }

    def targets(self) -> dict[str, Path]:
        return {"Tare": (self.handler.balance.name, "FunctionSet", "Tare", "SensorValue")}

    def _method(self, action: Action) -> Method:
        command = self.handler.actions[action]
        if action is Action.SET_PRESET_TARE:
            return Method(command, [("PresetTare", "Double")], arguments=lambda grams: (exact(grams), "g"))
        return Method(command)
