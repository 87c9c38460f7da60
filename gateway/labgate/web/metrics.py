"""`/metrics`. All of it is read when Prometheus asks, so it costs nothing in between."""

import shutil
from collections.abc import Iterator
from contextlib import suppress

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from labgate import __version__
from labgate.runtime.supervision.health import Condition
from labgate.web.details import waits
from labgate.web.overview import summary
from labgate.web.source import Site


def registry(site: Site) -> CollectorRegistry:
    collectors = CollectorRegistry()
    collectors.register(_SiteCollector(site))
    ProcessCollector(registry=collectors)
    return collectors


class _SiteCollector(Collector):
    def __init__(self, site: Site) -> None:
        self._site = site

    def collect(self) -> Iterator[Metric]:
        info = GaugeMetricFamily("labgate_build_info", "The version, as a label.", labels=["version"])
        info.add_metric([__version__], 1)
        yield info
        yield GaugeMetricFamily("labgate_insecure", "1 if anyone may operate the instruments.", self._site.insecure)
        is_well = self._site.store_trouble.value is None
        yield GaugeMetricFamily("labgate_store_up", "1 if records can be stored.", is_well)
        with suppress(OSError):
            free = shutil.disk_usage(self._site.state_dir).free
            yield GaugeMetricFamily("labgate_state_free_bytes", "Free space on the disk of the store.", free)
        meaning = "The severity of each entry of the attention list."
        attention = GaugeMetricFamily("labgate_attention", meaning, labels=["instrument", "kind", "subject", "harm"])
        for each in self._site.attention.entries:
            attention.add_metric(
                [each.instrument, each.kind, each.subject, str(each.means_harm).lower()], each.severity
            )
        yield attention
        backlog = GaugeMetricFamily("labgate_delivery_backlog", "Results that wait for it.", labels=["destination"])
        for name, count in self._site.backlog().items():
            backlog.add_metric([name], count)
        yield backlog
        yield from self._instruments()

    def _instruments(self) -> list[Metric]:
        families: list[Metric] = []

        def gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
            families.append(family := GaugeMetricFamily(f"labgate_{name}", meaning, labels=["instrument", *labels]))
            return family

        def counter(name: str, meaning: str) -> CounterMetricFamily:
            families.append(family := CounterMetricFamily(f"labgate_{name}", meaning, labels=["instrument"]))
            return family

        up = gauge("instrument_up", "1 if it answers, or waits for its PRINT key.", "driver")
        condition_is = gauge("instrument_health", "1 for its NAMUR NE 107 condition.", "health")
        state = gauge("run_state", "1 for the state that its unit is in.", "state")
        value = gauge("value", "A live value. It is absent unless it is Good.", "name", "unit")
        reply = gauge("reply_seconds", "The median of its latest reply times, if it is polled.")
        due = gauge("maintenance_due", "1 if the task is due.", "task")
        active = gauge("alarm_active", "1 while the alarm is active, unless it is shelved or disabled.", "name", "kind")
        readings = counter("readings", "Valid readings.")
        unparsed = counter("unparsed_lines", "Lines that were not understood.")
        losses = counter("contact_losses", "Times that it went offline.")
        faults = counter("faults", "Times that it reported a fault, such as an overload.")

        for instrument in self._site.instruments():
            name, health, seen = instrument.name, instrument.health, summary(instrument, with_records=False)
            up.add_metric([name, seen.driver], health.is_up)
            for condition in Condition:
                condition_is.add_metric([name, condition.value], seen.health == condition.value)
            state.add_metric([name, seen.state], 1)
            for each in seen.values:
                if each.quality == "Good" and each.number:
                    value.add_metric([name, each.name, each.unit], float(each.number))
            if health.is_polled and seen.online and (recent := waits(instrument)):
                reply.add_metric([name], recent["median"])
            for task in instrument.maintenance:
                due.add_metric([name, task.name], task.name in seen.maintenance_due)
            for alarm in instrument.alarms.all:
                record = alarm.record.value
                is_active = record.is_active and record.enabled and not record.shelved_until
                active.add_metric([name, alarm.name, alarm.watch.kind], is_active)
            readings.add_metric([name], health.tally.readings)
            unparsed.add_metric([name], health.unparsed.value.count)
            losses.add_metric([name], health.tally.losses)
            faults.add_metric([name], health.tally.faults)
        return families
