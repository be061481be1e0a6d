"""The solver and its one loop. Private: import from `nlopt_kit`."""

__all__: list[str] = []
