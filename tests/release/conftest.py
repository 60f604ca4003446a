import pytest
from tests.release.frozen import RELEASES


@pytest.fixture(scope="module", params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    """The folder of each frozen release."""
    return request.param
