"""The robots and their coordinator."""
