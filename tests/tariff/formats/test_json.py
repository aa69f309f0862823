import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose, assert_array_equal
from tariffs import full_tariff, random_policies

from ratesmith import Tariff
from ratesmith._files import MAX_FILE_BYTES

VERSION_1 = Path(__file__).parents[2] / "fixtures" / "tariff-v1.json"


@pytest.mark.parametrize("calibrated", [False, True])
def test_saving_is_exact(calibrated, tmp_path):
    tariff, X = full_tariff(calibrated), random_policies()
    tariff.to_json(tmp_path / "a.json")
    loaded = Tariff.from_json(tmp_path / "a.json")
    loaded.to_json(tmp_path / "b.json")
    assert_array_equal(loaded.predict(X), tariff.predict(X))
    assert (tmp_path / "a.json").read_bytes() == (tmp_path / "b.json").read_bytes()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_version_1_file_still_opens(encoding, tmp_path):
    (tmp_path / "saved.json").write_text(VERSION_1.read_text("utf-8"), encoding)
    loaded, X = Tariff.from_json(tmp_path / "saved.json"), random_policies()
    assert_allclose(loaded.explain(X), full_tariff(calibrated=True).explain(X), rtol=1e-14)


def test_whole_numbers_may_have_a_point(tmp_path):
    document = json.loads(VERSION_1.read_text("utf-8"), parse_int=float)
    (tmp_path / "saved.json").write_text(json.dumps(document))
    assert Tariff.from_json(tmp_path / "saved.json")["age"].base == 1


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def fill_the_disk(path, content):
        path.write_text("{")
        raise OSError("no space left")

    target = tmp_path / "tariff.json"
    target.write_text("the filed tariff")
    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(OSError, match="no space"):
        full_tariff().to_json(target)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["the filed tariff"]


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (["version"], 4, "version is 4.*upgrade"),
        (["format"], "other", "not a ratesmith-tariff"),
        (["intercept"], "0.1", "'intercept'"),
        (["intercept"], float("nan"), "finite"),
        (["factors", 0, "coefficients"], [0.1], "coefficients of 'age' must be 4"),
        (["factors", 0, "term", "axes", 0, "edges"], [60, 25], "increase"),
        (["factors", 0, "term", "kind"], "__import__", "kind of"),
        (["factors", 1, "term", "axes", 0, "groups", 0], ["01", "10"], "twice '10'"),
        (["factors", 1, "name"], "age", "name of its own"),
        (["features", 1, "fallback"], "W", "'W' is not a value of 'zone'"),
    ],
)
def test_a_wrong_file_is_refused_with_its_cause(path, value, message, tmp_path):
    document = owner = json.loads(VERSION_1.read_text("utf-8"))
    for key in path[:-1]:
        owner = owner[key]
    owner[path[-1]] = value
    (tmp_path / "wrong.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=f"wrong.json.*{message}"):
        Tariff.from_json(tmp_path / "wrong.json")


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "big.json").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(ValueError, match="the limit is 100 MB"):
        Tariff.from_json(tmp_path / "big.json")
