"""Writes `docs/api.md` from the public signatures and docstrings. Run it with `make api`.

The page must be the same on every machine, and must name nothing private. So it leaves out type
annotations, and takes no text from the classes of river, scikit-learn or Beam.
"""

import importlib
import inspect
import re
import textwrap
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

PAGE = Path(__file__).with_name("api.md")

# Each package, with the public names that its `__all__` omits because they need an extra.
PACKAGES = {
    "trimstream.core": [],
    "trimstream.streaming": ["TrimmedKMeans"],
    "trimstream.beam_pipelines": [],
}
LINE_LENGTH = 100  # as in the source

INTRODUCTION = """\
# API reference

<!-- Do not edit this page. Edit the docstrings, and run `make api`. -->

This page is made from the docstrings. It lists the methods and properties that trimstream defines.
It leaves out those that come from river or scikit-learn, and those that only Beam calls."""


def page() -> str:
    """The text of the whole page."""
    contents = ["| package | names |", "|---|---|"]
    blocks = []
    for package_name, further_names in PACKAGES.items():
        package = importlib.import_module(package_name)
        names = sorted([*package.__all__, *further_names])
        links = ", ".join(f"[`{name}`](#{name.lower()})" for name in names)
        contents.append(f"| `{package_name}` | {links} |")
        blocks.append(f"## {package_name}")
        blocks.extend(docstring_blocks(package))
        for name in names:
            blocks.extend(entry_blocks(name, getattr(package, name)))
    return "\n\n".join([INTRODUCTION, "\n".join(contents), *blocks]) + "\n"


def entry_blocks(name: str, public: Any) -> Iterator[str]:
    """The Markdown blocks of one class or function."""
    yield f"### {name}"
    call = textwrap.fill(name + signature(public), LINE_LENGTH, subsequent_indent="    ")
    yield f"```text\n{call}\n```"
    yield from docstring_blocks(public)
    if inspect.isclass(public):
        for member_name in sorted(dir(public)):
            if not member_name.startswith("_") and not is_beam_hook(public, member_name):
                yield from member_blocks(public, member_name)


def member_blocks(cls: type, name: str) -> Iterator[str]:
    """The blocks of a method or a property, if it is ours and has a docstring."""
    member = inspect.getattr_static(cls, name)
    if isinstance(member, property):
        function = member.fget
        heading = f"`{name}` (property)"
    elif isinstance(member, cached_property):
        function = member.func
        heading = f"`{name}` (property)"
    elif isinstance(member, classmethod | staticmethod):
        function = member.__func__
        heading = f"`{cls.__name__}.{name}{signature(function)}`"
    elif inspect.isfunction(member):
        function = member
        heading = f"`{name}{signature(function)}`"
    else:
        return
    if function.__module__.startswith("trimstream.") and function.__doc__:
        yield f"#### {heading}"
        yield from docstring_blocks(function)


def is_beam_hook(cls: type, name: str) -> bool:
    """Whether Beam defines this method for its runners to call, as it does `expand`."""
    beam_bases = [base for base in cls.__mro__ if base.__module__.startswith("apache_beam.")]
    return any(name in vars(base) for base in beam_bases)


def signature(function: Callable[..., Any]) -> str:
    """The parameters that a user passes, with their defaults, in parentheses."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for name, parameter in inspect.signature(function).parameters.items()
        if name not in ("self", "cls") and not name.startswith("_")
    ]
    return str(inspect.Signature(parameters))


def docstring_blocks(documented: Any) -> Iterator[str]:
    """A docstring as Markdown. Its sections may be in Google's style or in NumPy's."""
    for paragraph in inspect.cleandoc(documented.__doc__).strip().split("\n\n"):
        section = re.fullmatch(r"(?P<title>\w+)(:|\n-+)\n(?P<body>.*)", paragraph, re.DOTALL)
        body = paragraph
        if section:
            yield f"**{section['title']}**"
            body = textwrap.dedent(section["body"])
        if body.startswith(">>>"):
            # The tests run a page's `python` blocks as a script. These run as doctests instead.
            yield f"```pycon\n{body}\n```"
        elif section:
            yield bullet_list(body)
        else:
            yield body


def bullet_list(section: str) -> str:
    """One bullet for each item of a section. An item goes on over its indented lines."""
    bullets = []
    for item in re.split(r"\n(?=\S)", section):
        first_line, *further_lines = item.splitlines()
        if " : " in first_line:  # NumPy's "name : type"
            name, _, kind = first_line.partition(" : ")
            label = f"`{name}` ({kind})"
            start = ""
        else:  # Google's "name: description", or NumPy's bare name
            name, _, start = first_line.partition(": ")
            label = f"`{name}`"
        description = " ".join(line.strip() for line in [start, *further_lines]).strip()
        bullets.append(f"- {label}: {description}" if description else f"- {label}")
    return "\n".join(bullets)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
