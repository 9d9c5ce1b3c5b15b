"""A tomography at each value of a device that labqst does not drive, giving one table.

    labqst serve --simulate --speed 100
    python examples/sweep.py 20 25 30 --target phi+ --output sweep.csv

Put the call to your heater, piezo or laser in `set_device`. As it stands, it asks you to do it by hand.
"""

import argparse
import csv
import sys

import labqst
from labqst.errors import LabqstError


def set_device(value):
    """Return once the device has settled."""
    input(f"Set the device to {value:g}, then press Enter. ")


def sweep(client, set_device, values, **options):
    """Yields one row for each value. Every run is stored by the service too, with the tag `sweep`."""
    for value in values:
        set_device(value)
        run = client.run(name=f"sweep at {value:g}", tags=["sweep"], **options)
        row = {"value": value, "run": run.id, "verdict": run.verdict}
        for name, metric in run.metrics.items():
            row |= {name: metric.value, f"{name}_error": metric.error}
        yield row


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("values", type=float, nargs="+")
    parser.add_argument("--url", default="http://127.0.0.1:8000")
    parser.add_argument("--gate", type=float, default=1.0, help="counting time per setting, in seconds")
    parser.add_argument("--target", help="the state to compare with")
    parser.add_argument("--output", default="sweep.csv", help="a new file for the table")
    given = parser.parse_args()

    with labqst.Client(given.url) as client:
        # Fail before the file is made, if the service is not there.
        client.bench()
        with open(given.output, "x", newline="", encoding="utf-8") as file:
            table = None
            for row in sweep(client, set_device, given.values, gate_s=given.gate, target=given.target):
                if table is None:
                    table = csv.DictWriter(file, list(row), extrasaction="ignore")
                    table.writeheader()
                table.writerow(row)
                # Row by row, so that a failure in the night keeps the earlier ones.
                file.flush()
                print(f"run {row['run']}: purity {row['purity']:.4f}, fit {row['verdict']}")


if __name__ == "__main__":
    try:
        main()
    except (LabqstError, OSError) as error:
        sys.exit(f"Error: {error}")
