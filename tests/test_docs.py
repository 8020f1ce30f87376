"""Holds the manual's links, keys, commands and samples to the product. api/test_manual.py runs its Python."""

import os
import re
import shlex
import tomllib
import typing
from itertools import pairwise
from pathlib import Path

import pydantic
import pytest
import typer

import leoctl
from leoctl.cli.help import EXAMPLES
from leoctl.main import app

CHECKOUT = Path(__file__).parents[1]
PAGES = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md"))]
REFERENCE = (CHECKOUT / "docs/scenarios.md").read_text()
# Their defaults depend on other settings, so the reference gives them in words.
DERIVED = {"name", "time.start", "anneal.reassignment_discount"}


def blocks(language):
    pattern = rf"^```(?:{language})\n(.*?)^```"
    return [block for page in PAGES for block in re.findall(pattern, page.read_text(), re.S | re.M)]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_between_pages_lead_somewhere():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = Path(os.path.normpath(page.parent / path)) if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert not broken


def test_the_readme_lists_every_page_and_the_code_names_no_other():
    pages = {f"docs/{page.name}" for page in PAGES[1:]}
    assert set(re.findall(r"^\| \[[^]]*\]\((docs/\w+\.md)\)", PAGES[0].read_text(), re.M)) == pages
    folders = (
        "benchmarks",
        "controllers",
        "emulation",
        "examples",
        "leoctl",
        "mgmt_plane",
        "scripts",
        "topologies",
    )
    files = [CHECKOUT / "Vagrantfile", *(file for name in folders for file in (CHECKOUT / name).rglob("*"))]
    texts = (file.read_text() for file in files if file.is_file() and file.suffix in ("", ".py", ".toml"))
    assert {name for text in texts for name in re.findall(r"docs/\w+\.md", text)} <= pages


def test_the_manual_stays_short():
    assert len(manual := PAGES[1:]) <= 17
    assert sum(len(page.read_text().split()) for page in manual) <= 25_000


def test_the_changelog_and_the_citation_have_this_version():
    assert re.search(r"^## (.*)", (CHECKOUT / "CHANGELOG.md").read_text(), re.M)[1] == leoctl.__version__
    assert f"\nversion: {leoctl.__version__}\n" in (CHECKOUT / "CITATION.cff").read_text()


def sections_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, pydantic.BaseModel):
        return [annotation]
    return [section for part in typing.get_args(annotation) for section in sections_in(part)]


def declared(section, prefix=""):
    """Each key's default, as the reference would write it."""
    for name, field in section.model_fields.items():
        key, inner = prefix + name, sections_in(field.annotation)
        if inner and key != "weights.schedule":  # Its entries repeat the keys of [weights].
            yield from declared(inner[0], f"{key}.")
        elif field.is_required():
            yield key, "required"
        elif field.default in (None, ()):
            yield key, "none"
        else:
            yield key, list(field.default) if isinstance(field.default, tuple) else field.default


def documented():
    for text in REFERENCE.split("\n## ")[1:]:
        table = re.match(r"`\[+([\w.]+)\]+`", text)
        rows = re.findall(r"^\| (`.*?`) \| (.*?) \|", text, re.M) if "| Key |" in text else []
        for names, defaults in rows:
            keys = [f"{table[1]}.{name}" if table else name for name in re.findall(r"`(.*?)`", names)]
            if defaults in ("none", "required") or keys[0] in DERIVED:
                yield from ((key, defaults) for key in keys)
            else:
                values = (one.strip("`") for one in defaults.split(", "))
                values = (one if one == "none" else tomllib.loads(f"it = {one}")["it"] for one in values)
                yield from zip(keys, values, strict=True)


def test_the_scenario_reference_has_every_key_once_with_its_default():
    schema, rows = dict(declared(leoctl.Scenario)), list(documented())
    assert sorted(key for key, _ in rows) == sorted(schema)
    assert {key: default for key, default in rows if key not in DERIVED and default != schema[key]} == {}


def test_the_scenario_reference_names_every_shipped_scenario():
    assert [
        file.stem for file in CHECKOUT.glob("topologies/*.toml") if f"`{file.stem}`" not in REFERENCE
    ] == []


def commands():
    for block in (*blocks("sh|console"), *EXAMPLES.values()):
        for line in block.replace("\\\n", "").splitlines():
            if found := re.match(r"(?:\$ )?(sudo )?(\S*)leoctl (\w.*)", line):
                yield pytest.param(*found.groups(), id=found[3][:50])


@pytest.mark.parametrize(("sudo", "folder", "line"), list(commands()))
def test_a_command_is_one_that_leoctl_takes(sudo, folder, line):
    assert folder or not sudo, "sudo does not search the environment"
    name, *words = shlex.split(line.replace('"${tls[@]}"', ""), comments=True)
    given = typer.main.get_command(app).commands[name].make_context(name, words).params
    assert sudo or not (name in ("emulate", "exec") or (given.get("emulate") and not given.get("scheduler")))
    for flag, setting in pairwise(words):
        if flag in ("--set", "--vary"):
            assert setting.partition("=")[0] in dict(declared(leoctl.Scenario))


def test_the_sample_files_are_read(tmp_path):
    (scenario,), (trace,) = blocks("toml"), blocks("csv")
    (tmp_path / "sample.toml").write_text(scenario)
    assert leoctl.load_scenario(tmp_path / "sample.toml").events[0].link == (0, 9)

    (tmp_path / "trace.csv").write_text(trace)
    run = leoctl.plan(
        "teaching", overrides={"traffic.trace": tmp_path / "trace.csv"}, slots=2, out=tmp_path / "run"
    )
    assert [sum(record.requests) for record in run.slots()] == [1750, 1800]
