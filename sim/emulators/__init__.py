"""Emulators that speak each device's bytes, backed by a simulated world."""
