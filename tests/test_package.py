"""The docs, the examples and the install, as a user meets them."""

import difflib
import doctest
import importlib
import os
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

import trimstream.beam_pipelines
import trimstream.streaming
from docs import make_api

ROOT = Path(__file__).parents[1]
MODULES = [
    module.name
    for folder in ("core", "streaming", "beam_pipelines")
    for module in pkgutil.walk_packages([str(ROOT / folder)], f"trimstream.{folder}.")
] + ["trimstream.core", "trimstream.streaming"]
PAGES = [
    page
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    if "```python" in page.read_text()
]


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_docstring_examples():
    for package in (trimstream.streaming, trimstream.beam_pipelines):
        assert all(getattr(package, name) for name in package.__all__)  # they load on first use
    assert trimstream.streaming.TrimmedKMeans
    results = [doctest.testmod(importlib.import_module(name)) for name in MODULES]
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) > 20


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_in_the_docs_runs(page, tmp_path):
    blocks = [part.split("```")[0] for part in page.read_text().split("```python\n")[1:]]
    python("-c", "\n".join(blocks), cwd=tmp_path)


def test_the_api_reference_is_current():
    written = make_api.PAGE.read_text(encoding="utf-8").splitlines()
    current = make_api.page().splitlines()
    changes = difflib.unified_diff(written, current, "docs/api.md", "the docstrings", lineterm="")
    if written != current:
        advice = "docs/api.md is out of date. Run `make api`, and commit the result."
        pytest.fail("\n".join([advice, *changes]), pytrace=False)


def test_the_api_reference_shows_our_public_names_only():
    page = make_api.page()
    for ours in ("### TrimmedKMeans", "`learn_many(", "`OutlierDetector.load(", "`with_rejects("):
        assert ours in page
    for theirs in ("set_fit_request", "get_params", "display_data", "get_num_bytes"):
        assert theirs not in page
    assert not re.findall(r"\b_\w+", page), "a private name is shown"
    assert " at 0x" not in page, "a default is shown by its address, which differs between runs"


def test_the_backfill_example():
    assert "now holds 49,097 rows" in python(ROOT / "examples" / "backfill.py")


def test_the_topics_example(tmp_path):
    assert "penguins" in python(ROOT / "examples" / "topics.py")
    (tmp_path / "texts").write_text("red apple\ngreen apple\n\nfast car\nslow car\n")
    output = python(ROOT / "examples" / "topics.py", tmp_path / "texts", "-k2")
    assert "2 texts: apple" in output and "2 texts: car" in output


def test_the_demo():
    output = python(ROOT / "examples" / "shuttle.py", env={**os.environ, "COLUMNS": "80"})
    assert "by the final model: precision 0.9" in output
    assert "…" not in output


@pytest.mark.parametrize(("package", "unwanted"), [("core", "river"), ("streaming", "apache_beam")])
def test_imports_run_one_way(package, unwanted):
    """It imports every module by name, since a lazy package loads almost none by itself."""
    modules = [name for name in MODULES if name.startswith(f"trimstream.{package}.")]
    assert modules
    loaded = python("-c", f"import sys, {', '.join(modules)}; print(*sys.modules)").split()
    assert unwanted not in loaded, f"trimstream.{package} imports {unwanted}"


def test_it_runs_where_numba_finds_no_folder_for_its_cache():
    environment = {**os.environ, "NUMBA_CACHE_LOCATOR_CLASSES": "IPythonCacheLocator"}
    code = "from trimstream.core import trimmed_cost; print(trimmed_cost([[3.0]], [[1.0]], 0))"
    assert python("-c", code, env=environment) == "4.0\n"
