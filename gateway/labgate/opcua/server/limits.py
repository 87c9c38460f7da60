"""How much a client may ask for. `docs/opcua.md` lists the main ones."""

MB = 1024 * 1024

MESSAGE_BYTES = 20 * MB
"""Holds a 16 MB template with its parameters."""
MESSAGE_BYTES_BEFORE_LOGIN = 128 * 1024
CHUNK_BYTES = 65_535
FIELDS_PER_REQUEST = 400_000
UNSENT_BYTES = 2 * MESSAGE_BYTES
UNSENT_SECONDS = 10.0

CONNECTIONS = 250
SESSIONS = 200
SESSIONS_PER_CONNECTION = 4
URI_CHARACTERS = 1_000
LOGIN_SECONDS = 30.0
SESSION_SECONDS = (5.0, 3600.0)
TOKEN_SECONDS = (1.0, 3600.0)
TOKEN_GRACE_SECONDS = 10.0
"""At the least. A channel whose token is not renewed by a quarter past its lifetime is closed."""
DETACHED_BYTES = 64 * MB
"""All that waits for clients with no connection."""
DETACHED_ITEMS_PER_CLIENT = 1_000
"""In sessions that it has replaced, besides the latest. One that keeps crashing would use up the CPU."""

OPERATIONS_PER_REQUEST = 10_000
CALLS_PER_REQUEST = 100
PENDING_REQUESTS = 500
PENDING_REQUESTS_BEFORE_LOGIN = 4
PENDING_BYTES = 3 * MESSAGE_BYTES
PENDING_CALLS = 128
CONTINUATION_POINTS = 64
REFERENCES_PER_RESPONSE = 50_000
PATH_ELEMENTS = 32
OPEN_FILES = 32
HISTORY_NODES_PER_REQUEST = 100
HISTORY_VALUES_PER_RESPONSE = 2_000
"""Or events."""
HISTORY_EVENT_BYTES = 4 * MB
HISTORY_SEARCH_SECONDS = 2.0
"""A search for events that takes longer goes on from a continuation point."""

SUBSCRIPTIONS = 20_000
SUBSCRIPTIONS_PER_SESSION = 8_000
MONITORED_ITEMS = 200_000
MONITORED_ITEMS_PER_SESSION = 50_000
QUEUE_SIZE = 1_000
QUEUED_BYTES_PER_SESSION = 8 * MB
"""Notifications that wait to be sent. Past it, each monitored item keeps only its newest."""
RETAINED_BYTES_PER_SESSION = 8 * MB
"""Messages that were sent and are kept for Republish."""
PUBLISH_REQUESTS = 100
RETAINED_MESSAGES = 2 * PUBLISH_REQUESTS
NOTIFICATIONS_PER_PUBLISH = 5_000
PUBLISHING_SECONDS = (0.01, 3600.0)
CLOCK_SAMPLING_SECONDS = 0.1
SAMPLING_SECONDS = 3600.0
TRIGGERS_PER_ITEM = 16
FILTER_CLAUSES = 1_000

DIAGNOSED_SUBSCRIPTIONS = 500
"""In one SubscriptionDiagnosticsArray. Encoding more would hold up the instruments."""
