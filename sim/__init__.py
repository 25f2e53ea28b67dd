"""The true world and the simulated devices. No actor may import this."""
