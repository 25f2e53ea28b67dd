"""The coordinator: it holds the map, plans, and tells the robots what to do."""
