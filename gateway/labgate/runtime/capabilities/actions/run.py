"""The run of an action. One that the gateway can no longer follow is stopped, if the instrument allows that."""

from decimal import Decimal

import anyio

from labgate.runtime.capabilities.actions.action import ActionControl, Arguments
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.runs.run import GATEWAY_STOPPED, Findings, Procedure, Run, outcome_of
from labgate.store import StoreError
from labgate.store.records import Outcome, Result, Variable


class ActionRun(Procedure):
    wind_down_time = 5.0

    def __init__(self, action: ActionControl, arguments: Arguments) -> None:
        self._action, self._arguments = action, arguments
        self.own_properties = dict.fromkeys(arguments, "")
        self._following, self._halting = anyio.CancelScope(), anyio.Lock()
        self._was_stop_refused = False

    async def perform(self, run: Run) -> None:
        run.advance(None)
        try:
            await self._follow(run)
        finally:
            if self._action.owing:
                self._action.owing.conclude(self._was_stop_refused or not self._action.may_be_going, ())

    async def _follow(self, run: Run) -> None:
        outcome, reason = Outcome.INTERRUPTED, GATEWAY_STOPPED
        try:
            if self._action.owing:
                self._action.may_be_going = False
                await self._action.owing.arm([self._action.name], ())
            with self._following:
                await self._action.carry_out(self._arguments, run.require_wanted)
                outcome, reason = Outcome.COMPLETED, ""
        except Failure as failure:
            outcome, reason = outcome_of(failure), str(failure)
        except StoreError as error:
            outcome, reason = Outcome.FAILED, f"nothing was sent, since its stop could not be stored: {error}"
        async with self._halting:  # A Stop that is under way has the last word.
            try:
                await self._action.stop()
            except Failure as failure:
                outcome = Outcome.FAILED if outcome is Outcome.STOPPED else outcome
                self._was_stop_refused = failure.cause not in (Cause.OFFLINE, Cause.BUSY)
                reason += f"; it may still be going: {failure}"
            run.end(outcome, reason)

    async def halt(self, run: Run, outcome: Outcome, reason: str) -> None:
        async with self._halting:
            if run.result is None:
                try:
                    await self._action.stop()
                except Failure as failure:
                    if not self._action.may_be_going:
                        run.end(Outcome.FAILED, f"{reason}, and it may still be going: {failure}")
                    raise
                run.end(outcome, reason)

    def wind_down(self, run: Run) -> None:
        self._following.cancel()

    def findings(self, result: Result) -> Findings:
        units = {key: each.unit for key, each in self._action.kind.arguments.items()}
        return Findings(
            tuple(
                Variable(key, value, unit=units[key]) if isinstance(value, Decimal) else Variable(key, text=value)
                for key, value in self._arguments.items()
            )
        )
