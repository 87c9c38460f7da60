"""The values of the Server object."""

from datetime import UTC, datetime
from typing import Any

from asyncua import ua

from labgate import __version__
from labgate.opcua.model.node import Source
from labgate.opcua.model.space import AddressSpace, below
from labgate.opcua.model.table import NAMESPACES, by_key, standard
from labgate.opcua.server import limits
from labgate.opcua.server.endpoints import PRODUCT_URI
from labgate.opcua.server.namespaces import describe_namespaces
from labgate.runtime.core.observable import Live

PROFILES = [
    f"http://opcfoundation.org/UA-Profile/{each}"
    for each in (
        "Server/StandardUA2017",
        "Server/Core2022Facet",
        "Server/DataAccess",
        "Server/Methods2022",
        "Transport/uatcp-uasc-uabinary",
        "LADS/Server/BaseServer",
    )
]
"""`docs/conformance.md` lists the units of each, with their tests."""
_MODELLING_RULES = "Mandatory", "Optional", "ExposesItsArray", "MandatoryPlaceholder", "OptionalPlaceholder"
_CAPABILITIES = {
    "ServerProfileArray": PROFILES,
    "LocaleIdArray": ["en"],
    "SoftwareCertificates": [],
    "ConformanceUnits": [],
    "MinSupportedSampleRate": 0,
    "MaxBrowseContinuationPoints": limits.CONTINUATION_POINTS,
    "MaxQueryContinuationPoints": 0,
    "MaxHistoryContinuationPoints": 0,
    "MaxArrayLength": limits.FIELDS_PER_REQUEST,
    "MaxStringLength": 16 * limits.MB,
    "MaxByteStringLength": 16 * limits.MB,
    "MaxSessions": limits.SESSIONS,
    "MaxSubscriptions": limits.SUBSCRIPTIONS,
    "MaxSubscriptionsPerSession": limits.SUBSCRIPTIONS_PER_SESSION,
    "MaxMonitoredItems": limits.MONITORED_ITEMS,
    "MaxMonitoredItemsPerSubscription": limits.MONITORED_ITEMS_PER_SESSION,
    "MaxMonitoredItemsQueueSize": limits.QUEUE_SIZE,
    "MaxSelectClauseParameters": limits.FILTER_CLAUSES,
    "MaxWhereClauseParameters": limits.FILTER_CLAUSES,
}
_HISTORY = {
    "MaxReturnDataValues": limits.HISTORY_VALUES_PER_RESPONSE,
    "MaxReturnEventValues": limits.HISTORY_VALUES_PER_RESPONSE,
    "ServerTimestampSupported": False,
}


def describe_server(
    space: AddressSpace, application_uri: str, state: Live[ua.ServerState], lock_timeout: float
) -> None:
    started = datetime.now(UTC)
    build = {
        "ProductUri": PRODUCT_URI,
        "ManufacturerName": "The labgate project",
        "ProductName": "labgate",
        "SoftwareVersion": __version__,
        "BuildNumber": "",
        "BuildDate": ua.FILETIME_EPOCH_AS_UTC_DATETIME,
    }
    build_info = ua.BuildInfo(**build)

    def status() -> ua.ServerStatusDataType:
        return ua.ServerStatusDataType(started, datetime.now(UTC), state.value, build_info)

    operation_limits = below(standard("Server"), "ServerCapabilities", "OperationLimits").references(forward=True)
    history = below(standard("Server"), "ServerCapabilities", "HistoryServerCapabilities").references(forward=True)
    can = dict.fromkeys(
        (each.target.name.Name for each in history if each.target.name.Name.endswith("Capability")), False
    )
    can |= dict.fromkeys(("AccessHistoryDataCapability", "AccessHistoryEventsCapability"), bool(space.archive))
    values: dict[str, Any] = {
        "ServerArray": [application_uri],
        "NamespaceArray": list((NAMESPACES | {"Server": application_uri}).values()),
        "ServiceLevel": 255,
        "Auditing": False,
        "ServerDiagnostics/EnabledFlag": True,
        "ServerRedundancy/RedundancySupport": ua.RedundancySupport.None_,
        "ServerStatus": Source(status, [state], ticks=True),
        "ServerStatus/StartTime": started,
        "ServerStatus/CurrentTime": Source(lambda: datetime.now(UTC), ticks=True),
        "ServerStatus/State": Source(lambda: state.value, [state]),
        "ServerStatus/SecondsTillShutdown": 0,
        "ServerStatus/ShutdownReason": "",
        "ServerStatus/BuildInfo": build_info,
        **{f"ServerStatus/BuildInfo/{name}": value for name, value in build.items()},
        **{f"ServerCapabilities/{name}": value for name, value in _CAPABILITIES.items()},
        **{
            f"ServerCapabilities/OperationLimits/{each.target.name.Name}": limits.OPERATIONS_PER_REQUEST
            for each in operation_limits
            if each.type.is_aggregation
        },
        "ServerCapabilities/OperationLimits/MaxNodesPerMethodCall": limits.CALLS_PER_REQUEST,
        "ServerCapabilities/OperationLimits/MaxNodesPerHistoryReadData": limits.HISTORY_NODES_PER_REQUEST,
        "ServerCapabilities/OperationLimits/MaxNodesPerHistoryReadEvents": limits.HISTORY_NODES_PER_REQUEST,
        **{f"ServerCapabilities/HistoryServerCapabilities/{name}": value for name, value in (can | _HISTORY).items()},
        "ServerCapabilities/MaxInactiveLockTime": lock_timeout * 1000,
    }
    for path, value in values.items():
        space.bind(
            below(standard("Server"), *path.split("/")), value if isinstance(value, Source) else Source.of(value)
        )
    rules = below(standard("Server"), "ServerCapabilities", "ModellingRules")
    for name in _MODELLING_RULES:
        space.organize(rules, by_key(f"0:{getattr(ua.ObjectIds, f'ModellingRule_{name}')}"))
    describe_namespaces(space)
