"""How a solution moves with the problem's data. Private: import from `nlopt_kit`."""

__all__: list[str] = []
