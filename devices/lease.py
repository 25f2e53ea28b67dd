"""Leave to move. A base drives only while whoever sent it keeps renewing this."""

from trigpoint.runtime.actor import Message

LEASE_SECONDS = 0.45
"""Counted on the base's own clock from when it asked, so no two clocks need agree."""

RENEW_SECONDS = 0.25
LONGEST_SILENCE = 3.0
"""A base stands through a silence this long and then drives on. A longer one ends the drive."""


class RenewLease(Message[bool]):
    """`ticket` names one drive, so that a lease can never revive a stale command."""

    ticket: int
