"""What every reader and writer of users' files shares."""

from trigpoint.transport.files import InputError, replacing, write_atomically

__all__ = ["InputError", "replacing", "write_atomically"]
