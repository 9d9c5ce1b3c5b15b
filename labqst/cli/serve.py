"""`labqst serve`."""

import click

from labqst.cli.opening import own_service
from labqst.cli.options import Place, place_options


@click.command()
@place_options("bench", "simulate", "state", "seed", "speed", "data", "trace")
def serve(place: Place) -> None:
    """Offer the bench over REST and as a web page."""
    with own_service(place, default_speed=1.0) as service:
        service.take_up_queue()
