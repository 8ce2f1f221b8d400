"""Every public name has a full docstring in NumPy style, and its examples give what they show."""

import ast
import doctest
import inspect
import re
import textwrap
from functools import cache, cached_property
from itertools import pairwise

import pytest

import dmpc
from tests.storage.interface import is_ours

SECTIONS = {"Parameters", "Attributes", "Returns", "Yields", "Raises", "Notes", "Examples"}


def public_names():
    for name in sorted(dmpc.__all__):
        value = getattr(dmpc, name)
        if not inspect.ismodule(value):
            yield name, value
            continue
        for key, member in vars(value).items():
            home = getattr(member, "__module__", "")
            is_own = key[0] != "_" and callable(member) and home.startswith(value.__name__)
            if is_own or key in getattr(value, "__all__", ()):
                yield f"{name}.{key}", member


PUBLIC = dict(public_names())


@cache
def syntax(value):
    return ast.parse(textwrap.dedent(inspect.getsource(value))).body[0]


def sections(text):
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", text, flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(text, heading):
    """The type that a section gives each name. An entry without a description does not count."""
    found = re.findall(r"^(\S.*?)(?: : (.*))?\n {4}\S", sections(text).get(heading, ""), re.M)
    return {name.lstrip("*"): kind for names, kind in found for name in names.split(", ")}


def faults_of_text(text):
    if not text.partition("\n\n")[0].endswith("."):
        yield "it should open with a summary that ends in a full stop"
    for heading in sections(text).keys() - SECTIONS:
        yield f"{heading} is not one of our sections"


def faults_of_parameters(text, signature):
    described = entries(text, "Parameters")
    real = {name: p for name, p in signature.parameters.items() if name not in ("self", "cls")}
    for name in described.keys() - real.keys():
        yield f"there is no parameter {name}"
    for name, parameter in real.items():
        if name not in described:
            yield f"the parameter {name} is not described"
        elif isinstance(parameter.default, bool | int | float | str):
            wanted = f"default {parameter.default!r}".replace("'", '"')
            if not described[name].endswith(wanted):
                yield f"the type of {name} should end in: {wanted}"
        elif parameter.default is None and not described[name].endswith("optional"):
            yield f"the type of {name} should end in: optional"


def faults_of_raises(text, function):
    described = entries(text, "Raises")
    for node in ast.walk(syntax(function)):
        if isinstance(node, ast.Raise) and isinstance(node.exc, ast.Call):
            error = ast.unparse(node.exc.func)
            if error.endswith("Error") and error not in described:
                yield f"Raises lacks {error}"


def faults_of_function(function):
    text, signature = inspect.getdoc(function) or "", inspect.signature(function)
    yield from faults_of_text(text)
    yield from faults_of_parameters(text, signature)
    yield from faults_of_raises(text, function)
    gives_nothing = signature.return_annotation in (None, "None")
    is_generator = inspect.isgeneratorfunction(inspect.unwrap(function))
    if not is_generator and gives_nothing == bool(entries(text, "Returns")):
        yield "it should have a Returns section if, and only if, it returns something"


def fields_described(owner):
    """By a string under the field, or in a section of the class's own docstring."""
    text = inspect.cleandoc(owner.__doc__ or "")
    yield from {**entries(text, "Parameters"), **entries(text, "Attributes")}
    for node, following in pairwise(syntax(owner).body):
        if isinstance(following, ast.Expr) and isinstance(following.value, ast.Constant):
            if isinstance(node, ast.AnnAssign):
                yield node.target.id
            elif isinstance(node, ast.Assign):
                yield node.targets[0].id


def faults_of_class(kind):
    owners = [owner for owner in kind.__mro__ if is_ours(owner)]
    text = ast.get_docstring(syntax(kind)) or ""
    yield from faults_of_text(text)
    # The arguments of a dataclass are its fields, which may be described one by one instead.
    has_constructor = any(
        getattr(node, "name", "") == "__init__" for owner in owners for node in syntax(owner).body
    )
    if has_constructor or "Parameters" in sections(text):
        yield from faults_of_parameters(text, inspect.signature(kind))

    members = {}
    for owner in reversed(owners):
        members |= dict.fromkeys(inspect.get_annotations(owner)) | vars(owner)
    nodes = [node for owner in owners for node in ast.walk(syntax(owner))]
    assigned = {
        n.attr for n in nodes if isinstance(getattr(n, "ctx", 0), ast.Store) and "attr" in n._fields
    }
    for name in entries(text, "Attributes").keys() - members.keys() - assigned:
        yield f"there is no attribute {name}"

    described = {name for owner in owners for name in fields_described(owner)}
    for name, member in members.items():
        if name.startswith(("_", "model_")) and name not in ("__call__", "__getitem__"):
            continue
        if isinstance(member, property | cached_property):
            faults = faults_of_text(inspect.getdoc(member) or "")
        elif inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
            faults = faults_of_function(getattr(kind, name))
        else:
            faults = [] if name in described else ["the field is not described"]
        yield from (f"{name}: {fault}" for fault in faults)


def faults_of(value):
    return list(faults_of_class(value) if inspect.isclass(value) else faults_of_function(value))


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_described_in_full(name):
    assert faults_of(PUBLIC[name]) == []


def test_the_check_finds_each_kind_of_gap():
    def heat(power_kw: float, hours: int = 2, room: str | None = None) -> float:
        """Heat a room

        Parameters
        ----------
        hours : int, default 1
            For how long.
        room : str
            Which.
        colour : str
            Of what?
        """
        raise ValueError(power_kw, hours, room)

    assert faults_of(heat) == [
        "it should open with a summary that ends in a full stop",
        "there is no parameter colour",
        "the parameter power_kw is not described",
        "the type of hours should end in: default 2",
        "the type of room should end in: optional",
        "Raises lacks ValueError",
        "it should have a Returns section if, and only if, it returns something",
    ]


def examples_of(name):
    found = doctest.DocTestFinder().find(PUBLIC[name], name, globs={"dmpc": dmpc})
    return [example for example in found if example.examples]


@pytest.mark.parametrize("name", [name for name in PUBLIC if examples_of(name)])
def test_the_examples_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = []
    for example in examples_of(name):
        doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert not report, "".join(report)
