"""An instrument's alarms, and what they add to its results."""

from labgate.runtime.alarms.alarm import Alarm
from labgate.runtime.alarms.diary import MOST_REMEMBERED
from labgate.runtime.alarms.watches import watches
from labgate.runtime.attention import Entry, Item
from labgate.runtime.capabilities.handler import Services
from labgate.runtime.core.events import Severity
from labgate.runtime.runs.run import ALARMS, Remarks, Run
from labgate.store import excursions
from labgate.store.excursions import Excursion
from labgate.store.records import Result, Variable


class Alarms:
    def __init__(self, services: Services) -> None:
        self._services = services
        self.all = [Alarm(each, services) for each in watches(services.connection.config.alarms, services.variables)]
        if self.all:
            services.runs.writer.remarkers.append(self._remarks)

    @property
    def items(self) -> list[Item]:
        connection, cause = self._services.connection, "is not served as the mapping stands, so its alarm cannot work"
        unserved = connection.config.alarms.keys() - self._services.variables.keys()
        entries = (
            Entry("alarm", connection.name, Severity.ERROR, f"{name} {cause}", "Correct the mapping", name, True)
            for name in unserved
        )
        return [*map(Item, entries), *(each for alarm in self.all for each in alarm.items)]

    async def start(self) -> None:
        if self.all:
            name, store = self._services.connection.name, self._services.context.store
            recent = await store.read(excursions.newest, name, MOST_REMEMBERED)
            for alarm in self.all:
                await alarm.start(recent)

    def _remarks(self, run: Run, result: Result) -> Remarks:
        known = (each for alarm in self.all for each in alarm.diary.recent.values())
        within = sorted(
            (each for each in known if each.overlaps(result.start.started, result.stopped)),
            key=lambda each: each.started,
        )
        members = tuple(_as_variable(str(number), each) for number, each in enumerate(within, 1))
        return Remarks((Variable(ALARMS, members=members),) if members else ())


def _as_variable(name: str, excursion: Excursion) -> Variable:
    members = (
        Variable("Function", text=excursion.variable),
        Variable("Alarm", text=excursion.text),
        Variable("Started", text=excursion.started.isoformat()),
        Variable("Ended", text=excursion.ended.isoformat() if excursion.ended else None),
        Variable("Extreme", excursion.extreme, unit=excursion.unit),
    )
    return Variable(name, members=tuple(each for each in members if each.value is not None))
