"""Watches a run to its end: progress, prompts, Ctrl-C."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

import click

from labqst.cli import output
from labqst.cli.opening import open_bench
from labqst.cli.options import Place
from labqst.cli.output import Interrupted, say
from labqst.errors import Conflict, LabqstError

if TYPE_CHECKING:
    from rich.progress import Progress

    from labqst.client import Client
    from labqst.runs.attendant import OpenPrompt
    from labqst.runs.procedures import RunRequest
    from labqst.runs.run import Run
    from labqst.runs.service import Service

Show = Callable[["Run"], None]


def carry_out(place: Place, request: "RunRequest", as_json: bool, show: Show) -> None:
    """All that a command for a procedure has to do, once it has made its request."""
    with open_bench(place) as bench:
        finish(bench, bench.submit(request), as_json, show)


def finish(bench: "Service | Client", run: "Run", as_json: bool, show: Show) -> None:
    output.deliver(follow(bench, run, as_json, show), as_json, show)


def follow(bench: "Service | Client", run: "Run", as_json: bool, show: Show) -> "Run":
    """The completed run. Any other ending is printed, and raises."""
    say(f"Run {run.id}{' (simulated)' if run.simulated else ''}: {_outlook(run)}")
    stopped = False
    try:
        with _on_signals(signal.default_int_handler), output.progress_bar() as bar:
            _watch(bench, run.id, bar)
    except (KeyboardInterrupt, click.Abort):
        stopped = True
        # A second Ctrl-C must not cut short the stopping of the mounts.
        with _on_signals(signal.SIG_IGN), suppress(Conflict):
            _stop(bench, run.id)
    run = bench.get(run.id)
    if run.status == "completed":
        return run
    output.deliver(run, as_json, show)
    kept = f"Run {run.id} is {run.status}, and its {run.points_taken} point(s) are kept."
    if run.status in ("interrupted", "failed"):
        kept += f" To go on: labqst runs resume {run.id}{_where()}"
    if stopped:
        raise Interrupted(kept)
    raise LabqstError(f"{run.error}\n{kept}" if run.error else kept)


def _outlook(run: "Run") -> str:
    if run.points_taken:
        return f"going on after {run.points_taken} of {run.points_planned} points"
    if run.design and run.design.duration_s:
        return f"{run.points_planned} points, about {output.duration(run.design.duration_s)}"
    return f"{run.points_planned} points"


def _stop(bench: "Service | Client", run_id: str) -> None:
    from labqst.runs.service import Service

    if isinstance(bench, Service):
        bench.scheduler.close()
    else:
        bench.abort(run_id)


def _watch(bench: "Service | Client", run_id: str, bar: "Progress") -> None:
    from labqst.runs.status import ENDED

    task, told, began = bar.add_task("queued"), None, time.monotonic()
    while (summary := bench.summary(run_id)).status not in ENDED:
        state = bench.bench()
        doing = "analysing" if summary.points_taken == summary.points_planned else summary.status
        bar.update(task, description=doing, completed=summary.points_taken, total=summary.points_planned)
        if summary.status == "queued" and state.held and state.held != told:
            say(f"The queue is held: {(told := state.held)}. `labqst runs release --url URL` lets it go on.")
        if state.prompt and state.run == run_id:
            bar.stop()
            # Someone may have answered on the page meanwhile.
            with suppress(Conflict):
                bench.answer(state.prompt.id, ask(state.prompt))
            began = time.monotonic()
            bar.start()
        time.sleep(min(0.2, 0.02 + 0.05 * (time.monotonic() - began)))


def ask(prompt: "OpenPrompt") -> dict[str, float]:
    say(prompt.text)
    if not prompt.fields:
        click.prompt("Press Enter when that is done", default="", show_default=False, err=True)
    return {
        field: click.prompt(f"  {field}", default=prompt.defaults.get(field), value_proc=_number, err=True)
        for field in prompt.fields
    }


def _number(text: object) -> float:
    with suppress(ValueError):
        if math.isfinite(number := float(str(text))):
            return number
    raise click.UsageError("give a number, with a decimal point and no separators")


def _where() -> str:
    given = click.get_current_context().params
    return "".join(f' --{name} "{given[name]}"' for name in ("data", "url") if given.get(name))


@contextmanager
def _on_signals(handler: "signal._HANDLER") -> Iterator[None]:
    """A closed terminal or a `kill` stops the mounts as Ctrl-C does. Under nohup, a hang-up stays ignored."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    numbers = [signal.SIGINT, signal.SIGTERM]
    if (hang_up := getattr(signal, "SIGHUP", None)) and signal.getsignal(hang_up) != signal.SIG_IGN:
        numbers.append(hang_up)
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)
