import pytest

from tests.control.support import Reactor, serve


@pytest.fixture
async def reactor(lab, request):
    """A reactor that is served and online. `@pytest.mark.mapped(...)` gives it more keys in the mapping."""
    marker = request.node.get_closest_marker("mapped")
    served = Reactor(lab, "reactor", **(marker.kwargs if marker else {}))
    await serve(lab, served)
    return served
