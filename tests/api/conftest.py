import httpx
import pytest

from labqst import Client
from tests.api.server import in_thread

# Complex and asymmetric, so that a conjugate or swapped arms would show.
SOURCE = "0.8,0,0.2j,0.4+0.4j"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with in_thread(tmp_path_factory.mktemp("data"), state=SOURCE) as server:
        yield server


@pytest.fixture(scope="module")
def client(server):
    with Client(server.url) as client:
        yield client


@pytest.fixture(scope="module")
def http(server):
    with httpx.Client(base_url=f"{server.url}/api/v1", trust_env=False, verify=False, timeout=60) as http:
        yield http


@pytest.fixture(scope="module")
def done(client):
    return client.run(name="Größe\u2028<b>", tags=["first"], resamples=4)
