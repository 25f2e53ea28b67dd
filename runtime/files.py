"""What every reader and writer of users' files shares."""

from trigpoint.transport.files import InputError, check_version, replacing, write_atomically

__all__ = ["InputError", "check_version", "replacing", "write_atomically"]
