"""Puts actors on nodes and runs them."""
