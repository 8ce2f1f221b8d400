"""Ctrl-C ends a call with KeyboardInterrupt, whoever swallows it or turns it into an error."""

import os
import signal
import subprocess

import casadi as ca
import pytest

import dmpc
from nodes.interrupts import deferring_interrupts

OWN = """
import signal
from contextlib import suppress
import dmpc

def swallow():
    with suppress(BaseException):
        signal.raise_signal(signal.SIGINT)

def Plant(trouble=False):
    if trouble:
        swallow()
        raise SystemError("returned a result with an exception set")
    model = dmpc.Model()
    model.next(model.state("x"), model.input("u"))
    return model

class Deaf(dmpc.Hub):
    def decide(self, link):
        swallow()
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(OWN)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, handler)


@pytest.mark.parametrize("function", [dmpc.run, dmpc.sweep, dmpc.capacity])
@pytest.mark.parametrize(
    "options", [{"algorithm": "own.py:Deaf"}, {"overrides": {"plant.parameters.trouble": True}}]
)
def test_an_interrupt_that_a_plugin_swallows_still_ends_the_call(function, options):
    with pytest.raises(KeyboardInterrupt):
        function("own.py:Plant", steps=2, **options)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert dmpc.run("own.py:Plant", algorithm="none", steps=2).steps == 2


def test_a_programs_own_handler_stays_in_charge():
    heard = []
    signal.signal(signal.SIGINT, lambda *_: heard.append(True))
    assert dmpc.run("own.py:Plant", algorithm="own.py:Deaf", steps=2).steps == len(heard) == 2


@pytest.mark.parametrize("algorithm", ["none", "ipopt"])
@pytest.mark.parametrize("after_s", [0.02, 0.05, 0.09])
def test_an_interrupt_inside_casadi_is_not_lost(algorithm, after_s):
    model = dmpc.Model(1.0)
    x, u = model.state("x", [3.0, 0]), model.input("u", lower=-2, upper=2)
    model.derivative(x, [x[1], -9 * ca.sin(x[0]) + u])
    model.cost(ca.sumsqr(x) + u**2)
    senders, late = [], []

    def progress(done, total):
        if not senders:
            senders.append(
                subprocess.Popen(f"sleep {after_s}; kill -INT {os.getpid()}", shell=True)
            )
        late.append(senders[0].poll() is not None)
        assert sum(late) < 2

    with pytest.raises(KeyboardInterrupt):
        dmpc.run(model, algorithm=algorithm, steps=100_000, progress=progress)
    senders[0].wait()


def test_a_deferred_interrupt_stops_the_library_and_is_raised_after_it():
    events = []

    def solve():
        with deferring_interrupts(stop=lambda: events.append("stop")):
            signal.raise_signal(signal.SIGINT)
            events.append("returned")

    with pytest.raises(KeyboardInterrupt):
        solve()
    assert events == ["stop", "returned"]
