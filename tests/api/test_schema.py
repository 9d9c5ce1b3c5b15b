import json
from pathlib import Path

from labqst.api.app import schema
from tests.api.fuzzing import fuzz
from tests.api.server import in_thread

ROOT = Path(__file__).parents[2]


def test_the_committed_schema_has_not_drifted():
    committed = json.loads((ROOT / "docs" / "openapi.json").read_text(encoding="utf-8"))
    assert committed == schema(), "if the change is meant, run: python -m labqst.api docs/openapi.json"


def test_every_route_is_in_the_manual():
    manual = (ROOT / "docs" / "rest.md").read_text(encoding="utf-8")
    routes = [
        f"`{method.upper()} {path.removeprefix('/api/v1')}`"
        for path, methods in schema()["paths"].items()
        for method in methods
    ]
    assert [route for route in routes if route not in manual] == []


def test_schemathesis_finds_no_server_error_and_no_schema_violation(tmp_path):
    with in_thread(tmp_path) as server:
        statuses = fuzz(server.url, examples=3)
    assert {200, 202, 404, 422} <= set(statuses)
