"""An instrument's alarms, and what they add to its results."""

from labgate.runtime.alarms.alarm import MOST_REMEMBERED, Alarm
from labgate.runtime.alarms.watches import watches
from labgate.runtime.capabilities.handler import Services
from labgate.runtime.runs.run import Remarks, Run
from labgate.store import excursions
from labgate.store.excursions import Excursion
from labgate.store.records import Result, Variable


class Alarms:
    def __init__(self, services: Services) -> None:
        self._services = services
        self.all = [Alarm(each, services) for each in watches(services.connection.config.alarms, services.variables)]
        if self.all:
            services.runs.remarkers.append(self._remarks)

    async def start(self) -> None:
        services = self._services
        recent = (
            await services.context.store.read(excursions.newest, services.connection.name, MOST_REMEMBERED)
            if self.all
            else []
        )
        for alarm in self.all:
            await alarm.load(recent)
            services.tasks.start_soon(alarm.keep)

    def _remarks(self, run: Run, result: Result) -> Remarks:
        known = (each for alarm in self.all for each in alarm.excursions.values())
        within = sorted(
            (each for each in known if each.overlaps(result.start.started, result.stopped)),
            key=lambda each: each.started,
        )
        members = tuple(_as_variable(str(number), each) for number, each in enumerate(within, 1))
        return Remarks((Variable("Alarms", members=members),) if members else ())


def _as_variable(name: str, excursion: Excursion) -> Variable:
    members = (
        Variable("Function", text=excursion.variable),
        Variable("Alarm", text=excursion.text),
        Variable("Started", text=excursion.started.isoformat()),
        Variable("Ended", text=excursion.ended.isoformat() if excursion.ended else None),
        Variable("Extreme", excursion.extreme, unit=excursion.unit),
    )
    return Variable(name, members=tuple(each for each in members if each.value is not None))
