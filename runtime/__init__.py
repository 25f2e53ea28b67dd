"""Actors, mailboxes, clocks and traces. Nothing here knows about robots."""
