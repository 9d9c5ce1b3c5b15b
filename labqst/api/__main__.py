"""`python -m labqst.api docs/openapi.json` writes the OpenAPI schema."""

import json
from pathlib import Path

import click

from labqst.api.app import schema


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
def write_schema(file: Path) -> None:
    file.write_text(json.dumps(schema(), indent=1, ensure_ascii=False) + "\n", "utf-8", newline="\n")


if __name__ == "__main__":
    write_schema()
