"""Why a job is over."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Ending:
    """`status` is that of result.json.

    A survey is `complete`, or `stuck` if there was more to see but the fleet could not go.
    """

    status: str
