"""What a user may say about a file of counts, the same from the command line, REST and Python."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class ReadOptions(BaseModel):
    """What a file of counts does not say for itself. An option overrides the file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    columns: dict[str, str] = Field(
        default={},
        description='Our name for a column, mapped to its heading in the file, such as {"counts": "C12"}. '
        'An empty heading leaves a column unused: {"monitor": ""}.',
    )
    sheet: str | None = Field(default=None, description="The sheet of a workbook that holds the counts.")
    decimal: Literal[".", ","] | None = Field(
        default=None, description="The decimal mark, for a file in which 1,234 or 1.234 could mean either."
    )
    handedness: Literal["+i", "-i"] = Field(
        default="+i", description="What the file's label R means: (H + iV)/√2, or (H − iV)/√2."
    )
    rates: bool = Field(
        default=False, description="Counts, singles and accidentals are per second, not totals."
    )
    poisson: bool = Field(
        default=True,
        description="False if the values are not photon counts (means, analogue readings): no error bars.",
    )
    window_ns: float | None = Field(
        default=None, ge=0, le=1e9, description="Full width of the coincidence window; 0 for no accidentals."
    )
    pulse_rate_hz: float | None = Field(
        default=None, gt=0, le=1e15, description="Repetition rate of a pulsed pump."
    )
    singles_order: Literal["arms", "ports"] | None = Field(
        default=None,
        description="Order of the singles in a two-detector Kwiat text file: arm by arm, or every "
        "transmitted port first.",
    )
