"""`labqst run`."""

from typing import Any

import click

from labqst.cli.follow import carry_out
from labqst.cli.options import Place, analysis_options, json_option, label_options, place_options
from labqst.cli.show import show_run
from labqst.cli.tomography import plan_options, tomography_request


@click.command()
@place_options()
@plan_options
@analysis_options
@label_options
@json_option
def run(place: Place, as_json: bool, **values: Any) -> None:
    """Do one tomography, from design to density matrix.

    Ctrl-C stops the mounts and keeps the points; `labqst runs resume` goes on from there.
    """
    carry_out(place, tomography_request(values), as_json, show_run)
