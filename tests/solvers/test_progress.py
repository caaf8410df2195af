"""The progress line, on a pseudo-terminal and with its delay set to zero."""

import io
import os
import re
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import conicmodel as cm
from conicmodel.solvers import progress

pty = pytest.importorskip("pty")
LINE = r"\r{}: iteration \d+, primal \S+, dual \S+, gap \S+, \d+ s"


def model():
    x = cm.Variable(3)
    return cm.Problem(cm.Minimize(cm.norm(x - [1, 2, 3])), [cm.sum(x) <= cm.Parameter(value=1)])


@pytest.fixture(autouse=True)
def at_once(monkeypatch):
    monkeypatch.setattr(progress, "_DELAY", 0.0)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.delenv("CONICMODEL_PROGRESS", raising=False)


def on_a_terminal(action):
    """Return what an action writes to standard error, if that is a terminal."""
    screen, device = pty.openpty()
    with os.fdopen(device, "w") as terminal, pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "stderr", terminal)
        action()
        print("$", end="", file=terminal, flush=True)
        shown = b""
        while not shown.endswith(b"$"):
            shown += os.read(screen, 4096)
    os.close(screen)
    return shown.decode()[:-1]


@pytest.mark.parametrize("solver", ["ipm", "admm"])
def test_a_terminal_gets_one_line_that_is_cleared(solver):
    shown = on_a_terminal(lambda: model().solve(solver))
    assert re.match(LINE.format(solver), shown)
    assert "\n" not in shown
    *_, last, blank, rest = shown.split("\r")
    assert (blank, rest) == (" " * len(last), "")


def test_an_interrupt_clears_the_line(monkeypatch):
    def interrupted(*arguments):
        progress.show_progress(*arguments)
        raise KeyboardInterrupt

    def solve():
        with pytest.raises(KeyboardInterrupt):
            model().solve()

    monkeypatch.setattr("conicmodel.solvers.report.show_progress", interrupted)
    shown = on_a_terminal(solve)
    assert re.fullmatch(LINE.format("ipm") + r"\r +\r", shown)


def in_a_thread():
    with ThreadPoolExecutor(1) as pool:
        pool.submit(model().solve).result()


@pytest.mark.parametrize(
    "action",
    [
        lambda: model().solve(progress=False),
        lambda: model().solve(verbose=True),
        lambda: cm.solve_many(model(), [{}], progress=False),
        in_a_thread,
    ],
)
def test_these_show_nothing(action):
    assert on_a_terminal(action) == ""


def test_a_short_solve_shows_nothing(monkeypatch):
    monkeypatch.setattr(progress, "_DELAY", 1e9)
    assert on_a_terminal(model().solve) == ""


def test_the_environment_turns_it_off(monkeypatch):
    monkeypatch.setenv("CONICMODEL_PROGRESS", "0")
    assert on_a_terminal(model().solve) == ""


def test_a_pipe_gets_nothing(capfd):
    model().solve()
    assert capfd.readouterr() == ("", "")


def test_a_notebook_gets_the_line(monkeypatch):
    cell = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})()
    monkeypatch.setattr(sys, "stdout", cell)
    model().solve()
    assert re.match(LINE.format("ipm"), cell.getvalue())
