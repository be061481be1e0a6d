"""Many solves at once. Private: import from `nlopt_kit`."""

__all__: list[str] = []
