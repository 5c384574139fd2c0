"""A tag's value in a terminal."""


def tag_value(value: object, widest: int = 32) -> str:
    shown = "" if value is None else f"{value:.7g}" if isinstance(value, float) and abs(value) < 1e7 else str(value)
    return shown[:widest]
