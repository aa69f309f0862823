"""Paths and pickles of earlier releases. `.ci/released` tries them on the releases' own files."""

import inspect
import pickle
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
from estimators import REGRESSORS, TRANSFORMERS, make
from sklearn.base import clone

import ratesmith
from ratesmith._moved import MOVED
from ratesmith._old_imports import OldImports

ROOT = Path(ratesmith.__file__).parent
SHOP = {
    "__init__.py": "",
    "till.py": "class Till: ...\nclass Receipt: ...",
    "stock/__init__.py": "",
    "stock/shelf.py": "from shop.stock.crate import Crate\nclass Shelf: ...",
    "stock/crate.py": "from shop.stock import label\nclass Crate: ...",
    "stock/label.py": "",
    "back/__pycache__/counter.pyc": "",
}
SHOP_MOVED = {
    "counter": "till",
    "counter:Box": "stock.crate:Crate",
    "counter:Receipt": "stock.shelf:Shelf",
    "back": "stock",
    "back.counter": "till",
    "stock": "stock.shelf",
    "till:Register": "till:Till",
    "till:Crate": "stock.crate:Crate",
}


@pytest.fixture
def shop(tmp_path, monkeypatch):
    """A small package, with each kind of row in its table."""
    for name, code in SHOP.items():
        (tmp_path / "shop" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "shop" / name).write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "meta_path", sys.meta_path.copy())
    OldImports("shop", SHOP_MOVED).install()
    yield
    for name in [name for name in sys.modules if name.partition(".")[0] == "shop"]:
        del sys.modules[name]


def unpickled(module, name):
    return pickle.loads(f"c{module}\n{name}\n.".encode())


def is_on_disk(module):
    path = ROOT.joinpath(*module.split("."))
    return path.with_suffix(".py").exists() or (path / "__init__.py").exists()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        pytest.param("counter:Till", "till:Till", id="moved module"),
        pytest.param("back.counter:Till", "till:Till", id="moved package that left its cache"),
        pytest.param("stock:Shelf", "stock.shelf:Shelf", id="module that became a package"),
        pytest.param("till:Register", "till:Till", id="renamed class"),
        pytest.param("till:Crate", "stock.crate:Crate", id="class that left its module"),
        pytest.param("counter:Box", "stock.crate:Crate", id="class that left a moved module"),
        pytest.param("counter:Receipt", "stock.shelf:Shelf", id="name that another class took"),
    ],
)
def test_a_pickle_finds_its_class(shop, old, new):
    found = unpickled(*f"shop.{old}".split(":"))
    assert f"{found.__module__}:{found.__name__}" == f"shop.{new}"
    assert pickle.loads(pickle.dumps(found)) is found


def test_a_package_imports_its_submodules_without_the_module_that_it_was(shop):
    assert import_module("shop.stock.crate").label is sys.modules["shop.stock.label"]
    assert "shop.stock.shelf" not in sys.modules


def test_a_module_in_the_table_keeps_its_source(shop):
    till = import_module("shop.till")
    assert till.__loader__.get_source("shop.till") == SHOP["till.py"]


def test_what_never_existed_is_still_an_error(shop):
    for module in ("shop.counter", "shop.stock", "shop.till"):
        with pytest.raises(AttributeError, match="attribute 'Safe'"):
            unpickled(module, "Safe")
    with pytest.raises(ModuleNotFoundError):
        import_module("shop.back.safe")


def check_row(old):
    old_module, _, old_name = old.partition(":")
    new_module, _, new_name = MOVED[old].partition(":")
    assert is_on_disk(new_module), old
    assert is_on_disk(old_module) or old_module in MOVED, old
    assert bool(old_name) == bool(new_name), old
    released, today = (import_module(f"ratesmith.{name}") for name in (old_module, new_module))
    if old_name:
        assert getattr(released, old_name) is vars(today)[new_name], old
    for name, value in vars(today).items():
        is_own_class = inspect.isclass(value) and value.__module__ == today.__name__
        if is_own_class and not old_name and f"{old}:{name}" not in MOVED:
            assert getattr(released, name) is value, old


@pytest.mark.slow
def test_every_row_leads_straight_to_todays_code():
    # In a new process, because pytest collects the doctests of a package past any import hook.
    code = "import test_moved as t; [t.check_row(old) for old in t.MOVED]"
    done = subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parent)
    assert done.returncode == 0


def test_importing_the_package_loads_none_of_the_tables_modules():
    code = "import sys, ratesmith; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "numpy" not in loaded
    assert all(name.startswith("ratesmith._") for name in loaded if name.startswith("ratesmith."))


@pytest.mark.parametrize("name", sorted({*REGRESSORS, *TRANSFORMERS}))
def test_an_old_pickle_gets_the_defaults_of_arguments_that_it_lacks(name):
    model, old = make(name, exposure="years"), make(name, exposure="years")
    for argument in model.get_params().keys() - {"exposure"}:
        delattr(old, argument)
    loaded = pickle.loads(pickle.dumps(old))
    assert loaded.get_params() == clone(loaded).get_params() == model.get_params()
    assert repr(loaded) == f"{name}(exposure='years')"
