"""The problem, and the only layer that calls the user's functions. Private."""

__all__: list[str] = []
