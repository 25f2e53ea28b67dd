"""The live page: a read-only view of a running job, served to browsers."""
