import pytest

from tests.surface.names import breaks, current, released


@pytest.fixture(scope="module")
def names():
    return current()


def test_nothing_released_is_lost_or_newly_required(names):
    assert sorted(breaks(released(), names)) == []


def test_every_new_name_is_put_on_record(names):
    assert names == released(), (
        "a public name stays for good; if it is meant, run: python -m tests.surface.names"
    )


@pytest.mark.parametrize(
    ("owner", "member"),
    [
        ("command labqst run", "--gate="),
        ("command labqst analyze", "--method=linear"),
        ("route POST /api/v1/runs", "202:Run"),
        ("json Fit", "verdict:'untestable'"),
        ("json PlateTable", "zero_deg:number"),
        ("driver labqst.mounts apt", "stage:'K10CR1'"),
        ("python labqst.reconstruct", "resamples"),
        ("python labqst.Client()", "url@0"),
    ],
)
def test_a_break_would_be_seen(names, owner, member):
    assert list(breaks(names, names | {owner: names[owner] - {member}})) == [f"{owner} lost {member}"]
    assert list(breaks(names, names | {owner: names[owner] | {"needs:x"}})) == [f"{owner} now needs:x"]
    assert list(breaks(names, names | {owner: names[owner] | {"x"}})) == []
